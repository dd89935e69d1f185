"""Find stars in a hard sky: filter at the stars' size, and keep the peaks that stand clear on every side."""

from __future__ import annotations

import cv2
import numpy as np

from ...support.arrays import Pixels
from .maps import Peaks, binned, local_noise, peaks, vertices

MOST_SPOTS = 300
_SIGMA_PX = 1.1
_RING = np.rint(4.5 * np.array([(np.cos(a), np.sin(a)) for a in np.arange(16) * np.pi / 8])).astype(int)


def round_spots(flat: Pixels, factor: int) -> Peaks:
    """Stars of about `factor` pixels in sigma."""
    image = binned(flat, factor)
    smooth = cv2.GaussianBlur(image, (7, 7), _SIGMA_PX)
    filtered = smooth - cv2.blur(smooth, (13, 13))
    noise = local_noise(filtered)
    x, y = peaks(filtered, noise, 3.5, 5 * MOST_SPOTS)
    height, width = image.shape
    ring = smooth[np.clip(y[:, None] + _RING[:, 1], 0, height - 1), np.clip(x[:, None] + _RING[:, 0], 0, width - 1)]
    # A ridge or an edge is as bright at two places on the ring; a star with one close neighbour is not.
    clearance = smooth[y, x] - np.sort(ring, axis=1)[:, -3]
    snr = np.minimum(filtered[y, x], 1.2 * clearance + noise[y, x]) / noise[y, x]
    order = np.argsort(-snr, kind="stable")[: min(int((snr > 3.5).sum()), MOST_SPOTS)]
    x, y = x[order], y[order]
    return Peaks((vertices(filtered, x, y) + 0.5) * factor - 0.5, filtered[y, x].astype(float))
