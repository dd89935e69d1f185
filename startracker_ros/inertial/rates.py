"""The gyro as the camera sees it: in its axes, on its clock, with its noise."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from ..kernels.geometry import matrix_of_quaternion
from ..kernels.gyro import RateSpline
from .buffer import GyroBuffer
from .settings import InertialSettings

_ASSUMED_DEG_RT_H = 0.3  # a phone-grade gyro
GAP_PERIODS = 4.2  # up to three samples in a row may be lost
NO_BIAS = np.zeros(3)


class Rates:
    def __init__(self, gyro: GyroBuffer, settings: InertialSettings) -> None:
        self.gyro = gyro
        self.mounting = matrix_of_quaternion(settings.imu_to_camera or (0, 0, 0, 1))
        self.imu_to_camera = self.mounting * np.array(settings.gyro_scale)
        self.offset_s = settings.time_offset
        self.period_s = math.inf
        self._stated_deg_rt_h = settings.gyro_noise
        self._scale2 = float(np.mean(np.square(settings.gyro_scale)))
        self._noise_factor = 1.0

    def refresh(self) -> None:
        self.period_s = self.gyro.period_s

    def spline(self, origin_ns: int, from_s: float, to_s: float, bias_rad_s: Floats = NO_BIAS) -> RateSpline:
        return self.gyro.spline(self.imu_to_camera, bias_rad_s, origin_ns + round(self.offset_s * 1e9), from_s, to_s)

    def has_gap(self, spline: RateSpline) -> bool:
        return bool(spline.longest_gap_s > GAP_PERIODS * self.period_s)

    @property
    def _stated_rad2_s(self) -> float:
        if self._stated_deg_rt_h:
            return (math.radians(self._stated_deg_rt_h) / 60) ** 2
        return self.gyro.variance_rad2_s2 * self._scale2 * min(self.period_s, 1.0)

    @property
    def nominal_walk_rad2_s(self) -> float:
        """The variance of the angle that a second of integration adds, as stated or assumed."""
        return self._stated_rad2_s or (math.radians(_ASSUMED_DEG_RT_H) / 60) ** 2

    @property
    def walk_rad2_s(self) -> float:
        """The same, as learned."""
        return self.nominal_walk_rad2_s * self._noise_factor

    def learn_noise(self, mahalanobis2: float) -> None:
        """Follow the filter's innovations, which also show scale errors and vibration that the data sheet omits."""
        # The dead band keeps chance from inflating a stated noise.
        excess = min(mahalanobis2, 20) / 3 - (1.15 if self._stated_rad2_s else 1)
        self._noise_factor = min(
            max(self._noise_factor * math.exp(0.06 * excess), 1 if self._stated_rad2_s else 1e-4), 1e6
        )
