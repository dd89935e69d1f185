"""An attitude in the frames that the user asked for, for one camera and a rig alike."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ..estimation.state import EYE
from ..kernels.geometry import matrix_of_quaternion
from ..sky.earth import Site, icrs_to_frame
from ..support.arrays import Floats
from ..support.clock import unix_ns
from .mounts import Mounts, tf_name


class FrameSettings(Protocol):
    @property
    def reference_frame(self) -> str: ...
    @property
    def body_frame(self) -> str: ...
    @property
    def camera_to_body(self) -> tuple[float, ...]: ...
    @property
    def epoch(self) -> str: ...


@dataclass(frozen=True)
class Attitude:
    """Of the body, or of the camera if no body is named."""

    stamp_ns: int
    frame: str
    reference: str
    matrix_to_reference: Floats
    covariance_rad2: Floats  # about the axes of `frame`
    camera_to_frame: Floats


def expressed(
    settings: FrameSettings,
    mounts: Mounts,
    site: Site | None,
    camera: str,
    stamp_ns: int,
    matrix: Floats,
    covariance: Floats,
) -> Attitude | str:
    """From the attitude of the frame `camera` in ICRS. A text says what is missing."""
    to_reference = icrs_to_frame(settings.reference_frame, unix_ns(stamp_ns, settings.epoch), site)
    if to_reference is None:
        return "the site is unknown, and reference_frame enu needs it; set site, or publish NavSatFix on gps/fix"
    if not (settings.camera_to_body or settings.body_frame):
        return Attitude(stamp_ns, camera, settings.reference_frame, to_reference.dot(matrix), covariance, EYE)
    body, given = tf_name(settings.body_frame) or "base_link", settings.camera_to_body
    if (to_body := matrix_of_quaternion(given) if given else mounts.rotation(camera, body)) is None:
        return f"no rotation from {camera} to {body} is known; publish it on /tf_static, or set camera_to_body"
    matrix, covariance = to_reference @ matrix @ to_body.T, to_body @ covariance @ to_body.T
    return Attitude(stamp_ns, body, settings.reference_frame, matrix, covariance, to_body)
