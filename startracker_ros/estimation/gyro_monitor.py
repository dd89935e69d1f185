"""Check the gyro's own stream, so that a fault is caught without the stars.

- A live sensor is noisy, so a value that repeats for longer than chance allows is stuck, or sits at the range's limit.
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

from ..kernels.prediction import LinearPredictor
from ..support.arrays import Floats

Rate = tuple[float, float, float]
_STUCK_SURPRISE = math.log(1e9)  # chance gives such a run of repeats once in a fortnight at 1 kHz
_ODD_SURPRISE = math.log(1e4)  # a run this rare is as likely to be stuck as not
_LEARNING, _MEMORY = 32, 200  # samples: before any is judged, and in each running mean
_NOISELESS_RAD_S = 2e-5  # only a simulator is quieter
_WIDTH_SIGMAS, _MOST_CHANCE = 2.5, 0.5  # the noise lands on one step of quantisation by that step's share of this width
_COARSE = 0.6  # of a step of quantisation: with a smaller error than this, a gyro at rest repeats
_REST_RAD_S = 0.02  # as large as a bias may be
_FAR_SIGMAS, _MOST_SPIKES = 6.0, 2  # in a row
_LEAST_SIGMA_RAD_S = 1e-4  # a smaller error does no harm within a few samples
_LOUDER, _LOUDNESS_MEMORY = 3.0, 0.15  # the prediction's errors over their usual variance, and the newest one's share
_LEAST_SLIP, _SLIP_JITTERS = 0.02, 8.0  # a stamp is off the beat beyond this share of the period, and this much jitter
_LONG_GAP_PERIODS = 4.5
_NOTED_NS = 2 * 10**9  # for how long a fault stays in the diagnostics


class Doubt(NamedTuple):
    """Variances in the gyro's own unit, that begin at a stamp."""

    stamp_ns: int
    angle2: float
    rate2: float = 0.0


class _Axis:
    """The repeats of one axis."""

    def __init__(self) -> None:
        self.value, self.peak, self.quantum = math.nan, 0.0, math.inf
        self.run, self.surprise = 0, 0.0  # of the present value: its repeats, and minus the log of their chance
        self.repeat_chance, self.step = 0.5, 0.0  # the latter is its usual change from one sample to the next
        self.limit = self.resting = math.nan  # the end of its range, and a value that it has held from the start

    def add(self, value: float, share: float, sigma: float) -> None:
        """`sigma` is the usual error of its prediction, and `share` this sample's in the running means."""
        if value == self.value:
            self.run += 1
            at_rest = abs(value) < max(_REST_RAD_S, 2 * self.quantum) and sigma < _COARSE * self.quantum
            if share > 1 / _LEARNING:
                self.resting = value if self.run > _LEARNING / 2 and abs(value) < _REST_RAD_S else self.resting
            elif not (at_rest or sigma < _NOISELESS_RAD_S or value == self.resting):
                # Once it has repeated, the rate may be at a turning point, where only the noise moves it.
                spread = sigma if self.run > 1 else max(sigma, self.step)
                by_noise = min(self.quantum / (_WIDTH_SIGMAS * spread), _MOST_CHANCE)
                self.surprise -= math.log(max(self.repeat_chance, by_noise, 1 / _MEMORY**2))
        else:
            self.quantum, self.peak = min(self.quantum, abs(value - self.value)), max(self.peak, abs(value))
            self.step += share * (abs(value - self.value) / (self.run + 1) - self.step) if share < 1 else 0
            self.value, self.run, self.surprise = value, 0, 0.0
        if self.run < 2 or self.surprise < _ODD_SURPRISE:
            self.repeat_chance += share * (bool(self.run) - self.repeat_chance)


