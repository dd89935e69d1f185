"""A rig's attitude in the frames that the user asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ...estimation.navigator import Estimate
from ...estimation.variables import EYE
from ...formats.messages.compose import Composer
from ...formats.messages.read import ImuReading
from ...kernels.geometry import matrix_of_quaternion
from ...sky.earth import icrs_to_frame
from ...support.arrays import Floats
from ...support.clock import unix_ns
from ..mounts import Mounts, tf_name
from ..processor import Attitude
from .file import Head
from .fusion import Fusion
from .head import HeadResult
from .settings import FusionSettings


class RigOutputs:
    """A `Fusion` with the heads' names, their frames, TF and the site."""

    def __init__(self, settings: FusionSettings, heads: Sequence[Head]) -> None:
        self.heads, self.fusion, self.tf = heads, Fusion(settings, len(heads)), Mounts()
        # Until a head is heard, its frame is taken to be named as the simulator names it.
        self.frames = [head.parameters.get("camera_frame") or f"{head.name}_optical_frame" for head in heads]
        self.notes = [""] * len(heads)  # why each head's last result was not fused
        self.reason = ""  # why an estimate could not be expressed
        self._place: tuple[float, ...] = ()
        self._published_ns: int | None = None
        self.configure(settings)

    def configure(self, settings: FusionSettings) -> None:
        place = settings.site or self._place
        self.fusion.settings, self._site = settings, settings.site_at(*place) if place else None

    def add_site(self, fix: Any) -> None:
        if fix.status.status >= 0 and abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360:
            self._place = fix.latitude, fix.longitude, 0.0  # the height turns no frame
            self.configure(self.fusion.settings)

    def add(self, head: int, result: HeadResult) -> None:
        self.frames[head], mount = result.frame, self.heads[head].mount
        if head:
            by_tf = self.tf.rotation(result.frame, self.frames[0]) if result.frame != self.frames[0] else None
            self.fusion.stated[head] = by_tf if mount is None else mount
        self.notes[head] = self.fusion.add(head, result)

    def expressed(self, stamp_ns: int, estimate: Estimate | None) -> Attitude | None:
        if estimate is None:
            return None
        settings, frame = self.fusion.settings, self.frames[0]
        to_body: Floats | None = EYE
        if settings.camera_to_body or settings.body_frame:
            frame, given = tf_name(settings.body_frame) or "base_link", settings.camera_to_body
            to_body = matrix_of_quaternion(given) if given else self.tf.rotation(self.frames[0], frame)
        to_reference = icrs_to_frame(settings.reference_frame, unix_ns(stamp_ns, settings.epoch), self._site)
        if to_body is None:
            self.reason = f"no rotation from {self.frames[0]} to {frame} is known; publish it, or set camera_to_body"
        elif to_reference is None:
            self.reason = "reference_frame enu needs the site; set site, or publish NavSatFix on gps/fix"
        else:
            self.reason, matrix = "", to_reference @ estimate.matrix_camera_to_icrs @ to_body.T
            covariance = to_body @ estimate.covariance_rad2 @ to_body.T
            return Attitude(stamp_ns, frame, settings.reference_frame, matrix, covariance, to_body)
        return None

    def at(self, imu_ns: int) -> tuple[Attitude, Estimate] | None:
        """Stamped on the first head's clock."""
        fusion, clock = self.fusion, self.fusion.clock_head
        if clock is None or not (estimate := fusion.estimate(imu_ns, clock)):
            return None
        belief = fusion.jury.belief
        offset_ns = belief.offset_ns(clock, imu_ns - (belief.clocks_ns[clock] or 0)) or 0
        attitude = self.expressed(imu_ns - offset_ns, estimate)
        return (attitude, estimate) if attitude else None

    def fix_messages(self, compose: Composer) -> dict[str, Any]:
        """The attitude at the newest exposure, by topic. Each exposure is given once."""
        fixed_ns, period_ns = self.fusion.jury.fixed_ns, self.fusion.period_s * 1e9
        if self._published_ns is not None and abs(fixed_ns - self._published_ns) < period_ns:
            return {}
        if not (found := self.at(fixed_ns)):
            return {}
        self._published_ns, attitude = fixed_ns, found[0]
        stamp_ns, matrix = attitude.stamp_ns, attitude.matrix_to_reference
        messages = {
            "~/attitude": compose.attitude(stamp_ns, attitude.reference, matrix),
            "~/pose": compose.pose(stamp_ns, attitude.reference, matrix, attitude.covariance_rad2),
        }
        if (settings := self.fusion.settings).publish_tf:
            sky = tf_name(settings.tf_child_frame) or attitude.reference
            messages["/tf"] = compose.transforms(stamp_ns, attitude.frame, sky, matrix.T)
        return messages

    def imu_message(self, build: Callable[..., Any], reading: ImuReading) -> Any:
        """None while the filter has no attitude."""
        if reading.rate_rad_s is None or not (found := self.at(reading.stamp_ns)):
            return None
        (attitude, estimate), belief = found, self.fusion.jury.belief
        to_frame, noise_rad2_s2 = attitude.camera_to_frame, belief.noise.rad2_s / self.fusion.period_s
        return build(
            attitude.stamp_ns,
            attitude.frame,
            to_frame @ (belief.gain @ reading.rate_rad_s - estimate.bias_rad_s),
            to_frame @ estimate.bias_covariance @ to_frame.T + EYE * noise_rad2_s2,
            matrix=attitude.matrix_to_reference,
            covariance_rad2=attitude.covariance_rad2,
        )
