"""Learn hot pixels: they are the spikes that stay put while the stars move."""

from __future__ import annotations

import numpy as np

from ...kernels.frame import Frame
from ...kernels.spikes import spikes
from ...solution import Solution
from ...support.arrays import Floats

_MOVE_PX = 6.0  # the stars must have moved this far between two surveys
_SURE = 3  # sightings
_MOST_SPIKES = 20_000


class HotPixels:
    def __init__(self) -> None:
        self.pixels = np.empty(0, np.intp)  # flat indexes of the pixels to ignore
        self._sightings = np.empty(0, np.intp)  # a flat index for each sighting that still counts
        self._boresight: Floats | None = None
        self._surveys = 0
        self._next_ns = 0

    def watch(self, frame: Frame, solution: Solution, stamp_ns: int) -> bool:
        """Survey a solved frame now and then. Returns whether `pixels` changed."""
        if stamp_ns < self._next_ns or solution.matrix_camera_to_icrs is None or solution.camera is None:
            return False
        boresight = solution.matrix_camera_to_icrs[:, 2]
        # A survey reads the whole frame, so they thin out once the list is known.
        self._next_ns = stamp_ns + (2 + min(self._surveys, 10) ** 2) * 250_000_000
        if self._boresight is not None and np.linalg.norm(boresight - self._boresight) * solution.camera.fx < _MOVE_PX:
            return False
        self._boresight, self._surveys = boresight, self._surveys + 1
        found = spikes(frame, 5 * solution.noise_counts, _MOST_SPIKES)
        # A pixel gains a sighting when seen and loses one when not, so one that cools is forgotten.
        known, counts = np.unique(self._sightings, return_counts=True)
        counts = np.minimum(counts - ~np.isin(known, found), _SURE + 2)
        self._sightings = np.concatenate([np.repeat(known, counts), found])
        known, counts = np.unique(self._sightings, return_counts=True)
        before, self.pixels = self.pixels, known[counts >= _SURE]
        return not np.array_equal(before, self.pixels)

    def restart_clock(self) -> None:
        self._next_ns = 0
