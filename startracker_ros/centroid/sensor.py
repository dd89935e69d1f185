"""What is known of the sensor's defects: a dark frame, a mask and learned hot pixels."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Pixels
from ..errors import InputError
from ..kernels.frame import Frame
from ..solution import Solution
from .frames import grey
from .hot_pixels import HotPixels


class Sensor:
    def __init__(self, dark: Pixels | None, mask: Pixels | None) -> None:
        """`mask` is black where the frame must be ignored."""
        self.hot = HotPixels()
        self._dark = None if dark is None else dark.astype(np.float32)
        self._mask = None if mask is None else np.asarray(~(mask > 0), np.uint8)
        self._ignored: Pixels | None = self._mask
        self._shape: tuple[int, ...] = ()

    def frame(self, image: ArrayLike, *, learned: bool) -> Frame:
        """`learned` also hides the hot pixels found so far."""
        pixels = grey(image)
        for name, known in (("dark frame", self._dark), ("mask", self._mask)):
            if known is not None and known.shape != pixels.shape:
                raise InputError(
                    f"the {name} is {known.shape[1]}x{known.shape[0]} but the image is "
                    f"{pixels.shape[1]}x{pixels.shape[0]}; give one of the image's size"
                )
        if learned and pixels.shape != self._shape:
            self.hot, self._ignored, self._shape = HotPixels(), self._mask, pixels.shape
        return Frame(pixels, self._dark, self._ignored if learned else self._mask)

    def learn(self, frame: Frame, solution: Solution, stamp_ns: int) -> None:
        if self.hot.watch(frame.image, solution, stamp_ns):
            self._ignored = np.zeros(self._shape, np.uint8) if self._mask is None else self._mask.copy()
            self._ignored.flat[self.hot.pixels] = 1
