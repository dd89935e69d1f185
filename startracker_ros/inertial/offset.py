"""Estimate the time offset between the IMU and the camera.

1. For every offset on a grid, take the gyro's turn between two frames, and split it into a slow and a fast part.
2. Fit the stars' turns with the fast part, a bias, and as much of the slow part as helps. The gyro's noise is nearly
   all in the slow part, and would drown a fast vibration, of which an exposure's mean keeps little.
3. Move to the offset that fits clearly best. Steady motion fits every offset alike and is left out of the sums, so
   the estimate holds through it.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..arrays import Floats
from .rates import Rates
from .steps import Step

REACH_S = 0.2
_GRID_S = 0.001
_SHIFTS = round(REACH_S / _GRID_S)
_SLOW_SHIFTS = 20  # the slow part is the mean over this many each way, which keeps what is under about 12 Hz
_MEMORY = 0.998  # per step: clocks drift


class OffsetEstimator:
    def __init__(self, rates: Rates) -> None:
        self._rates, self._centre_s = rates, rates.offset_s
        self._waiting: deque[Step] = deque(maxlen=64)
        # By axis and offset, weighted sums of products of the error, the slow part and the duration.
        self._sums = np.zeros((5, 3, 2 * _SHIFTS + 1))
        self._weights = np.zeros((3, 1))
        self._steps = 0.0
        self.sigma_s = 0.0  # zero until the given offset has been rejected

    def add(self, step: Step) -> float | None:
        """A better offset than the one in use, if there is one."""
        self._waiting.append(step)
        margin_s, learned = REACH_S + _SLOW_SHIFTS * _GRID_S + step.exposure_s / 2, False
        while self._waiting:
            step = self._waiting[0]
            if step.start_ns + (step.duration_s + margin_s + self._centre_s) * 1e9 > self._rates.gyro.newest_ns:
                break
            learned |= self._weigh(self._waiting.popleft(), margin_s)
        return self._best(step.duration_s) if learned and self._steps > 8 else None

    def _weigh(self, step: Step, margin_s: float) -> bool:
        rates = self._rates
        origin_ns = step.start_ns + round((self._centre_s - rates.offset_s) * 1e9)
        spline = rates.spline(origin_ns, -margin_s, step.duration_s + margin_s)
        if rates.has_gap(spline):
            return False
        turns = spline.mean_turns(0.0, step.duration_s, step.exposure_s, _GRID_S, _SHIFTS + _SLOW_SHIFTS).T.copy()
        weights = 1 / (step.variance_rad2 + rates.walk_rad2_s * step.duration_s)
        slope_noise_rad2 = 2 * rates.walk_rad2_s / max(step.exposure_s, rates.period_s) * _GRID_S**2
        # Noise alone gives up to 3 by either measure. Slow motion shows in the first, and fast in the second.
        if turns.var(axis=1) @ weights < 9 and np.diff(turns).var(axis=1).sum() < 9 * slope_noise_rad2:
            return False
        running = np.cumsum(turns, axis=1)
        width = 2 * _SLOW_SHIFTS
        slow = (running[:, width:] - running[:, :-width] + turns[:, :-width]) / (width + 1)
        error, weights = turns[:, _SLOW_SHIFTS:-_SLOW_SHIFTS] - step.turn_rad[:, None], weights[:, None]
        self._sums *= _MEMORY
        self._sums += weights * [error**2, error * slow, slow**2, error * step.duration_s, slow * step.duration_s]
        self._weights = _MEMORY * self._weights + weights * step.duration_s**2
        self._steps = _MEMORY * self._steps + 1
        return True

    def _misfits(self) -> tuple[Floats, Floats]:
        """By axis and offset: the squared errors with the whole turn, and with the best share of its slow part."""
        squares, products, slow_squares, error_sums, slow_sums = self._sums
        squares = squares - error_sums**2 / self._weights
        products = products - error_sums * slow_sums / self._weights
        slow_squares = slow_squares - slow_sums**2 / self._weights
        dropped = np.clip(products / np.maximum(slow_squares, 1e-9), 0, 1)
        left = squares - dropped * (2 * products - dropped * slow_squares)
        return squares, np.maximum(left, 1e-9)

    def _best(self, interval_s: float) -> float | None:
        (whole, left), freedom = self._misfits(), 3 * self._steps - 7
        # Each axis has a noise of its own, and this is twice the negative log-likelihood.
        chi2, cost = whole.sum(axis=0), freedom / 3 * np.log(left).sum(axis=0)
        grid_s = self._centre_s + _GRID_S * np.arange(-_SHIFTS, _SHIFTS + 1)
        # No offset explains a gyro that is wrong in other ways.
        typical = float(np.median(chi2))
        if chi2[cost.argmin()] > min(0.2 * typical + 2 * freedom, max(0.7 * typical, 1.2 * freedom)):
            return None
        # Distant offsets see different noise, so chance separates their sums by more.
        moves_s = np.abs(grid_s - self._rates.offset_s)
        margins = 16 + 4 * np.sqrt(freedom * np.minimum(moves_s / interval_s, 1))
        # Periodic motion fits again a period later: of the minima that are as good as the best, take the nearest.
        minima = 1 + np.flatnonzero((cost[1:-1] <= cost[:-2]) & (cost[1:-1] < cost[2:]))
        minima = minima[cost[minima] < cost.min() + margins[cost.argmin()]]
        if not len(minima):
            return None
        at = minima[moves_s[minima].argmin()]
        # The squares are a parabola near their minimum; their logarithm is not.
        before, after = freedom / 3 * (left[:, [at - 1, at + 1]] / left[:, at, None] - 1).sum(axis=0)
        gain = np.interp(self._rates.offset_s, grid_s, cost) - cost[at]
        sigma_s = _GRID_S * math.sqrt(2 / (before + after))
        if not (gain > margins[at] or (self.sigma_s and moves_s[at] < 3 * self.sigma_s + _GRID_S)):
            return None
        self.sigma_s = sigma_s
        return float(grid_s[at] + _GRID_S * (before - after) / (2 * (before + after)))
