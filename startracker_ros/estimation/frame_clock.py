"""The straight line through the images' stamps, which is the sensor's own frame clock if that is steady."""

from __future__ import annotations

import math
from typing import NamedTuple

_MEMORY = 300  # frames; a crystal holds its rate for far longer
_OFF_BEAT = 0.35  # of a period: a stamp further off cannot be told from the next frame's
_STEADY = 0.2  # of a period: with more scatter the frames are taken as irregular, and their stamps as true
_SPIKE_SIGMAS, _LEAST_FOR_SPIKES = 5.0, 8
_LEAST_JITTER_S = 2e-5  # less is the rounding of stamps, and moves no star


class Tick(NamedTuple):
    """One frame. Without a line, or without any jitter, it has only its interval."""

    stamp_ns: int
    interval_s: float  # since the previous stamp
    periods: int = 0  # in that interval: more than one if frames were dropped
    scatter_s: float = 0.0  # the stamp minus the line
    phase_step_s: float = 0.0  # how far this stamp moved the line
    period_step_s: float = 0.0
    jitter_s: float = 0.0  # the standard deviation of the scatter
    slip_s: float = 0.0  # by which the stamp has left a beat that was steady, as it would if its clock had stepped


class FrameClock:
    def __init__(self) -> None:
        self.period_s = 0.0  # 0 until it is known
        self.jitter_s = 0.0
        self.stamp_ns: int | None = None
        self._count = 0  # stamps on the line
        self._scatter_s = 0.0
        self._strays = 0  # stamps in a row that lay off it

    def tick(self, stamp_ns: int) -> Tick:
        """The stamps must increase."""
        interval_s = 0.0 if self.stamp_ns is None else (stamp_ns - self.stamp_ns) * 1e-9
        self.stamp_ns = stamp_ns
        if self._count < 2:
            self._count, self.period_s = self._count + 1, interval_s or self.period_s
            return Tick(stamp_ns, interval_s)
        since_s = interval_s + self._scatter_s
        periods = max(round(since_s / self.period_s), 1)
        miss_s = since_s - periods * self.period_s
        # The gains of a least-squares line through this many points.
        count = min(self._count + 1, _MEMORY)
        phase_gain, period_gain = 2 * (2 * count - 1) / (count * (count + 1)), 6 / (count * (count + 1)) / periods
        expected_s = max(self.jitter_s, _LEAST_JITTER_S) * math.hypot(1, periods / count) / math.sqrt(1 - phase_gain)
        spike = count > _LEAST_FOR_SPIKES and abs(miss_s) > _SPIKE_SIGMAS * expected_s
        self._strays = self._strays + 1 if spike else 0
        if abs(miss_s) > _OFF_BEAT * self.period_s or self._strays > 2 or periods > count:
            self._count, self._scatter_s, self._strays, self.jitter_s = 2, 0.0, 0, 0.0
            self.period_s = interval_s if periods <= count else self.period_s
            return Tick(stamp_ns, interval_s, slip_s=miss_s * spike)
        if spike:  # one late stamp says nothing of the clock
            phase_gain = period_gain = 0.0
        else:
            self._count += 1
            change_s2 = (miss_s**2 * (1 - phase_gain) - self.jitter_s**2) / min(count - 2, 50)
            self.jitter_s = math.sqrt(max(self.jitter_s**2 + change_s2, 0))
        self._scatter_s, self.period_s = miss_s * (1 - phase_gain), self.period_s + period_gain * miss_s
        if not (spike or _LEAST_JITTER_S < self.jitter_s < _STEADY * self.period_s):
            return Tick(stamp_ns, interval_s)
        jitter_s = max(self.jitter_s * (1 + 2 / (count - 2)), _LEAST_JITTER_S)  # a few stamps may understate it
        return Tick(
            stamp_ns,
            interval_s,
            periods,
            self._scatter_s,
            phase_gain * miss_s,
            period_gain * miss_s,
            jitter_s,
            miss_s * spike,
        )
