"""The latest gyro samples, in order of their stamps however they arrive, checked, and with their gaps bridged."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.gyro import RateSpline, intervals_ns, plausible_rate, usual_interval_s
from ..support.arrays import Floats, Ints
from .bridge import bridged
from .gyro_monitor import GyroMonitor

_KEPT = 16_384  # 16 s at 1 kHz
_LEAST_KEPT, _SPLINE_LEAD = 2048, 16  # samples, for a copy
_FASTEST_RAD_S = 1e4  # beyond any gyro, even one that reports degrees
LOST_PERIODS = 1.6  # periods between two samples, from which one was lost
_FEW_STEPS = 8  # so few may all be gaps
_HOLE_PERIODS = 1.25  # a late sample fits between two that are further apart
_BRIDGE_FROM, _MOST_BRIDGED = 400, 120  # samples: how many are learned from, and how many may be missing among them
GAP_PERIODS = 4.2  # stamps that are set on arrival bunch by up to this, with nothing lost


@dataclass
class _Bridge:
    from_ns: int
    to_ns: int
    variance: float  # of the angle across it, in the gyro's own unit
    stamps_ns: list[int]  # of the samples that are still made up


class GyroBuffer:
    def __init__(self, kept: int = _KEPT) -> None:
        self._stamps_ns = np.empty(2 * kept, np.int64)
        self._rates = np.empty((2 * kept, 3))
        self._bridges: deque[_Bridge] = deque(maxlen=200)
        self._mended_ns = self._heard_ns = 0
        self.monitor = GyroMonitor()
        self.count = 0
        self.newest_ns = 0
        self.shuffled = False  # samples have come out of order
        self.rejected = 0  # samples that were not finite
        self.bridged = 0  # samples that were lost and filled in
        self.variance_rad2_s2 = 0.0  # of one sample, as the driver states it; 0 if it does not

    def add(self, stamp_ns: int, rate_rad_s: Any, variance_rad2_s2: float = 0.0) -> bool:
        """Returns whether the sample is sound, and the newest so far."""
        if not (rate := plausible_rate(rate_rad_s, _FASTEST_RAD_S)):
            self.rejected += 1
            return False
        stamps, rates = self._stamps_ns, self._rates
        if self.count == len(stamps):
            self.count //= 2
            stamps[: self.count], rates[: self.count] = stamps[self.count :], rates[self.count :]
        self.variance_rad2_s2 = variance_rad2_s2 if 0 < variance_rad2_s2 < 1 else 0.0
        count = self.count
        if count and stamp_ns <= self.monitor.heard_ns:
            self._add_late(stamp_ns, rate)
            return False
        if stuck := self.monitor.stuck(stamp_ns, rate):  # such samples count as lost
            while stuck > 1 and self.count > 2 and self.newest_ns == self._heard_ns:
                self.count, stuck = self.count - 1, stuck - 1
                self.newest_ns = self._heard_ns = int(stamps[self.count - 1])
            self._heard_ns = stamp_ns
            return False
        latest = self.monitor.screened(stamp_ns, rate)
        stamps[count], self.count, self.newest_ns, self._heard_ns = stamp_ns, count + 1, stamp_ns, stamp_ns
        if len(latest) == 1:
            rates[count, 0], rates[count, 1], rates[count, 2] = latest[0]
        else:
            rates[count + 1 - len(latest) : count + 1] = latest
        return not self.monitor.provisional

    def _add_late(self, stamp_ns: int, rate: tuple[float, float, float]) -> None:
        stamps, rates, count, at = self._stamps_ns, self._rates, self.count, self._index(stamp_ns)
        if at == count or self._takes_over(stamp_ns, rate):
            return
        if stamps[at] != stamp_ns and (not at or stamps[at] - stamps[at - 1] > _HOLE_PERIODS * 1e9 * self.period_s):
            stamps[at + 1 : count + 1], rates[at + 1 : count + 1] = stamps[at:count], rates[at:count]
            stamps[at], rates[at], self.count, self.shuffled = stamp_ns, rate, count + 1, True
        elif stamp_ns < self.newest_ns and tuple(rates[at]) != rate:  # or else it has only come twice
            self.monitor.overlapped(self.newest_ns, rate)

    def since(self, from_ns: int) -> GyroBuffer:
        """A copy of the samples from this time on, and of enough earlier ones for a spline."""
        first = max(self._index(from_ns) - _SPLINE_LEAD, 0)
        other = GyroBuffer(max(self.count - first, _LEAST_KEPT))
        other.count, other.newest_ns, other._bridges = self.count - first, self.newest_ns, self._bridges.copy()
        other.monitor, other._heard_ns = self.monitor.copy(from_ns), self._heard_ns
        other._stamps_ns[: other.count] = self._stamps_ns[first : self.count]
        other._rates[: other.count] = self._rates[first : self.count]
        return other

    @property
    def oldest_ns(self) -> int:
        return self._stamps_ns.item(0)

    @property
    def period_s(self) -> float:
        """The usual interval between samples."""
        return usual_interval_s(self._stamps_ns, self.count) if self.count > 1 else math.inf

    def latest(self, count: int, until_ns: int | None = None) -> tuple[Ints, Floats]:
        """The stamps and the rates."""
        end = self.count if until_ns is None else self._index(until_ns)
        return self._stamps_ns[max(end - count, 0) : end], self._rates[max(end - count, 0) : end]

    def spline(
        self, imu_to_camera: Floats, bias_rad_s: Floats, origin_ns: int, from_s: float, to_s: float
    ) -> RateSpline:
        """There must be at least one sample."""
        stamps, rates = self._stamps_ns[: self.count], self._rates[: self.count]
        return RateSpline(stamps, rates, imu_to_camera, bias_rad_s, origin_ns, min(from_s, to_s), max(from_s, to_s))

    def misses_samples(self, origin_ns: int, from_s: float, to_s: float) -> bool:
        spline = self.spline(np.eye(3), np.zeros(3), origin_ns, from_s, to_s)
        return spline.longest_gap_s(from_s, to_s) > LOST_PERIODS * self.period_s

    def variances(self, from_ns: int, to_ns: int) -> tuple[float, float]:
        """What the filled-in and doubted samples of this time add to an angle and to the bias, in the gyro's unit."""
        angle2, rate2 = self.monitor.variances(from_ns, to_ns)
        if self._bridges and self._bridges[-1].to_ns >= from_ns:
            angle2 += sum(
                one.variance for one in self._bridges if one.stamps_ns and one.from_ns < to_ns and one.to_ns > from_ns
            )
        return angle2, rate2

    def mend(self, until_ns: int) -> None:
        """Bridge the gaps that begin before this time, once it is too late to wait for their samples."""
        first, end, shortest_ns, longest_ns = intervals_ns(
            self._stamps_ns[: self.count], self._mended_ns, until_ns, _BRIDGE_FROM
        )
        if end - first < 2:
            return
        self._mended_ns = self._stamps_ns.item(end - 1)
        usual_ns = shortest_ns if end - first > _FEW_STEPS else min(shortest_ns, 1e9 * self.period_s)
        if longest_ns > LOST_PERIODS * usual_ns:
            self._fill(max(end - _BRIDGE_FROM, 0), first, min(end + _BRIDGE_FROM // 8, self.count))

    def _fill(self, start: int, first: int, end: int) -> None:
        """The gaps from the sample `first` on, learning from all between `start` and `end`."""
        steps_ns = np.diff(self._stamps_ns[start:end])
        period_ns = float(np.median(steps_ns))
        slots = np.rint(steps_ns / period_ns).astype(int)
        # Older gaps were too long to bridge, and so are the longest: what lies beyond them is left out.
        for at in np.flatnonzero((slots > _MOST_BRIDGED) | ((slots > 1) & (np.arange(start, end - 1) < first)))[::-1]:
            if self._stamps_ns[start + at] >= self._mended_ns:
                end, slots = start + at + 1, slots[:at]
            else:
                start, slots = start + at + 1, slots[at + 1 :]
                break
        lost = int(slots.sum()) - len(slots)
        if not (0 < lost <= min(_MOST_BRIDGED, len(self._stamps_ns) - self.count) and slots.min() > 0):
            return  # a step of no slots means bunched stamps, not lost samples
        places = np.r_[0, slots.cumsum()]
        rates = np.full((places[-1] + 1, 3), np.nan)
        rates[places] = self._rates[start:end]
        if not (found := bridged(rates)):
            return
        origin_ns = self._stamps_ns[start]
        stamps_ns = origin_ns + np.interp(np.arange(len(rates)), places, self._stamps_ns[start:end] - origin_ns).astype(
            np.int64
        )
        for at in np.flatnonzero(slots > 1):
            before, *made_up, after = stamps_ns[places[at] : places[at + 1] + 1].tolist()
            variance = found[1] * (period_ns * 1e-9) ** 2 * len(made_up) / lost
            self._bridges.append(_Bridge(before, after, variance, made_up))
        for column, values in ((self._stamps_ns, stamps_ns), (self._rates, found[0])):
            column[end + lost : self.count + lost] = column[end : self.count]
            column[start : end + lost] = values
        self.count, self.bridged = self.count + lost, self.bridged + lost

    def _takes_over(self, stamp_ns: int, rate_rad_s: tuple[float, float, float]) -> bool:
        """A sample that comes after all replaces the one that was made up for it."""
        for bridge in self._bridges:
            if bridge.from_ns < stamp_ns < bridge.to_ns and bridge.stamps_ns and bridge.from_ns >= self.oldest_ns:
                at = self._index(stamp_ns)
                at -= stamp_ns - self._stamps_ns[at - 1] < self._stamps_ns[at] - stamp_ns
                if (made_up_ns := int(self._stamps_ns[at])) in bridge.stamps_ns:
                    bridge.stamps_ns.remove(made_up_ns)
                    self._stamps_ns[at], self._rates[at] = stamp_ns, rate_rad_s
                    return True
        return False

    def _index(self, stamp_ns: int) -> int:
        """Of the first sample that is not older."""
        return int(self._stamps_ns[: self.count].searchsorted(stamp_ns))
