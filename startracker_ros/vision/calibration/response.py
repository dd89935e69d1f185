"""Whether a camera's pixels are linear in light, or have the gamma of JPEG and video. The stars' brightness tells."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...solution import Solution, star_snrs

VIDEO_GAMMA = 2.2
_LEAST_SNR = 8  # fainter stars are found only when noise adds to them
_LEAST_STARS = 10
_LINEAR = 0.12  # colours and the PSF's wings move a linear camera's slope by less than this
_PAUSE_FRAMES = 20
_TO_OVERRULE = 5  # trials, against a gamma that has fitted; patchy cloud bends the slope too, but passes


class _Slope(NamedTuple):
    """Of the measured magnitudes with the catalog's."""

    value: float
    sigma: float


class Response:
    def __init__(self) -> None:
        self._wait_frames = self._confirmed = 0

    def better_gamma(self, gamma: float, solution: Solution, refitted: Callable[[float], Solution | None]) -> float:
        """From a frame that was read with `gamma`. If its stars are out of proportion, the other one is tried."""
        self._wait_frames -= 1
        if self._wait_frames > 0 or (slope := _slope(solution)) is None:
            return gamma
        too_flat = (1 - slope.value) * (1 if gamma == 1 else -1)
        if too_flat < _LINEAR + 2 * slope.sigma:
            if too_flat + 2 * slope.sigma < 2 * _LINEAR:
                self._wait_frames, self._confirmed = _PAUSE_FRAMES, _TO_OVERRULE
            return gamma
        other, self._wait_frames = VIDEO_GAMMA if gamma == 1 else 1.0, _PAUSE_FRAMES
        tried = (again := refitted(other)) and _slope(again)
        if not (tried and abs(tried.value - 1) < too_flat / 2):
            return gamma
        self._confirmed -= 1
        return other if self._confirmed <= 0 else gamma


def _slope(solution: Solution) -> _Slope | None:
    clear = star_snrs(solution) > _LEAST_SNR
    if clear.sum() < _LEAST_STARS:
        return None
    known, seen = solution.stars.magnitudes[clear], -2.5 * np.log10(solution.stars.flux[clear])
    known, seen = known - known.mean(), seen - seen.mean()
    spread = float(known @ known) + 1e-9
    slope = float(known @ seen) / spread
    return _Slope(slope, math.sqrt(float(np.mean((seen - slope * known) ** 2)) / spread))
