"""From any array of pixels to the frame that the kernels read."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Pixels
from ...support.errors import InputError

MOST_PIXELS = 120_000_000
_NATIVE = (np.dtype(np.uint16), np.dtype(np.uint8), np.dtype(np.float32))


def check_size(width: int, height: int) -> None:
    if width * height > MOST_PIXELS:
        raise InputError(f"{width}x{height} is over the limit of {MOST_PIXELS // 10**6} megapixels; bin or crop it")


def grey(image: ArrayLike) -> Pixels:
    """A two-dimensional uint8, uint16 or float32 array with contiguous rows. One that already is, is not copied."""
    pixels = np.asarray(image)
    if (
        pixels.dtype.kind not in "buif"
        or not pixels.size
        or not (pixels.ndim == 2 or (pixels.ndim == 3 and pixels.shape[2] <= 4))
    ):
        raise InputError(
            f"{pixels.dtype} of shape {pixels.shape} is no image; give numbers as (rows, columns[, channels])"
        )
    check_size(pixels.shape[1], pixels.shape[0])
    if pixels.ndim == 3:
        return _sum_of_colours(pixels) if pixels.shape[2] >= 3 else grey(pixels[..., 0])
    if pixels.dtype in _NATIVE:
        return pixels if pixels.strides[1] == pixels.itemsize and pixels.flags.aligned else pixels.copy(order="C")
    if pixels.dtype.kind in "bu" and pixels.itemsize <= 2:
        return pixels.astype(np.uint16, order="C")
    with np.errstate(over="ignore"):
        return pixels.astype(np.float32, order="C")


def _sum_of_colours(pixels: Pixels) -> Pixels:
    # Equal weights suit stars of every colour, and either channel order.
    with np.errstate(over="ignore", invalid="ignore"):
        total: Pixels = pixels[..., 0].astype(np.uint16 if pixels.dtype == np.uint8 else np.float32, order="C")
        total += pixels[..., 1]
        total += pixels[..., 2]
    return total
