"""The lenses that a blind search tries.

A pattern's shape hardly depends on the focal length, so a few guesses cover every lens. Wide ones differ in their
perspective, which matters little near the centre: the patterns are taken there, and a match grows outwards.
Where a field of view is stated, fisheyes and telescopes are tried only if it is within a factor of two of theirs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

from ...camera.model import Camera, bent, bent_terms

_CENTRE_RAD = math.radians(32)  # a guess that is a third off then bends a pattern by about 2%
_PLAUSIBLE = 2.0  # a stated field of view is not off by more than this factor


@dataclass(frozen=True)
class Guess:
    fov_deg: float
    least_deg: float
    most_deg: float
    index_deg: float | None  # the field of view whose index serves; None for that of every scale
    k1: float | None = None  # of an `equidistant` lens, whose angles are across the longer side; None for a pinhole

    def suits(self, camera: Camera) -> bool:
        return self.least_deg / _PLAUSIBLE < camera.fov_deg < self.most_deg * _PLAUSIBLE


@dataclass(frozen=True)
class Guessed:
    """A guess, for one size of image."""

    camera: Camera
    focal_range_px: tuple[float, float]
    within_px: float
    indexed: Camera | None


TELESCOPE = Guess(2, 0.7, 5, 2)
NARROW = Guess(18, 4, 80, None)
WIDE = (Guess(45, 28, 80, 28), Guess(66, 28, 80, 28))
# The last is a fisheye's circle in a frame of 16:9.
FISHEYES = (
    Guess(90, 60, 135, 60, k1=0.05),
    Guess(100, 66, 130, 60, k1=0.24),
    Guess(140, 95, 210, 60, k1=0.0),
    Guess(200, 135, 300, 60, k1=0.0),
    Guess(290, 195, 400, 60, k1=0.0),
)


@lru_cache(maxsize=32)
def guessed(guess: Guess, size: tuple[int, int]) -> Guessed:
    def camera(fov_deg: float) -> Camera:
        if guess.k1 is None:
            return Camera.from_fov(fov_deg, *size)
        focal_px = bent(fov_deg, max(size), 1, guess.k1).fx
        centre = (size[0] - 1) / 2, (size[1] - 1) / 2
        return Camera(*size, focal_px, focal_px, *centre, bent_terms(guess.k1), "equidistant")

    likely = camera(guess.fov_deg)
    return Guessed(
        likely,
        (camera(guess.most_deg).fy, camera(guess.least_deg).fy),
        math.inf if guess.k1 is None else likely.fy * _CENTRE_RAD,
        Camera.from_fov(guess.index_deg, *size) if guess.index_deg else None,
    )
