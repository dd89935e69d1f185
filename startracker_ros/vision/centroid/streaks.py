"""Find stars along their blur: the predicted path is the matched filter.

The path changes over the frame when the camera rolls, so each tile has its own filter. A streak leaves a ridge twice
its length in the filtered map; each star's ridge is subtracted from the peaks below it.
"""

from __future__ import annotations

import math

import cv2
import numpy as np
from numpy.typing import NDArray

from ...kernels.blur import Blur
from ...kernels.maps import sum_along
from ...kernels.values import Lens
from ...support.arrays import Floats, Pixels
from .maps import Peaks, binned, peaks, vertices

MOST_SPOTS = 120
_LEAST_SNR = 5.0
_STAR_PX = 0.85  # with the rounding of the path to pixels, a usual star's sigma
_RIDGE_MARGIN_PX = 12
_NOISE_SAMPLES = 2500  # of a tile, which give its noise to 2.5%


def streak_spots(flat: Pixels, blur: Blur, lens: Lens) -> Peaks:
    """Positions are the streaks' centres of light."""
    length_px = blur.sweep_rad * lens.fy
    factor = 1 + int(length_px > 40) + int(length_px / 200)
    image = binned(flat, factor)
    height, width = image.shape
    # Roll and perspective both bend the path; keep a filter's ends within a pixel of the true ones.
    bend_px = (blur.roll_rad + blur.sweep_rad * max(flat.shape) / lens.fy / 3) * max(height, width)
    tiles = min(max(math.ceil(bend_px / 4), 1), 6, height, width)
    rows, columns = (np.linspace(0, size, tiles + 1).astype(int) for size in (height, width))
    stars, filtered, noise, ridges = _like_stars(image), np.empty_like(image), np.empty_like(image), {}
    for i, j in np.ndindex(tiles, tiles):
        top, bottom, left, right = rows[i], rows[i + 1], columns[j], columns[j + 1]
        centre = np.array([[left + right, top + bottom]]) * factor / 2
        offsets, weights = _steps(blur.offsets(lens, centre, 0.5 * factor)[0] / factor, max(height, width) // 2)
        sum_along(stars, offsets, weights, tile := filtered[top:bottom, left:right], left, top)
        step = max(math.isqrt(tile.size // _NOISE_SAMPLES), 3)
        noise[top:bottom, left:right] = max(1.48 * float(np.median(np.abs(tile[::step, ::step]))), 1e-6)
        ridges[i, j] = _ridge(offsets, weights)
    x, y = peaks(filtered, noise, _LEAST_SNR, 25 * MOST_SPOTS)
    remaining, threshold = filtered[y, x].astype(float), _LEAST_SNR * noise[y, x]
    kept: list[int] = []
    while len(kept) < MOST_SPOTS and (remaining > threshold).any():
        best = int(np.argmax(remaining - threshold))
        kept.append(best)
        ridge = ridges[
            int(np.searchsorted(rows, y[best], "right")) - 1, int(np.searchsorted(columns, x[best], "right")) - 1
        ]
        v, u = y - y[best] + ridge.shape[0] // 2, x - x[best] + ridge.shape[1] // 2
        near = (u >= 0) & (v >= 0) & (u < ridge.shape[1]) & (v < ridge.shape[0])
        remaining[near] -= 1.1 * remaining[best] * ridge[v[near], u[near]]
        remaining[best] = 0
    x, y = x[kept], y[kept]
    return Peaks((vertices(filtered, x, y) + 0.5) * factor - 0.5, filtered[y, x].astype(float))


def _like_stars(image: Pixels) -> Pixels:
    """Filtered with a star less its surroundings, so that glare gives no response."""
    smooth = cv2.GaussianBlur(image, (7, 7), _STAR_PX, borderType=cv2.BORDER_CONSTANT)
    return cv2.subtract(smooth, cv2.blur(smooth, (11, 11), borderType=cv2.BORDER_CONSTANT))


def _steps(path: Floats, most_px: int) -> tuple[NDArray[np.intc], Pixels]:
    """The pixels that a path visits, about its centre of light, and the share of the time that it spends on each."""
    x, y = np.rint(np.clip(path - path.mean(axis=0), -most_px, most_px)).astype(np.intc).T
    places, counts = np.unique(x + 1j * y, return_counts=True)
    return np.column_stack([places.real, places.imag]).astype(np.intc), (counts / len(path)).astype(np.float32)


def _ridge(offsets: NDArray[np.intc], weights: Pixels) -> Pixels:
    """What a streak leaves in the filtered map around its peak, as a share of that, and a little wider."""
    across, down = 2 * np.abs(offsets).max(axis=0) + _RIDGE_MARGIN_PX
    apart, width, height = offsets[:, None] - offsets, 2 * across + 1, 2 * down + 1
    places = (apart[..., 1] + down) * width + apart[..., 0] + across
    overlaps = np.bincount(places.ravel(), np.outer(weights, weights).ravel(), width * height)
    ridge = _like_stars(_like_stars(overlaps.reshape(height, width).astype(np.float32)))
    return np.asarray(cv2.dilate(ridge, np.ones((5, 5), np.uint8)) / ridge.max())
