"""The track with hindsight, by Rauch, Tung and Striebel's backward pass over the filter's steps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats
from .filter import POSITION, Reckoning, moved
from .position import Fix, Height

_LAG_STEPS = 600  # every fix gains from at least so many later steps, and twice as many are kept: 30 MB
_LINEAR_M = 100_000.0  # a step that was taken further from the truth is no guide to it, nor are those before


class _Step(NamedTuple):
    stamp_ns: int
    height: Height
    itrs_to_level: Floats
    covariance: Floats
    # What this step's measurements changed, and the gain that hands that to the step before.
    correction: Floats
    shrinkage: Floats
    gain: Floats | None


class Track:
    def __init__(self) -> None:
        self._steps: list[_Step] = []
        self._final: list[Fix] = []
        self._end: Floats = np.empty(0)

    def add(self, stamp_ns: int, height: Height, predicted: Reckoning, updated: Reckoning, best: Reckoning) -> None:
        """`predicted` follows from the last step's state by its `transition`. `best` is what the fix is made from."""
        self._end = best.mean - updated.mean
        gain = None
        if self._steps:
            sigmas = np.sqrt(predicted.covariance.diagonal() + 1e-30)[:, None]  # metres beside parts in a thousand
            scaled = predicted.covariance / sigmas / sigmas.T + 1e-13 * np.eye(len(sigmas))
            gain = (np.linalg.solve(scaled, predicted.transition @ self._steps[-1].covariance / sigmas) / sigmas).T
        changes = updated.mean - predicted.mean, updated.covariance - predicted.covariance
        self._steps.append(_Step(stamp_ns, height, updated.centred().itrs_to_level, updated.covariance, *changes, gain))
        if len(self._steps) == 2 * _LAG_STEPS:
            self._final += self._smoothed()[:-_LAG_STEPS]
            del self._steps[:_LAG_STEPS]

    def cut(self, spoiled_steps: float = 0) -> None:
        """The next step does not follow from the last, and so many of the latest must not inform the others."""
        if spoiled_steps:
            self._steps, self._end = self._steps[: int(max(len(self._steps) - spoiled_steps, 0))], 0 * self._end
        self._final, self._steps = self.fixes(), []

    def fixes(self) -> list[Fix]:
        return self._final + self._smoothed()

    def _smoothed(self) -> list[Fix]:
        fixes: list[Fix] = []
        # What hindsight adds to a step's mean and covariance.
        mean, covariance = self._end, np.zeros((len(self._end),) * 2)
        for step in reversed(self._steps):
            if math.hypot(*mean[POSITION]) > _LINEAR_M:
                break
            level_m2 = (step.covariance + covariance)[POSITION, POSITION]
            fixes.append(Fix.of(step.stamp_ns, moved(step.itrs_to_level, mean[POSITION]), level_m2, step.height))
            if (gain := step.gain) is not None:
                mean, covariance = gain @ (mean + step.correction), gain @ (covariance + step.shrinkage) @ gain.T
        return fixes[::-1]
