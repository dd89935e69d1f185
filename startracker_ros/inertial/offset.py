"""Estimate the time offset between the IMU and the camera.

For every offset on a grid, sum how badly the gyro's turns between frames fit the stars', with the best bias for that
offset. Steady motion fits every offset alike and is left out of the sums, so the estimate holds through it.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from .rates import Rates
from .steps import Step

REACH_S = 0.2
_GRID_S = 0.001
_SHIFTS = round(REACH_S / _GRID_S)
_MEMORY = 0.998  # per step: clocks drift


class OffsetEstimator:
    def __init__(self, rates: Rates) -> None:
        self._rates, self._centre_s = rates, rates.offset_s
        self._waiting: deque[Step] = deque(maxlen=64)
        self._squares = np.zeros(2 * _SHIFTS + 1)
        self._products = np.zeros((2 * _SHIFTS + 1, 3))
        self._weights = np.zeros(3)
        self._steps = 0.0
        self.sigma_s = 0.0  # zero until the given offset has been rejected

    def add(self, step: Step) -> float | None:
        """A better offset than the one in use, if there is one."""
        self._waiting.append(step)
        margin_s, learned = REACH_S + step.exposure_s / 2, False
        while self._waiting:
            step = self._waiting[0]
            if step.start_ns + (step.duration_s + margin_s + self._centre_s) * 1e9 > self._rates.gyro.newest_ns:
                break
            learned |= self._weigh(self._waiting.popleft(), margin_s)
        return self._best(step.duration_s) if learned and self._steps > 4 else None

    def _weigh(self, step: Step, margin_s: float) -> bool:
        rates = self._rates
        origin_ns = step.start_ns + round((self._centre_s - rates.offset_s) * 1e9)
        spline = rates.spline(origin_ns, -margin_s, step.duration_s + margin_s)
        if rates.has_gap(spline):
            return False
        turns = spline.mean_turns(0.0, step.duration_s, step.exposure_s, _GRID_S, _SHIFTS)
        weights = 1 / (step.variance_rad2 + rates.walk_rad2_s * step.duration_s)
        if turns.var(axis=0) @ weights < 9:  # noise alone gives up to 3
            return False
        errors = turns - step.turn_rad
        self._squares = _MEMORY * self._squares + errors**2 @ weights
        self._products = _MEMORY * self._products + errors * (weights * step.duration_s)
        self._weights = _MEMORY * self._weights + weights * step.duration_s**2
        self._steps = _MEMORY * self._steps + 1
        return True

    def _best(self, interval_s: float) -> float | None:
        cost = self._squares - self._products**2 @ (1 / self._weights)
        freedom = 3 * self._steps - 4
        grid_s = self._centre_s + _GRID_S * np.arange(-_SHIFTS, _SHIFTS + 1)
        # No offset explains a gyro that is wrong in other ways.
        if cost.min() > 0.2 * np.median(cost) + 2 * freedom or cost.min() > 0.7 * np.median(cost):
            return None
        cost /= max(cost.min() / freedom, 0.5)
        # Distant offsets see different noise, so chance separates their sums by more.
        moves_s = np.abs(grid_s - self._rates.offset_s)
        margins = 16 + 4 * np.sqrt(freedom * np.minimum(moves_s / interval_s, 1))
        # Periodic motion fits again a period later: of the minima that are as good as the best, take the nearest.
        minima = 1 + np.flatnonzero((cost[1:-1] <= cost[:-2]) & (cost[1:-1] < cost[2:]))
        minima = minima[cost[minima] < cost.min() + margins[cost.argmin()]]
        if not len(minima):
            return None
        at = minima[moves_s[minima].argmin()]
        curvature = cost[at - 1] - 2 * cost[at] + cost[at + 1]
        gain = np.interp(self._rates.offset_s, grid_s, cost) - cost[at]
        sigma_s = _GRID_S * math.sqrt(2 / curvature)
        if not (gain > margins[at] or (self.sigma_s and moves_s[at] < 3 * self.sigma_s + _GRID_S)):
            return None
        self.sigma_s = sigma_s
        return float(grid_s[at] + _GRID_S * (cost[at - 1] - cost[at + 1]) / (2 * curvature))
