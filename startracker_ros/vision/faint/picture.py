"""A running stack to look at. It costs nothing unless it is asked for."""

from __future__ import annotations

import numpy as np

from ...kernels.frame import Frame
from ...kernels.geometry import rotvec_of_matrix
from ...kernels.values import Lens
from ...support.arrays import Floats, Pixels
from .warp import warped

_FRAMES = 24  # that it remembers
_REBASE_PX = 16  # each redrawing blurs it a little, so it moves to a new attitude only this often


class Picture:
    def __init__(self, lens: Lens) -> None:
        self._lens, self._frames = lens, 0
        self._mean: tuple[Pixels, Floats] | None = None  # and its attitude

    def with_frame(self, frame: Frame, matrix_camera_to_icrs: Floats) -> Pixels:
        """The stack, as seen at this frame's attitude."""
        lens, pixels = self._lens, frame.floats(0, 0, frame.width, frame.height)
        level = float(np.nanmedian(pixels[::7, ::7]))
        pixels = np.nan_to_num(pixels - level)
        mean, matrix = self._mean or (pixels, matrix_camera_to_icrs)
        self._frames = min(self._frames + 1, _FRAMES)
        mean = mean + (warped(pixels, lens, lens, matrix_camera_to_icrs.T @ matrix) - mean) / np.float32(self._frames)
        shown = warped(mean, lens, lens, turn := matrix.T @ matrix_camera_to_icrs)
        moved = np.abs(rotvec_of_matrix(turn)).max() * lens.fy > _REBASE_PX
        self._mean = (shown, matrix_camera_to_icrs) if moved else (mean, matrix)
        return shown + np.float32(level)
