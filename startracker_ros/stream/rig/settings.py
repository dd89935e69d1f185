"""The settings of a rig's filter and of its outputs. Those that a tracker has too are declared as they are there."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from ...estimation.settings import RigSettings, check_quaternion
from ...sky.settings import SiteSettings
from ...support.clock import parse_time_ns
from ...support.declare import Declared, setting
from ..settings import StreamSettings

_TRACKERS = dict(StreamSettings.declarations())


def _as_a_trackers(name: str, **changes: Any) -> Any:
    return setting(**asdict(_TRACKERS[name]) | changes)


@dataclass(frozen=True, kw_only=True)
class FusionSettings(RigSettings, SiteSettings):
    rig_file: str = setting("", "The [rig file](rig.md#the-rig-file), which names the heads.")
    result_wait: float = setting(
        2.0, "A head's result is still fused this long after its exposure.", unit="s", low=0.1, high=10
    )
    gyro_noise: float = _as_a_trackers("gyro_noise", live=False)
    gyro_bias: float = _as_a_trackers("gyro_bias", live=False)
    gyro_bias_walk: float = _as_a_trackers("gyro_bias_walk", live=False)
    max_coast_sigma: float = _as_a_trackers(
        "max_coast_sigma", help="The filter stops publishing when coasting has added this much doubt about any axis."
    )
    imu_reliable: bool = _as_a_trackers("imu_reliable", help="Subscribe reliably if the IMU's publisher offers it.")
    epoch: str = _as_a_trackers("epoch")
    reference_frame: str = _as_a_trackers("reference_frame")
    body_frame: str = _as_a_trackers(
        "body_frame", help="Give the attitude of this frame. Empty gives the first head's optical frame."
    )
    camera_to_body: tuple[float, ...] = _as_a_trackers(
        "camera_to_body",
        help="Quaternion from the first head's frame to `body_frame`. Empty takes it from `/tf_static`.",
    )
    publish_tf: bool = _as_a_trackers("publish_tf")
    tf_child_frame: str = _as_a_trackers(
        "tf_child_frame", help="The reference frame's name on `/tf`. Empty is `reference_frame`."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_time_ns(self.epoch)
        check_quaternion("camera_to_body", self.camera_to_body)


def shared_values(settings: Declared) -> dict[str, Any]:
    """Those of a tracker's settings that mean the same to the fusion."""
    return {name: getattr(settings, name) for name, _ in FusionSettings.declarations() if hasattr(settings, name)}
