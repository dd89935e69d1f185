"""The gyro's noise, as the variance of the angle that a second of integration adds.

Its own samples show the noise near half their rate, where no real motion is. The stars show what counts: how far its
turns are off, which includes whatever the model lacks.
"""

from __future__ import annotations

import math

import numpy as np

from ..support.arrays import Floats
from .buffer import GAP_PERIODS, GyroBuffer
from .kalman import Innovation


def walk_rad2_s(deg_rt_h: float) -> float:
    return (math.radians(deg_rt_h) / 60) ** 2


_ASSUMED_RAD2_S = walk_rad2_s(0.3)  # a phone-grade gyro
_MOST_RAD2_S = walk_rad2_s(3.0)  # no gyro is worse, even on a shaking frame
_LEAST_RAD2_S = walk_rad2_s(1e-4)
_ORDER = 16  # differences of this order leave a 2,000th of motion at a fifth of the sample rate
_DIFFERENCE = (
    np.array([(-1) ** k * math.comb(_ORDER, k) for k in range(_ORDER + 1)]) / math.comb(2 * _ORDER, _ORDER) ** 0.5
)
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_WINDOW, _LOUDER = 200, 8.0  # samples; a burst with this much more variance counts alone, since it may come again
_MEMORY = 0.98  # per frame
_UNDERSTATED = 4.0  # samples this much noisier than stated overrule the statement


class Noise:
    def __init__(self, stated_deg_rt_h: float) -> None:
        self._setting_rad2_s = walk_rad2_s(stated_deg_rt_h)
        self.stated_rad2_s = self._setting_rad2_s  # by the user or the driver; 0 if by neither
        self.rad2_s = self._setting_rad2_s or _ASSUMED_RAD2_S
        self._sampled_rad2_s, self._scale2, self._looks = 0.0, 1.0, 0
        self._log_factor, self._information = 0.0, 1.0

    def listen(self, gyro: GyroBuffer, until_ns: int, period_s: float, scale2: float) -> None:
        """Once a frame. `scale2` is the square of rad/s for each unit of the samples."""
        self.stated_rad2_s = self._setting_rad2_s or gyro.variance_rad2_s2 * scale2 * min(period_s, 1.0)
        self._looks += 1
        fresh = self._looks < 10 or bool(
            gyro.monitor.variances(until_ns - round(_WINDOW * period_s * 1e9), until_ns)[0]
        )
        if (fresh or self._looks % 10 == 0) and len((squares := _differences2(gyro, until_ns, period_s)).T) > _ORDER:
            blocks = squares.T[len(squares.T) % _ORDER :].reshape(-1, 3 * _ORDER)
            usual, burst = float(np.median(squares)), float(np.median(blocks, axis=1).max())
            sampled = (burst if burst > _LOUDER * usual else usual) / _MEDIAN_SQUARE * period_s
            self._sampled_rad2_s += (sampled - self._sampled_rad2_s) * (1 if fresh else 0.3)
        self._scale2 = scale2
        self._bound()

    @property
    def white_rad2_s(self) -> float:
        """The part that surely is noise in the samples."""
        sampled = self._sampled_rad2_s * self._scale2
        return self.stated_rad2_s if 0 < self.stated_rad2_s > sampled / _UNDERSTATED else sampled

    @property
    def log_sigma(self) -> float:
        return self._information**-0.5

    @property
    def unexplained_rad2_s(self) -> float:
        """The part that is too large to be noise, and so is motion that the gyro misses."""
        plausible = max(2 * self.white_rad2_s, 0 if self.stated_rad2_s else _ASSUMED_RAD2_S)
        return max(self.rad2_s * math.exp(-self.log_sigma) - plausible, 0.0)

    def learn(self, innovation: Innovation, walked_s: float) -> None:
        """A step of maximum likelihood, from a frame that came `walked_s` after the last."""
        walk_rad2, information = self.rad2_s * walked_s, innovation.information.ravel().tolist()
        slope = walk_rad2 * (math.hypot(*innovation.weighted.tolist()) ** 2 - sum(information[::4])) / 2
        self._information = max(_MEMORY * self._information + (walk_rad2 * math.hypot(*information)) ** 2 / 2, 1.0)
        self._log_factor += min(slope / (self._information + 3), 1.0)
        self._bound()

    def suspect(self) -> None:
        """After an outlier: the gyro may be only as good as a common one."""
        if self.rad2_s < _ASSUMED_RAD2_S / 2:
            self._log_factor, self._information = self._log_factor + math.log(2), 1.0
            self._bound()

    def restart(self) -> None:
        """What was put down to noise under an earlier model may have been that model's fault."""
        self._log_factor, self._information = 0.0, 1.0
        self._bound()

    def _bound(self) -> None:
        white = self.white_rad2_s
        start = white if self.stated_rad2_s else max(white, _ASSUMED_RAD2_S / 4)
        start = min(max(start, _LEAST_RAD2_S), max(_MOST_RAD2_S, self.stated_rad2_s))
        least, most = max(white * (1 if self.stated_rad2_s else 0.7), _LEAST_RAD2_S), max(_MOST_RAD2_S, start)
        self.rad2_s = min(max(start * math.exp(self._log_factor), least), most)
        self._log_factor = math.log(self.rad2_s / start)


def _differences2(gyro: GyroBuffer, until_ns: int, period_s: float) -> Floats:
    """(3, n): of the latest samples, but for those across a gap, where the jump would pass for noise."""
    stamps_ns, rates = gyro.latest(_WINDOW, until_ns)
    if len(rates) <= _ORDER:
        return np.empty((3, 0))
    is_whole = stamps_ns[_ORDER:] - stamps_ns[:-_ORDER] < (_ORDER + GAP_PERIODS) * period_s * 1e9
    return np.square([np.convolve(column, _DIFFERENCE, "valid")[is_whole] for column in rates.T])
