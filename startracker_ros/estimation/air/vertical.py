"""Which way is up among the stars: the mean of the specific force, in which a vehicle's accelerations cancel."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...kernels.geometry import matrix_of_rotvec
from ...sky.earth import EARTH_RAD_S
from ...support.arrays import Floats

GRAVITY_M_S2 = 9.81
_MEMORY_S = 30.0
_SWAY_S = 10.0  # accelerations this far apart count as independent
_SCALE_ERROR = 0.01  # a force that is stronger than gravity by more than this share holds an acceleration
# A steady push reads as a tilt. It is seldom more than the first of these, and cannot last beyond the second.
_USUAL_PUSH_M_S2, _USUAL_SPEED_M_S = 0.3, 0.3
_HARD_PUSH_M_S2, _HIGH_SPEED_M_S = 1.5, 10.0


class Up(NamedTuple):
    direction_icrs: Floats
    sigma_rad: float
    worst_sigma_rad: float  # if the vehicle has been speeding up all along


def with_the_earth(direction_icrs: Floats, interval_s: float) -> Floats:
    """A direction on the ground, so much later. That takes no date."""
    return matrix_of_rotvec((0.0, 0.0, EARTH_RAD_S * interval_s)) @ direction_icrs


class Vertical:
    def __init__(self) -> None:
        self._force, self._square = np.zeros(3), 0.0  # running means, in ICRS axes
        self._count = self._span_s = 0.0
        self._stamp_ns = 0

    def add(self, stamp_ns: int, force_icrs_m_s2: Floats, sigma_rad: float) -> Up:
        """`sigma_rad` is what the accelerometer's bias and mounting leave of any reading's direction."""
        interval_s = abs(stamp_ns - self._stamp_ns) * 1e-9 if self._count else 0.0
        kept, self._stamp_ns = math.exp(-interval_s / _MEMORY_S), stamp_ns
        self._count, self._span_s = kept * self._count + 1, kept * self._span_s + min(interval_s, _SWAY_S)
        before = with_the_earth(self._force, interval_s)
        self._force = before + (force_icrs_m_s2 - before) / self._count
        self._square += (float(force_icrs_m_s2 @ force_icrs_m_s2) - self._square) / self._count
        mean2 = float(self._force @ self._force) + 1e-12
        pushed2 = max(self._square - min(mean2, (GRAVITY_M_S2 * (1 + _SCALE_ERROR)) ** 2), 0)
        known_rad2 = sigma_rad**2 + pushed2 / max(self._span_s / _SWAY_S, 1) / GRAVITY_M_S2**2
        usual, worst = (
            math.sqrt(known_rad2 + (1 / (1 / push + self._span_s / speed) / GRAVITY_M_S2) ** 2)
            for push, speed in ((_USUAL_PUSH_M_S2, _USUAL_SPEED_M_S), (_HARD_PUSH_M_S2, _HIGH_SPEED_M_S))
        )
        return Up(self._force / math.sqrt(mean2), usual, worst)
