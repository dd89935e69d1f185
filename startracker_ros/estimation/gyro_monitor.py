"""Check the gyro's own stream, so that a fault is caught without the stars.

- A live sensor is noisy, so a value that repeats for longer than chance allows is stuck, or sits at the range's limit.
  A gyro may repeat if it is free of noise, at rest and quieter than its quantisation, or steady from its start.
- Each sample is predicted from those before it. One far off that is alone is a spike, and is replaced. Several in a
  row may be real, but may as well be a step in the error, so the filter is told to doubt them.
- A steady beat of stamps that slips may be a step of the clock, during which the camera did not turn.
"""

from __future__ import annotations

import copy
import math
from collections import deque
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ..kernels.monitor import Beat, LinearPredictor, Repeats
from ..support.arrays import Floats

Rate = tuple[float, float, float]
_STUCK_SURPRISE = math.log(1e9)  # chance gives such a run of repeats once in a fortnight at 1 kHz
_ODD_SURPRISE = math.log(1e4)  # a run this rare is as likely to be stuck as not
_LEAST_RANGE_RAD_S = 0.005  # a value below this is no end of a range
_FAR_SIGMAS, _MOST_SPIKES = 6.0, 2  # in a row
_LEAST_SIGMA_RAD_S = 1e-4  # a smaller error does no harm within a few samples
_LOUDER, _LOUDNESS_MEMORY = 3.0, 0.15  # the prediction's errors over their usual variance, and the newest one's share
_NOISE_SAMPLES = 80  # from which the filter learns a new level of noise
# A stamp is off the beat beyond this share of the period, and the median scatter.
_LEAST_SLIP, _SLIP_JITTERS = 0.02, 10.0
_SURELY_NEXT, _LONG_GAP_PERIODS = 1.2, 4.5  # periods; under jitter, a longer interval may hide a lost sample
_NOTED_NS = 2 * 10**9  # for how long a fault stays in the diagnostics


class Doubt(NamedTuple):
    """Variances in the gyro's own unit, that begin at a stamp."""

    stamp_ns: int
    angle2: float
    rate2: float = 0.0


