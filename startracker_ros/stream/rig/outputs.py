"""A rig's attitude in the frames that the user asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ...estimation.propagation import Estimate
from ...estimation.rig.results import HeadResult
from ...formats.messages.compose import Composer
from ...formats.messages.read import ImuReading
from ...support.clock import unset_clock
from ..frames import Attitude, expressed
from ..mounts import Mounts
from ..outputs import attitude_messages, filtered_imu
from .file import Head
from .fusion import Fusion
from .settings import FusionSettings


class RigOutputs:
    """A `Fusion` with the heads' names, their frames, TF and the site."""

    def __init__(self, settings: FusionSettings, heads: Sequence[Head]) -> None:
        self.heads, self.fusion, self.tf = heads, Fusion(settings, len(heads)), Mounts()
        # Until a head is heard, its frame is taken to be named as the simulator names it.
        self.frames = [head.parameters.get("camera_frame") or f"{head.name}_optical_frame" for head in heads]
        self.notes = [""] * len(heads)  # why each head's last result was not fused
        self.reason = ""  # why an estimate could not be expressed, or what was assumed for that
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
        matrix, covariance = estimate.matrix_camera_to_icrs, estimate.covariance_rad2
        found = expressed(self.fusion.settings, self.tf, self._site, self.frames[0], stamp_ns, matrix, covariance)
        frame, epoch = self.fusion.settings.reference_frame, self.fusion.settings.epoch
        assumed = "" if frame == "icrs" else unset_clock(stamp_ns, epoch)
        caution = assumed and f"an assumed date may spoil the frame {frame}: {assumed}"
        self.reason = found if isinstance(found, str) else caution
        return None if isinstance(found, str) else found

    def at(self, imu_ns: int) -> tuple[Attitude, Estimate] | None:
        """Stamped on the first head's clock."""
        fusion, clock = self.fusion, self.fusion.clock_head
        if clock is None or not (estimate := fusion.estimate(imu_ns, clock)):
            return None
        state = fusion.estimator.state
        offset_ns = state.offset_ns(clock, imu_ns - (state.clocks_ns[clock] or 0)) or 0
        attitude = self.expressed(imu_ns - offset_ns, estimate)
        return (attitude, estimate) if attitude else None

    def fix_messages(self, compose: Composer) -> dict[str, Any]:
        """The attitude at the newest exposure, by topic. Each exposure is given once."""
        fixed_ns, period_ns = self.fusion.estimator.fixed_ns, self.fusion.period_s * 1e9
        if self._published_ns is not None and abs(fixed_ns - self._published_ns) < period_ns:
            return {}
        if not (found := self.at(fixed_ns)):
            return {}
        self._published_ns, settings = fixed_ns, self.fusion.settings
        messages = attitude_messages(
            compose, found[0], lambda topic: topic != "/tf" or settings.publish_tf, settings.tf_child_frame
        )
        return dict(messages)

    def imu_message(self, build: Callable[..., Any], reading: ImuReading) -> Any:
        """None while the filter has no attitude."""
        return filtered_imu(build, reading, self.at(reading.stamp_ns))
