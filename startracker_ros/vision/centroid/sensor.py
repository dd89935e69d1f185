"""What is known of the sensor's defects: a dark frame, a mask, learned hot pixels, hits, and its gamma."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.frame import Frame
from ...solution import Solution
from ...support.arrays import Pixels
from ...support.errors import InputError
from .frames import grey
from .hits import SHARPEST_PX, SOFTEST_PX, Hits, without_hits
from .hot_pixels import HotPixels
from .mosaic import levelled


class Sensor:
    def __init__(self, dark: Pixels | None, mask: Pixels | None, gamma: float = 1.0) -> None:
        """`mask` is black where the frame must be ignored."""
        self.gamma = self._stated_gamma = gamma
        self.hot, self.hits = HotPixels(), Hits()
        self._dark = None if dark is None else dark.astype(np.float32)
        self._linear_dark: dict[tuple[float, int], Pixels] = {}
        self._mask = None if mask is None else np.asarray(~(mask > 0), np.uint8)
        self._ignored: Pixels | None = self._mask
        self._shape: tuple[int, ...] = ()

    def frame(self, image: ArrayLike, *, learned: bool) -> Frame:
        """`learned` takes it as the next of the sequence, and hides the hot pixels found so far."""
        return self.hits.mended(self._linear(image, learned=True)) if learned else next(self.stills(image))

    def stills(self, image: ArrayLike) -> Iterator[Frame]:
        """The frames to search for an image that stands alone. A second has fewer hits, and perhaps fewer stars."""
        frame, tracks = without_hits(self._linear(image, learned=False), SHARPEST_PX)
        yield frame
        if tracks:
            yield without_hits(frame, SOFTEST_PX, expected=True)[0]

    def _linear(self, image: ArrayLike, *, learned: bool) -> Frame:
        pixels = grey(image)
        for name, known in (("dark frame", self._dark), ("mask", self._mask)):
            if known is not None and known.shape != pixels.shape:
                raise InputError(
                    f"the {name} is {known.shape[1]}x{known.shape[0]} but the image is "
                    f"{pixels.shape[1]}x{pixels.shape[0]}; give one of the image's size"
                )
        if learned and pixels.shape != self._shape:
            self.hot, self._ignored, self._shape = HotPixels(), self._mask, pixels.shape
        ignored, gamma = (self._ignored, self.gamma) if learned else (self._mask, self._stated_gamma)
        frame = self.with_gamma(pixels, ignored, gamma)
        return Frame(levelled(frame.floats(0, 0, frame.width, frame.height))) if frame.is_mosaic() else frame

    def with_gamma(self, pixels: Pixels, ignored: Pixels | None, gamma: float) -> Frame:
        """Floating-point pixels are always taken as linear."""
        if gamma == 1 or pixels.dtype.kind == "f":
            return Frame(pixels, self._dark, ignored)
        key, light = (gamma, pixels.itemsize), _light(gamma, pixels.itemsize)
        if self._dark is not None and key not in self._linear_dark:
            self._linear_dark[key] = np.interp(self._dark, np.arange(len(light)), light).astype(np.float32)
        return Frame(pixels, self._linear_dark.get(key), ignored, light)

    def learn(self, frame: Frame, solution: Solution, stamp_ns: int) -> None:
        self.hits.solved(solution.psf_sigma_px)
        if self.hot.watch(Frame(frame.image, light=frame.light), solution, stamp_ns):
            self._ignored = np.zeros(self._shape, np.uint8) if self._mask is None else self._mask.copy()
            self._ignored.flat[self.hot.pixels] = 1


@lru_cache(maxsize=4)
def _light(gamma: float, item_bytes: int) -> Pixels:
    """White stays 255, where it is known as saturated. In two bytes it is the sum of three colours."""
    white = 255 if item_bytes == 1 else 3 * 255
    return (255 * (np.arange(256**item_bytes) / white) ** gamma).astype(np.float32)
