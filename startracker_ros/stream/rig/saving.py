"""Keep what a rig has learned as a rig file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...formats.files.access import FilePath, replacing
from ...kernels.geometry import quaternion_of_matrix
from ..processor import Processor
from ..settings import StreamSettings
from .file import RIG_VERSION
from .outputs import RigOutputs


def save_rig(
    path: FilePath, rig: RigOutputs, imu_topic: str, trackers: Sequence[Processor], given: Sequence[StreamSettings]
) -> None:
    """The user's settings, with the mounts and each head's sensor model as the stars have shown them."""
    import yaml

    heads, fusion = [], rig.fusion.settings
    for at, (head, tracker, settings) in enumerate(zip(rig.heads, trackers, given, strict=True)):
        entry: dict[str, Any] = {"name": head.name, "image_topic": head.image_topic}
        learned = rig.fusion.estimator.state.mount(at)
        if (mount := head.mount if learned is None else learned) is not None:
            entry["mount"] = [round(part, 9) for part in quaternion_of_matrix(mount)]
        values = settings.stated() | tracker.calibration().settings
        heads.append(entry | {"parameters": _plain(values)})
    content = {"rig_version": RIG_VERSION, "imu_topic": imu_topic, "fusion": _plain(fusion.stated()), "heads": heads}
    with replacing(path) as draft:
        draft.write_text(yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=200), encoding="utf-8")


def _plain(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}