class GyroMonitor:
    def __init__(self) -> None:
        self.doubts: deque[Doubt] = deque(maxlen=4096)
        self.heard_ns = 0  # the newest stamp, of a sound sample or not
        self.provisional: list[Rate] = []  # the latest samples, for which their predictions stand in
        self._axes, self._predictor, self._count = [_Axis(), _Axis(), _Axis()], LinearPredictor(), 0
        self._errors: list[Floats] = []  # of those
        self._loudness, self._period_ns, self._jitter_ns = 1.0, 0.0, 0.0
        self._fault, self._fault_ns = "", 0

    def copy(self, from_ns: int) -> GyroMonitor:
        other = copy.copy(self)
        other.doubts = deque(self._doubts_after(from_ns)[::-1], self.doubts.maxlen)
        other._axes, other._predictor = [copy.copy(axis) for axis in self._axes], self._predictor.copy()
        other.provisional, other._errors = list(self.provisional), list(self._errors)
        return other

    @property
    def fault(self) -> str:
        """What has been wrong lately and how to mend it, or an empty text."""
        return self._fault if abs(self.heard_ns - self._fault_ns) < _NOTED_NS else ""

    def variances(self, from_ns: int, to_ns: int) -> tuple[float, float]:
        """What the doubts of this time add to the angle and to the bias."""
        angle2 = rate2 = 0.0
        x, y, z = axes = self._axes
        if (surprise := x.surprise + y.surprise + z.surprise) > _ODD_SURPRISE / 4:  # a run that may prove to be stuck
            run = max(axes, key=lambda axis: axis.surprise).run
            if max(from_ns, to_ns) > self.heard_ns - run * self._period_ns and surprise < _STUCK_SURPRISE:
                missed = max(axis.step * axis.run**2 for axis in axes if axis.surprise) * self._period_ns * 1e-9
                angle2 = missed**2 / (1 + math.exp(_ODD_SURPRISE - surprise))
        for doubt in self._doubts_after(min(from_ns, to_ns)) if self.doubts else ():
            if (lasted_s := (max(from_ns, to_ns) - doubt.stamp_ns) * 1e-9) >= 0:
                angle2, rate2 = angle2 + doubt.angle2 + doubt.rate2 * lasted_s**2, rate2 + doubt.rate2
        return angle2, rate2

    def stuck(self, stamp_ns: int, rate: Rate) -> int:
        """Take a new sample. Returns how many in a row, up to this one, hold a stuck value."""
        self._count += 1
        share, axes = max(1 / self._count, 1 / _MEMORY), self._axes
        for axis, value, sigma in zip(axes, rate, self._predictor.sigmas, strict=True):
            axis.add(value, share, sigma)
        x, y, z = axes
        clipped = abs(x.value) == x.limit or abs(y.value) == y.limit or abs(z.value) == z.limit
        if not (clipped or x.surprise + y.surprise + z.surprise > _STUCK_SURPRISE):
            return 0
        self.heard_ns, self.provisional, self._errors = stamp_ns, [], []
        self._predictor.forget()
        worst = max(axes, key=lambda axis: axis.surprise)
        shared = sum(abs(axis.value) == abs(worst.value) > 0 for axis in axes) > 1  # the axes have one range
        if x.run and y.run and z.run and not (shared or abs(worst.value) == worst.limit):
            self._note("the IMU repeats its last value; restart its driver, and check its cable and power")
        elif clipped or shared or abs(worst.value) >= worst.peak > _REST_RAD_S / 4:
            worst.limit = worst.limit if clipped else abs(worst.value)
            self._note("the gyro is saturated; select a wider range in its driver")
        else:
            self._note(f"the gyro's {'xyz'[axes.index(worst)]} axis is stuck; restart its driver, or replace it")
        return 1 if clipped else worst.run + 1

    def screened(self, stamp_ns: int, rate: Rate) -> list[Rate]:
        """The latest samples as they should be stored, this one last. It is in doubt while `provisional` holds it."""
        predictor, interval_ns, self.heard_ns = self._predictor, stamp_ns - self.heard_ns, stamp_ns
        quantum = min(self._axes[0].quantum, self._axes[1].quantum, self._axes[2].quantum)
        score2 = predictor.score2(*rate, max(_LEAST_SIGMA_RAD_S, quantum / 3))
        if not self._is_on_beat(interval_ns, rate, score2):
            predictor.forget()
        elif score2 > _FAR_SIGMAS**2:
            self.provisional.append(rate)
            self._errors.append(np.subtract(rate, predictor.predicted))
            if len(self.provisional) <= _MOST_SPIKES:
                stand_in = predictor.predicted
                predictor.add(*stand_in)
                return [stand_in]
            return self._give_way()
        elif self.provisional:
            if math.hypot(*self._errors[0]) > _FAR_SIGMAS * math.hypot(*predictor.sigmas):  # surely no chance
                self._note("the gyro sends spikes, which are left out; check its cable and its driver's checksums")
        elif score2:
            self._loudness += _LOUDNESS_MEMORY * (predictor.mean_score2 - self._loudness)
            if self._loudness > _LOUDER:  # it may be noise, of which the filter has yet to learn
                self._doubt(2 * math.dist(rate, predictor.predicted) ** 2 * (self._period_ns * 1e-9) ** 2)
        if self.provisional:
            self.provisional, self._errors = [], []
        predictor.add(*rate)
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
        self._doubt(largest2 * (len(rates) * self._period_ns * 1e-9) ** 2, largest2 * is_step)
        if is_step:
            self._predictor.shift(*errors[0])
        else:
            self._predictor.retake(rates[:-1], spread2 / _FAR_SIGMAS**2)
        self._predictor.add(*rates[-1])
        return rates

    def _is_on_beat(self, interval_ns: int, rate: Rate, score2: float) -> bool:
        """Whether the sample comes one period after the last."""
        if self._count < 3:
            self._period_ns = interval_ns
            return self._count == 2
        periods, share = max(round(interval_ns / self._period_ns), 1), max(1 / (self._count - 1), 1 / _MEMORY)
        slip_ns = abs(interval_ns - periods * self._period_ns)
        off_beat = slip_ns > max(_LEAST_SLIP * self._period_ns, _SLIP_JITTERS * self._jitter_ns)
        # After samples that were really lost, the next is seldom just what was predicted for the first of them.
        seamless = periods > _LONG_GAP_PERIODS and 0 < score2 < _FAR_SIGMAS**2
        if self._count > _LEARNING and (off_beat or seamless):
            self._doubt((math.hypot(*rate) * (interval_ns - self._period_ns) * 1e-9) ** 2)
        if periods == 1 or self._count <= _LEARNING:
            self._period_ns += share * (interval_ns - self._period_ns) * (not off_beat or self._count <= _LEARNING)
            self._jitter_ns += share * (slip_ns - self._jitter_ns)
        return periods == 1 and not off_beat

    def _doubt(self, angle2: float, rate2: float = 0.0) -> None:
        self.doubts.append(Doubt(self.heard_ns, float(angle2), float(rate2)))

    def _doubts_after(self, from_ns: int) -> list[Doubt]:
        """The newest first."""
        return list(takewhile(lambda doubt: doubt.stamp_ns > from_ns, reversed(self.doubts)))

    def _note(self, fault: str) -> None:
        self._fault, self._fault_ns = fault, self.heard_ns
