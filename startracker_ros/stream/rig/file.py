"""The rig file: the heads, their topics and mounts, and the parameters of every node."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ...estimation.settings import check_quaternion
from ...formats.files.access import FilePath
from ...formats.files.parameters import unknown_parameters
from ...formats.files.yamls import read_yaml
from ...kernels.geometry import matrix_of_quaternion, quaternion_of_matrix
from ...support.arrays import Floats
from ...support.declare import Declaration, Declared
from ...support.errors import InputError, did_you_mean, errors_in
from ..settings import StreamSettings
from .settings import FusionSettings

D = TypeVar("D", bound=Declared)
RIG_VERSION = 1
_MOST_HEADS = 64
_KEYS = ("rig_version", "imu_topic", "imu_to_rig", "parameters", "fusion", "simulator", "heads")
_HEAD_KEYS = ("name", "image_topic", "mount", "parameters", "true_mount", "simulator")
# Every other parameter that all the trackers are given holds for the fusion too, if it has one of that name.
_OF_HEADS = ("body_frame", "camera_to_body", "publish_tf", "tf_child_frame", "max_coast_sigma")
_WORD = r"[A-Za-z_][A-Za-z0-9_]*"
_QUATERNION = Declaration((), "", lengths=(4,))


@dataclass(frozen=True)
class Head:
    name: str
    image_topic: str
    mount: Floats | None = None  # from its optical frame to the first head's
    parameters: dict[str, Any] = field(default_factory=dict)  # of its tracker
    true_mount: Floats | None = None
    simulator: dict[str, Any] = field(default_factory=dict)

    def beside(self, name: str) -> str:
        """The topic of this name beside the images."""
        folder, slash, _ = self.image_topic.removesuffix("/compressed").rpartition("/")
        return folder + slash + name


@dataclass(frozen=True)
class Rig:
    heads: tuple[Head, ...]
    imu_topic: str = "imu/data"
    fusion: dict[str, Any] = field(default_factory=dict)
    simulator: dict[str, Any] = field(default_factory=dict)

    def inputs(self, head: Head) -> dict[str, str]:
        """What a tracker's inputs are called for this head."""
        beside = {f"camera/{name}": head.beside(name) for name in ("camera_info", "exposure")}
        shared = {"imu/data": self.imu_topic} | {name: name for name in ("gps/fix", "odom", "orbital_velocity")}
        return {"camera/image_raw": head.image_topic, **beside, **shared}


def read_rig(path: FilePath) -> Rig:
    content = read_yaml(path)
    with errors_in(path):
        return _rig(content)


def checked_values(kind: type[D], values: dict[str, Any], where: str) -> dict[str, Any]:
    """The values in their declared types."""
    with errors_in(where):
        if complaints := unknown_parameters(values, [name for name, _ in kind.declarations()]):
            raise InputError(complaints[0])
        declared = kind.parsed(values)
        settings = kind(**declared)
    return {name: getattr(settings, name) for name in values if name in declared}


def _rig(content: Any) -> Rig:
    if not isinstance(content, dict) or "rig_version" not in content:
        raise InputError("is no rig file; begin it with `rig_version: 1`, and see docs/rig.md")
    if str(content["rig_version"]).strip() not in (str(RIG_VERSION), f"{RIG_VERSION}.0"):
        raise InputError(f"rig_version is {content['rig_version']!r}; give {RIG_VERSION}, or upgrade startracker_ros")
    content = _section(content, "the file", _KEYS)
    if not isinstance(listed := content.get("heads"), list) or not 0 < len(listed) <= _MOST_HEADS:
        raise InputError(f"give `heads` as a list of 1 to {_MOST_HEADS}, each beginning with `- name:`")
    shared, imu_to_rig = _section(content.get("parameters"), "parameters"), _rotation(content, "imu_to_rig", "")
    entries = [_section(entry, f"head {at + 1}", _HEAD_KEYS) for at, entry in enumerate(listed)]
    # Mounts may be drawn in any one frame.
    first = _rotation(entries[0], "mount", "head 1: ")
    to_first = np.eye(3) if first is None else first.T
    imu_to_first = None if imu_to_rig is None else to_first @ imu_to_rig
    heads = tuple(_head(at, entry, shared, to_first, imu_to_first) for at, entry in enumerate(entries))
    for key in ("name", "image_topic"):
        values = [getattr(head, key) for head in heads]
        if twice := [value for value in values if values.count(value) > 1]:
            raise InputError(f"two heads have the {key} {twice[0]}; give each its own")
    common = {name: value for name, value in shared.items() if hasattr(FusionSettings, name) and name not in _OF_HEADS}
    fusion = checked_values(FusionSettings, common | _section(content.get("fusion"), "fusion"), "fusion")
    imu_topic = _topic(content.get("imu_topic", "imu/data"), "imu_topic")
    return Rig(heads, imu_topic, fusion, _section(content.get("simulator"), "simulator"))


def _head(at: int, entry: dict[str, Any], shared: dict[str, Any], to_first: Floats, imu: Floats | None) -> Head:
    if not isinstance(name := entry.get("name"), str) or not re.fullmatch(_WORD, name):
        raise InputError(f"head {at + 1} has the name {name!r}; give one of letters, digits and _, such as aft")
    if name == "fusion":
        raise InputError("a head is called fusion, which names the fusion node; give it another name")
    drawn, true = (_rotation(entry, key, f"{name}: ") for key in ("mount", "true_mount"))
    mount = np.eye(3) if at == 0 else None if drawn is None else to_first @ drawn
    derived = {} if imu is None or mount is None else {"imu_to_camera": quaternion_of_matrix(mount.T @ imu)}
    values = shared | derived | _section(entry.get("parameters"), f"{name}: parameters")
    return Head(
        name,
        _topic(entry.get("image_topic", f"{name}/camera/image_raw"), f"{name}: image_topic"),
        mount,
        checked_values(StreamSettings, values, f"{name}: parameters"),
        mount if true is None else to_first @ true,
        _section(entry.get("simulator"), f"{name}: simulator"),
    )


def _section(content: Any, where: str, keys: tuple[str, ...] = ()) -> dict[str, Any]:
    if not isinstance(content, dict | None):
        raise InputError(f"{where} is {content!r:.40}; give lines of `key: value`")
    section = {str(key): value for key, value in (content or {}).items() if value is not None}
    if keys and (unknown := sorted(section.keys() - keys)):
        advice = did_you_mean(unknown[0].lower(), keys) or f"give {', '.join(keys)}"
        raise InputError(f"{where} has the key {unknown[0]}; {advice}")
    return section


def _rotation(section: dict[str, Any], key: str, where: str) -> Floats | None:
    if key not in section:
        return None
    check_quaternion(where + key, xyzw := _QUATERNION.checked(where + key, _QUATERNION.parsed(section[key])))
    return matrix_of_quaternion(xyzw)


def _topic(name: Any, where: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(f"/?{_WORD}(/{_WORD})*", name):
        raise InputError(f"{where} is {name!r}; give a topic's name, such as aft/camera/image_raw")
    return name
