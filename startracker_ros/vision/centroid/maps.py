"""Whole-frame maps for the searches that go deeper than the first pass: background, noise and peaks."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from ...kernels.frame import Frame
from ...kernels.maps import remove_bands
from ...support.arrays import Floats, Ints, Pixels

_CELL_PX = 8


class Peaks(NamedTuple):
    """Of a filtered frame, the clearest first."""

    xy: Floats
    flux: Floats  # the filter's response


def _shrunk(image: Pixels, factor: int) -> Pixels:
    """Means of blocks, of which the last may be short."""
    below, right = -image.shape[0] % factor, -image.shape[1] % factor
    padded = cv2.copyMakeBorder(image, 0, below, 0, right, cv2.BORDER_REFLECT) if below or right else image
    return cv2.resize(padded, (padded.shape[1] // factor, padded.shape[0] // factor), interpolation=cv2.INTER_AREA)


def _grown(coarse: Pixels, factor: int, like: Pixels) -> Pixels:
    return cv2.resize(coarse, None, fx=factor, fy=factor)[: like.shape[0], : like.shape[1]]


def flattened(frame: Frame) -> Pixels:
    """The frame less its background and its row and column banding, in units of its noise. Unusable pixels are 0."""
    image = frame.floats(0, 0, frame.width, frame.height)
    whole = frame.image.dtype.kind == "u" and frame.ignored is None and frame.dark is None
    if whole or (usable := np.abs(image) < 1e30).all():
        image -= _grown(cv2.medianBlur(_shrunk(image, _CELL_PX), 5), _CELL_PX, image)
    else:
        image[~usable] = 0
        share = _shrunk(usable.astype(np.float32), _CELL_PX)
        coarse = _shrunk(image, _CELL_PX)
        # Cells without pixels take their neighbours' level, so that a mask's edge makes no ridge.
        around = cv2.blur(coarse, (9, 9)) / np.maximum(cv2.blur(share, (9, 9)), 1e-6)
        coarse = np.where(share > 0.1, coarse / np.maximum(share, 0.1), around)
        image -= _grown(cv2.medianBlur(coarse, 5), _CELL_PX, image)
        image *= usable
    sample = np.abs(image[:: 1 + image.shape[0] // 128, :: 1 + image.shape[1] // 128])
    scale = float(np.percentile(sample, 75)) or float(sample.mean()) or 1.0
    if frame.image.dtype.kind == "u":
        scale = max(scale, 0.3)
    remove_bands(image, scale)
    return image


def binned(image: Pixels, factor: int) -> Pixels:
    return image if factor == 1 else _shrunk(image, factor)


def local_noise(filtered: Pixels) -> Pixels:
    """The scatter of a zero-mean map around each pixel. Scenery and its edges count as noise; stars do not."""
    coarse = cv2.medianBlur(_shrunk(np.abs(filtered), _CELL_PX), 5)
    coarse = cv2.blur(coarse, (3, 3)) * np.float32(1.3)
    # A black level clipped to zero leaves stretches with no scatter at all.
    least = max(0.7 * float(np.median(coarse)), 0.3 * float(coarse.mean()), 1e-3)
    return _grown(np.maximum(coarse, least), _CELL_PX, filtered)


def peaks(filtered: Pixels, noise: Pixels, least_snr: float, most: int) -> tuple[Ints, Ints]:
    """Columns and rows of the most significant local maxima, off the border."""
    found = (filtered > least_snr * noise) & (filtered >= cv2.dilate(filtered, np.ones((5, 5), np.uint8)))
    found[[0, -1]] = found[:, [0, -1]] = False
    y, x = np.divmod(np.flatnonzero(found), filtered.shape[1])
    order = np.argsort(-filtered[y, x] / noise[y, x], kind="stable")[:most]
    return x[order], y[order]


def vertices(filtered: Pixels, x: Ints, y: Ints) -> Floats:
    """(n, 2): where a parabola through each peak and its neighbours tops out."""
    before = np.column_stack([filtered[y, x - 1], filtered[y - 1, x]]).astype(float)
    after = np.column_stack([filtered[y, x + 1], filtered[y + 1, x]]).astype(float)
    curvature = np.maximum(2 * filtered[y, x][:, None] - before - after, 1e-12)
    return np.asarray(np.column_stack([x, y]) + (after - before) / (2 * curvature))