class GyroMonitor:
    def __init__(self) -> None:
        self.doubts: deque[Doubt] = deque(maxlen=4096)
        self.heard_ns = 0  # the newest stamp, of a sound sample or not
        self.provisional: list[Rate] = []  # the latest samples, for which their predictions stand in
        self._repeats, self._predictor, self._beat = Repeats(), LinearPredictor(), Beat()
        self._errors: list[Floats] = []  # of those
        self._surprise, self._loudness, self._unlearned = 0.0, 1.0, 0
        self._limit = math.nan  # of its range
        self._fault, self._fault_ns = "", 0

    def copy(self, from_ns: int) -> GyroMonitor:
        other = copy.copy(self)
        other.doubts = deque(self._doubts_after(from_ns)[::-1], self.doubts.maxlen)
        other._repeats, other._predictor, other._beat = self._repeats.copy(), self._predictor.copy(), self._beat.copy()
        other.provisional, other._errors = list(self.provisional), list(self._errors)
        return other

    @property
    def fault(self) -> str:
        """What has been wrong lately and how to mend it, or an empty text."""
        return self._fault if abs(self.heard_ns - self._fault_ns) < _NOTED_NS else ""

    def variances(self, from_ns: int, to_ns: int) -> tuple[float, float]:
        """What the doubts of this time add to the angle and to the bias."""
        angle2 = rate2 = 0.0
        if _ODD_SURPRISE / 4 < self._surprise < _STUCK_SURPRISE:  # a run that may yet prove to be stuck
            axes = zip(self._repeats.surprises, self._repeats.runs, self._repeats.steps, strict=True)
            missed, run = max((step * run**2, run) for surprise, run, step in axes if surprise)
            if max(from_ns, to_ns) > self.heard_ns - run * self._period_ns:
                angle2 = (missed * self._period_ns * 1e-9) ** 2 / (1 + math.exp(_ODD_SURPRISE - self._surprise))
        for doubt in self._doubts_after(min(from_ns, to_ns)) if self.doubts else ():
            if (lasted_s := (max(from_ns, to_ns) - doubt.stamp_ns) * 1e-9) >= 0:
                angle2, rate2 = angle2 + doubt.angle2 + doubt.rate2 * lasted_s**2, rate2 + doubt.rate2
        return angle2, rate2

    def stuck(self, stamp_ns: int, rate: Rate) -> int:
        """Take a new sample. Returns how many in a row, up to this one, hold a stuck value."""
        repeats, limit = self._repeats, self._limit
        self._surprise = repeats.add(rate, self._predictor)
        clipped = limit in rate or -limit in rate
        if not (clipped or self._surprise > _STUCK_SURPRISE):
            return 0
        self.heard_ns, self.provisional, self._errors = stamp_ns, [], []
        self._predictor.forget()
        axis, sizes = int(np.argmax(repeats.surprises)), [abs(value) for value in rate]
        shared = sizes.count(sizes[axis]) > 1  # the axes have one range
        at_peak = sizes[axis] >= repeats.peaks[axis] and not all(repeats.runs)
        if clipped or (sizes[axis] > _LEAST_RANGE_RAD_S and (shared or at_peak)):
            self._limit = limit if clipped else sizes[axis]
            self._note("the gyro is saturated; select a wider range in its driver")
        elif not any(rate):
            self._note("the IMU sends only zeros; restart its driver, and check its cable and power")
        elif all(repeats.runs):
            self._note("the IMU repeats its last value; restart its driver, and check its cable and power")
        else:
            self._note(f"the gyro's {'xyz'[axis]} axis is stuck; restart its driver, or replace it")
        return 1 if clipped else repeats.runs[axis] + 1

    def screened(self, stamp_ns: int, rate: Rate) -> list[Rate]:
        """The latest samples as they should be stored, this one last. It is in doubt while `provisional` holds it."""
        predictor, interval_ns, self.heard_ns = self._predictor, stamp_ns - self.heard_ns, stamp_ns
        score2, periods = predictor.score2(rate, _LEAST_SIGMA_RAD_S, self._repeats.quantum), self._beat.add(interval_ns)
        if not (1 - _LEAST_SLIP < periods < 1 + _LEAST_SLIP or self._is_next(interval_ns, periods, rate, score2)):
            predictor.forget()
        elif score2 > _FAR_SIGMAS**2:
            self.provisional.append(rate)
            self._errors.append(np.subtract(rate, predictor.predicted))
            if len(self.provisional) <= _MOST_SPIKES:
                stand_in = predictor.predicted
                predictor.add(stand_in)
                return [stand_in]
            return self._give_way()
        elif self.provisional:
            if math.hypot(*self._errors[0]) > _FAR_SIGMAS * math.hypot(*predictor.sigmas):  # surely no chance
                self._note("the gyro sends spikes, which are left out; check its cable and its driver's checksums")
        elif score2:
            self._loudness += _LOUDNESS_MEMORY * (predictor.mean_score2 - self._loudness)
            self._unlearned = _NOISE_SAMPLES if self._loudness > _LOUDER else self._unlearned - 1
            if self._unlearned > 0:  # it may be noise, of which the filter has yet to learn
                self._doubt(2 * math.dist(rate, predictor.predicted) ** 2 * (self._period_ns * 1e-9) ** 2)
        if self.provisional:
            self.provisional, self._errors = [], []
        predictor.add(rate)
        return [rate]

    def overlapped(self, newest_ns: int, rate: Rate) -> None:
        """A sample has come for a time that has its samples already, so the turn that it measured is left out."""
        last = self.doubts.pop() if self.doubts and self.doubts[-1].stamp_ns == newest_ns else Doubt(newest_ns, 0.0)
        self.doubts.append(last._replace(angle2=(last.angle2**0.5 + math.hypot(*rate) * self._period_ns * 1e-9) ** 2))
        self._predictor.forget()
        self._note("the IMU's clock has stepped back; let it slew rather than step, or set it before the start")

    def _give_way(self) -> list[Rate]:
        """The samples have left their prediction for good."""
        rates, errors = self.provisional, np.array(self._errors)
        self.provisional, self._errors, self._loudness = [], [], 2 * _LOUDER
        largest2, spread2 = np.square(errors).sum(axis=1).max(), np.square(errors - errors[0]).sum(axis=1).max()
        is_step = spread2 < largest2 / 4  # a real shock rings, and a real turn builds up
        lasted_ns = round(len(rates) * self._period_ns)
        since_ns = max(self.heard_ns - lasted_ns, self.doubts[-1].stamp_ns if self.doubts else 0)
        self.doubts.append(Doubt(since_ns, float(largest2) * (lasted_ns * 1e-9) ** 2, float(largest2 * is_step)))
        if is_step:
            self._predictor.shift(*errors[0])
        else:
            self._predictor.retake(rates[:-1], spread2 / _FAR_SIGMAS**2)
        self._predictor.add(rates[-1])
        return rates

    def _is_next(self, interval_ns: int, periods: float, rate: Rate, score2: float) -> bool:
        """Whether a sample that is not just on the beat follows the last."""
        beat = self._beat
        slip = abs(periods - max(round(periods), 1))
        off_beat = slip > max(_LEAST_SLIP, _SLIP_JITTERS * beat.jitter_ns / beat.period_ns)
        # After samples that were really lost, the next is seldom just what was predicted for the first of them.
        if off_beat or (periods > _LONG_GAP_PERIODS and 0 < score2 < _FAR_SIGMAS**2):
            self._doubt((math.hypot(*rate) * (interval_ns - beat.period_ns) * 1e-9) ** 2)
        return periods < _SURELY_NEXT and not off_beat

    @property
    def _period_ns(self) -> float:
        return self._beat.period_ns

    def _doubt(self, angle2: float) -> None:
        self.doubts.append(Doubt(self.heard_ns, float(angle2)))

    def _doubts_after(self, from_ns: int) -> list[Doubt]:
        """The newest first."""
        return list(takewhile(lambda doubt: doubt.stamp_ns > from_ns, reversed(self.doubts)))

    def _note(self, fault: str) -> None:
        self._fault, self._fault_ns = fault, self.heard_ns
