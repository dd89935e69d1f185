"""How steadily the vehicle moves, as its accelerometer shows, and what its speed log says.

It is taken to move at a velocity that turns with its heading, through a medium that drifts, and to be tossed about
that track by the waves or the road. Both the tossing and the changes of its speed scale with the accelerations that
it feels, so a vehicle at rest is held tightly, and needs no detector of rest.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats
from .samples import Samples
from .strapdown import CELLS, Stride

_BLOCKS, _WINDOW_STRIDES = 4, 6  # the force's spread is that of so many means in each of so many strides
_WHOLE_SWAY_S = 4.0  # a shorter window shows only part of a wave
_NOISE_MARGIN = 2.0
SWAY_S = 1.5  # the inverse of a slow wave's frequency in rad/s: from acceleration to velocity, and on to distance
_QUIET_M_S = 0.01
_LOG_LIFE_NS = 2_500_000_000
_FROZEN_S = 5.0  # a moving vehicle's log does not read just the same for longer
_CLEAR_SIGMAS = 4.0
_SLIP_SHARE = 0.035  # slip that comes and goes adds up like this share of noise in each second
_STUCK_M_S2 = 0.02  # a tilt that should change a reading by this shows a stuck axis; no step of a sensor is larger


class Speed(NamedTuple):
    """The log's word over a stride, in the IMU's axes."""

    cells_m_s: Floats
    variance_m2_s2: float  # of their mean
    held_m_s: Floats  # it changes only when the speed clearly has, or noise would pass for evidence of the log's scale
    change_m_s: float  # of that, in this stride
    is_frozen: bool
    is_oriented: bool  # otherwise it tells only whether the speed is steady


class Motion(NamedTuple):
    stride: Stride
    headings_rad: Floats  # at the cells' edges, anticlockwise since the stride's start
    sway_m_s: float  # on each axis
    speed: Speed | None


class Vehicle:
    def __init__(self, imu_to_itrs: Floats) -> None:
        self._first = imu_to_itrs  # headings are counted from a fixed attitude, or rocking would make them drift
        self._blocks: deque[Floats] = deque(maxlen=_WINDOW_STRIDES)
        self._held, self._same_s, self._scatter_m2_s2 = np.zeros(3), 0.0, 0.0
        self._heading_rad = self._least_rad = self._most_rad = 0.0

    @property
    def turned_rad(self) -> float:
        return self._most_rad - self._least_rad

    def motion(self, stride: Stride, itrs_to_level: Floats, speeds: Samples) -> Motion:
        turns = itrs_to_level @ stride.imu_to_itrs @ (itrs_to_level @ self._first).T
        headings = np.unwrap(np.arctan2(turns[:, 1, 0] - turns[:, 0, 1], turns[:, 0, 0] + turns[:, 1, 1]))
        self._heading_rad += headings[-1] - headings[0]
        self._least_rad, self._most_rad = (
            min(self._least_rad, self._heading_rad),
            max(self._most_rad, self._heading_rad),
        )
        sway_m_s = self._sway_m_s(stride, itrs_to_level, (headings[1:] + headings[:-1]) / 2)
        return Motion(stride, headings - headings[0], sway_m_s, self._speed(stride, speeds, sway_m_s))

    def _sway_m_s(self, stride: Stride, itrs_to_level: Floats, headings_rad: Floats) -> float:
        """The force of a steady motion is constant in the Earth's axes, in the IMU's or in those of the heading."""
        world = ((stride.imu_to_itrs[1:] + stride.imu_to_itrs[:-1]) @ stride.forces_m_s2[..., None])[..., 0] / 2
        x, y, z = itrs_to_level @ world.T
        ahead = (x + 1j * y) * np.exp(-1j * headings_rad)
        forces = np.array([world, stride.forces_m_s2, np.column_stack([ahead.real, ahead.imag, z])])
        self._blocks.append(forces.reshape(3, _BLOCKS, -1, 3).mean(axis=2))
        spread = float(np.concatenate(self._blocks, axis=1).var(axis=1, ddof=1).sum(axis=1).min())
        excess = max(spread - _NOISE_MARGIN * 3 * stride.force_m2_s3 * _BLOCKS / stride.length_s, 0)
        return SWAY_S * math.sqrt(excess / 2) * max(_WHOLE_SWAY_S / (len(self._blocks) * stride.length_s), 1)

    def _speed(self, stride: Stride, speeds: Samples, sway_m_s: float) -> Speed | None:
        """A row of `speeds` is a velocity, its stated variance, and whether its direction is known."""
        life_s = _LOG_LIFE_NS * 1e-9
        times_s, rows = speeds.between(stride.start_ns - _LOG_LIFE_NS, stride.end_ns + _LOG_LIFE_NS // 10)
        times_s = times_s - life_s
        if len(rows) < 2 or times_s[-1] < stride.length_s - life_s or times_s[0] > stride.length_s / 2:
            return None
        at_s = (np.arange(CELLS) + 0.5) * stride.length_s / CELLS
        cells = np.array([np.interp(at_s, times_s, axis) for axis in rows[:, :3].T]).T
        # Drivers often state no variance, or a token one.
        scatter = float(np.square(np.diff(rows[:, :3], axis=0)).sum(axis=1).mean()) / 2
        self._scatter_m2_s2 += (scatter - self._scatter_m2_s2) * (0.2 if self._scatter_m2_s2 else 1)
        period_s = max(times_s[-1] - times_s[0], 1e-3) / (len(rows) - 1)
        variance = max(float(rows[-1, 3]), self._scatter_m2_s2) * period_s / stride.length_s
        mean, before, clear_m_s = cells.mean(axis=0), self._held, _CLEAR_SIGMAS * math.sqrt(variance)
        if math.hypot(*mean) <= clear_m_s:
            self._held = np.zeros(3)
        elif math.dist(mean, before) > clear_m_s:
            self._held = mean
        self._same_s = 0.0 if scatter else self._same_s + stride.length_s
        variance += _SLIP_SHARE**2 * float(self._held @ self._held) / stride.length_s
        if sway_m_s < _QUIET_M_S and not self._held.any():  # at rest, the log has only noise to add
            cells, variance = 0 * cells, 0.0
        is_frozen, is_oriented = self._same_s + life_s > _FROZEN_S, bool(rows[:, 4].all())
        return Speed(cells, variance, self._held, math.dist(self._held, before), is_frozen, is_oriented)


def is_stuck(stride: Stride) -> bool:
    """Whether an axis of the accelerometer stood still while the IMU tilted."""
    if not stride.stuck.any():
        return False
    expected = (stride.imu_to_itrs[0] @ stride.forces_m_s2[0]) @ stride.imu_to_itrs
    return bool((np.ptp(expected, axis=0) * stride.stuck).max() > _STUCK_M_S2)
