"""Whether the wiggles that the gyro reports within an exposure are really in the stars.

An exposure's mean keeps little of a fast vibration, so a gyro with wrong axes or a wrong offset can foretell every
frame's attitude and still draw a false path. The stars' shapes tell: each frame measures by what share the drawn
wiggles are too large, which is about nothing for a true path, and a half or more for a false one.
"""

from __future__ import annotations

import math

_FIRST_CHANCE = 0.1  # that the path is false
_FALSE_EXCESS, _FALSE_SIGMA = 0.6, 0.25  # what a false path's excess is like
_TRUE_SIGMA = 0.06  # and a true one's, through an imperfect PSF
_FRAME_SIGMA = 0.15  # no single frame is trusted further
_MEMORY = 0.93
_RELENTING = 0.02  # of the log odds: a gyro gets a new trial after a hundred frames
_SURE = 0.999


class Credence:
    def __init__(self, first_chance: float = _FIRST_CHANCE) -> None:
        self._log_odds = math.log(first_chance / (1 - first_chance))
        self._sum = self._information = 0.0
        self.chance = first_chance

    def add(self, excess: float, information: float) -> None:
        weight = information / (1 + information * _FRAME_SIGMA**2)
        if weight < 0.1:  # a quiet frame neither teaches nor makes it forget
            return
        self._sum, self._information = _MEMORY * self._sum + weight * excess, _MEMORY * self._information + weight
        self._judge()

    def _judge(self) -> None:
        excess, variance = max(self._sum / (self._information + 1e-9), 0), 1 / (self._information + 1e-9)
        true, false = variance + _TRUE_SIGMA**2, variance + _FALSE_SIGMA**2
        log_ratio = (excess**2 / true - min(excess - _FALSE_EXCESS, 0) ** 2 / false + math.log(true / false)) / 2
        self.chance = 1 / (1 + math.exp(-min(self._log_odds + log_ratio, 50)))

    def relent(self) -> None:
        """Once a frame while the gyro is set aside, when the stars' shapes say nothing of it."""
        self._log_odds -= _RELENTING * (self._log_odds > -1)
        self._judge()

    @property
    def is_lost(self) -> bool:
        return self.chance > _SURE

    @property
    def false_share(self) -> float:
        """The chance of a false path that the sigmas allow for."""
        # Once many frames agree, what chance is left is that of the model, and no reason to widen every sigma.
        return self.chance * (self.chance > 0.02)
