"""The latest gyro samples, in order of their stamps however they arrive."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Floats
from ..kernels.gyro import RateSpline

_KEPT = 16_384  # 16 s at 1 kHz
_FASTEST_RAD_S = 1e4  # beyond any gyro, even one that reports degrees


class GyroBuffer:
    def __init__(self, kept: int = _KEPT) -> None:
        self._stamps_ns = np.empty(2 * kept, np.int64)
        self._rates = np.empty((2 * kept, 3))
        self.count = 0
        self.newest_ns = 0
        self.shuffled = False  # samples have come out of order
        self.rejected = 0  # samples that were not finite
        self.variance_rad2_s2 = 0.0  # of one sample, as the driver states it; 0 if it does not

    def add(self, stamp_ns: int, rate_rad_s: Any, variance_rad2_s2: float = 0.0) -> bool:
        """Returns whether the sample is the newest so far."""
        x, y, z = rate_rad_s
        if not abs(x) + abs(y) + abs(z) < _FASTEST_RAD_S:
            self.rejected += 1
            return False
        stamps, rates = self._stamps_ns, self._rates
        if self.count == len(stamps):
            self.count //= 2
            stamps[: self.count], rates[: self.count] = stamps[self.count :], rates[self.count :]
        at = count = self.count
        if count and stamp_ns <= self.newest_ns:
            at = int(stamps[:count].searchsorted(stamp_ns))
            if stamps[at] == stamp_ns:
                return False
            self.shuffled = True
            stamps[at + 1 : count + 1], rates[at + 1 : count + 1] = stamps[at:count], rates[at:count]
        else:
            self.newest_ns = stamp_ns
        stamps[at], rates[at], self.count = stamp_ns, (x, y, z), count + 1
        self.variance_rad2_s2 = variance_rad2_s2 if 0 < variance_rad2_s2 < 1 else 0.0
        return at == count

    @property
    def period_s(self) -> float:
        """The usual interval between samples."""
        if self.count < 2:
            return math.inf
        # Strides of four see through the bunching of stamps that are set on arrival.
        stride = min(4, self.count - 1)
        recent = self._stamps_ns[self.count - 1 :: -stride][:10].tolist()
        intervals = sorted(later - earlier for later, earlier in pairwise(recent))
        return float(intervals[len(intervals) // 2]) * 1e-9 / stride

    def latest_rates(self, count: int) -> Floats:
        return self._rates[max(self.count - count, 0) : self.count]

    def spline(
        self, imu_to_camera: Floats, bias_rad_s: Floats, origin_ns: int, from_s: float, to_s: float
    ) -> RateSpline:
        """There must be at least one sample."""
        stamps, rates = self._stamps_ns[: self.count], self._rates[: self.count]
        return RateSpline(stamps, rates, imu_to_camera, bias_rad_s, origin_ns, min(from_s, to_s), max(from_s, to_s))
