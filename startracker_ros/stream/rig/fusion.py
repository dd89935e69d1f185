"""A rig's filter: heads' results and gyro samples in any order, and the attitude at any time.

Results are kept for `result_wait`, in the order of their exposures, each with the filter as it stood after it. A late
one is put in its place, and those after it are fused again.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...estimation.buffer import GyroBuffer
from ...estimation.propagation import STRIDE_NS, Estimate
from ...estimation.rig.results import Forecast, HeadResult
from ...estimation.rig.voting import RigEstimator
from ...estimation.state import EYE
from ...formats.messages.read import ImuReading
from ...support.arrays import Floats
from ..order import IMU_SLACK_NS, Order
from .settings import FusionSettings

_SPLINE_PERIODS = 3  # of samples past an exposure, before its turn stands
_MEND_AFTER_NS = 100_000_000  # for a sample that is only late
_CLOCK_SLACK_NS = 100_000_000  # a result may have moved its head's clock, and so its own time, by this much
_TIDY_EVERY = 32  # samples


@dataclass
class _Entry:
    imu_ns: int
    head: int
    result: HeadResult


class Fusion:
    def __init__(self, settings: FusionSettings, heads: int) -> None:
        self.settings = settings
        self.stated: list[Floats | None] = [EYE, *[None] * (heads - 1)]  # from each head's frame to the first's
        self.counts: Counter[str] = Counter()
        self._samples: Order[ImuReading] = Order(IMU_SLACK_NS, self._take_sample, lambda _: None, self.reset)
        self._newest_sample: ImuReading | None = None
        self._start()

    def _start(self) -> None:
        self.gyro, self.period_s = GyroBuffer(), math.inf
        self._entries: list[_Entry] = []
        self._history = [
            RigEstimator(self.settings, len(self.stated), self.gyro)
        ]  # before the entries, and after each that is fused

    def reset(self) -> None:
        """Forget all, as when time has jumped back."""
        self.counts["resets"] += 1
        self._start()
        self._samples.restart()

    @property
    def estimator(self) -> RigEstimator:
        return self._history[-1]

    @property
    def waiting(self) -> bool:
        return len(self._entries) >= len(self._history)

    def add_imu(self, reading: ImuReading, now_s: float) -> bool:
        """Returns whether it is the newest sample."""
        self._samples.add(reading.stamp_ns, now_s, reading)
        return self._newest_sample is reading

    def add(self, head: int, result: HeadResult) -> str:
        """It counts from the next `settle`. Returns why it will not, or an empty text."""
        if result.matrix_camera_to_icrs is None:
            return "no stars"
        if self.gyro.count < 2:
            return "no gyro"
        own_ns = None if result.gyro_fits else self.estimator.state.offset_ns(head)
        imu_ns = result.stamp_ns + result.late_ns + (result.clock.offset_ns if own_ns is None else own_ns)
        if abs(imu_ns - self.gyro.newest_ns) > self.settings.result_wait * 1e9 or imu_ns < self.gyro.oldest_ns:
            return "late" if imu_ns < self.gyro.newest_ns else "early"
        at = bisect_right(self._entries, (imu_ns, head), key=lambda one: (one.imu_ns, one.head))
        if at and (self._entries[at - 1].imu_ns, self._entries[at - 1].head) == (imu_ns, head):
            return "repeated"
        self._entries.insert(at, _Entry(imu_ns, head, result))
        del self._history[at + 1 :]
        return ""

    def settle(self, *, flush: bool = False) -> None:
        """Fuse the results that the gyro's samples have passed, or with `flush` reached."""
        if not self.waiting:
            return
        self.period_s = self.gyro.period_s
        margin_ns = 0 if flush else round(_SPLINE_PERIODS * self.period_s * 1e9)
        for entry in self._entries[len(self._history) - 1 :]:
            if entry.imu_ns + margin_ns > self.gyro.newest_ns:
                break
            after = self.estimator.copy()
            try:
                with np.errstate(all="ignore"):
                    after.add(entry.head, entry.result, self.stated)
                sound = np.isfinite(after.state.covariance).all() and np.isfinite(after.state.mean).all()
            except (ArithmeticError, ValueError):
                sound = np.False_
            self.counts["malformed"] += not sound  # one absurd result must not block or poison those after it
            self._history.append(after if sound else self.estimator)
            self.counts["updates"] += 1

    @property
    def clock_head(self) -> int | None:
        """The first head whose clock is known. The outputs are stamped by it."""
        return next((head for head, known in enumerate(self.estimator.state.clocks_ns) if known is not None), None)

    def estimate(self, imu_ns: int, clock_head: int | None) -> Estimate | None:
        """Of the rig's frame. If the time stands for one on a head's clock, the doubt of that clock counts."""
        return self._estimate(imu_ns, clock_head, None)

    def at_exposure(self, head: int, result: HeadResult) -> Estimate | None:
        exposed_ns = result.stamp_ns + result.late_ns
        if (offset_ns := self.estimator.state.offset_ns(head, exposed_ns)) is not None:
            return self._estimate(exposed_ns + offset_ns, head, None, result.late_sigma_s)
        # Nobody knows the clock of a head that has seen no stars, so its stamp is read on the rig's.
        if (clock := self.clock_head) is None:
            return None
        offset_ns = self.estimator.state.offset_ns(clock, result.stamp_ns) or 0
        near = abs(result.stamp_ns + offset_ns - self.gyro.newest_ns) < IMU_SLACK_NS
        return self._estimate(result.stamp_ns + offset_ns, clock, None) if near else None

    def forecast(self, head: int, imu_ns: int) -> Forecast | None:
        """None for a head that has no mount yet, or whose mount is in dispute."""
        health, mount = self.estimator.health[head], self.estimator.state.mount(head)
        if mount is None or health.strikes or health.probation:
            return None
        if not (estimate := self._estimate(imu_ns, None, head)):
            return None
        return Forecast(imu_ns, estimate.matrix_camera_to_icrs @ mount, mount.T @ estimate.covariance_rad2 @ mount)

    def _estimate(self, imu_ns: int, clock: int | None, mounted: int | None, sigma_s: float = 0.0) -> Estimate | None:
        """From the filter as it stood then."""
        earlier = (one for one in reversed(self._history) if one.state.imu_ns <= imu_ns + _CLOCK_SLACK_NS)
        most_rad2 = math.radians(self.settings.max_coast_sigma) ** 2
        return next(earlier, self._history[0]).estimate(imu_ns, most_rad2, clock, mounted, sigma_s)

    def _take_sample(self, reading: ImuReading) -> None:
        rate = reading.rate_rad_s
        newest = rate is not None and self.gyro.add(reading.stamp_ns, rate, reading.rate_variance)
        self._newest_sample = reading if newest else None
        if newest and self.gyro.count % _TIDY_EVERY == 0:
            self._retire(self.gyro.newest_ns - round(self.settings.result_wait * 1e9))

    def _retire(self, before_ns: int) -> None:
        """What is too old to be overtaken stands for good. Without results, the filter keeps up with the buffer."""
        self.settle()
        old = min(bisect_right(self._entries, before_ns, key=lambda one: one.imu_ns), len(self._history) - 1)
        del self._entries[:old], self._history[:old]
        self.gyro.mend(self.gyro.newest_ns - _MEND_AFTER_NS)
        state = self._history[0].state
        if not self._entries and state.matrix_to_icrs is not None and before_ns - state.imu_ns > STRIDE_NS:
            self._history[0] = self._history[0].copy()
            self._history[0].advance(before_ns)
