"""Find stars along their blur: the predicted path is the matched filter.

The path changes over the frame when the camera rolls, so each tile has its own filter. A streak leaves a ridge twice
its length in the filtered map; each star's ridge is subtracted from the peaks below it.
"""

from __future__ import annotations

import math

import cv2
import numpy as np

from ..arrays import Floats, Pixels
from ..kernels.blur import Blur
from ..kernels.values import Lens
from .maps import Peaks, binned, peaks, vertices

MOST_SPOTS = 120
_LEAST_SNR = 5.0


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
    filtered, noise, ridges = np.empty_like(image), np.empty_like(image), {}
    for i, j in np.ndindex(tiles, tiles):
        top, bottom, left, right = rows[i], rows[i + 1], columns[j], columns[j + 1]
        centre = np.array([[left + right, top + bottom]]) * factor / 2
        kernel = _kernel(blur.offsets(lens, centre, 0.5 * factor)[0] / factor, max(height, width) // 2)
        down, across = kernel.shape[0] // 2, kernel.shape[1] // 2
        y0, x0 = max(top - down, 0), max(left - across, 0)
        tile = cv2.filter2D(image[y0 : bottom + down, x0 : right + across], -1, kernel, borderType=cv2.BORDER_CONSTANT)
        tile = tile[top - y0 : bottom - y0, left - x0 : right - x0]
        filtered[top:bottom, left:right] = tile
        noise[top:bottom, left:right] = max(1.48 * float(np.median(np.abs(tile[::3, ::3]))), 1e-6)
        ridge = cv2.filter2D(
            np.pad(kernel, ((down, down), (across, across))), -1, kernel, borderType=cv2.BORDER_CONSTANT
        )
        ridges[i, j] = cv2.dilate(ridge, np.ones((5, 5), np.uint8)) / ridge.max()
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


def _kernel(path: Floats, most_px: int) -> Pixels:
    """The streak of a unit star about its centre of light, less its surroundings, so that glare gives no response."""
    centred = np.clip(path - path.mean(axis=0), -most_px, most_px)
    across, down = np.ceil(np.abs(centred).max(axis=0)).astype(int) + 7
    profiles = [
        np.exp(-0.5 * ((np.arange(-half, half + 1) - centred[:, axis : axis + 1]) / 0.9) ** 2)
        for axis, half in enumerate((across, down))
    ]
    streak = (profiles[1].T @ profiles[0]).astype(np.float32)
    streak /= streak.sum()
    return streak - cv2.blur(streak, (11, 11), borderType=cv2.BORDER_CONSTANT)
