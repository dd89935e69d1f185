"""Find stars of any size, such as saturated or defocused discs, and rank them by all their light."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from ...support.arrays import Floats, Pixels
from .faint import MOST_SPOTS
from .maps import local_noise

_LEAST_SNR, _SMOOTHING_PX = 5, 0.9
_MOST_STRETCH = 3.0  # a patch that is longer than this many widths is an edge, a meteor or a letter


class Discs(NamedTuple):
    xy: Floats
    flux: Floats
    sigma_px: float  # of a Gaussian as wide as the brighter ones


def discs(flat: Pixels) -> Discs:
    """Each is the part of a lit patch above half of the patch's peak, which parts it from its fainter neighbours."""
    smooth = cv2.GaussianBlur(flat, (5, 5), _SMOOTHING_PX)
    lit = smooth > _LEAST_SNR * local_noise(smooth)
    count, patches = cv2.connectedComponents(lit.astype(np.uint8))
    peaks = np.zeros(count, np.float32)
    np.maximum.at(peaks, patches[lit].astype(np.intp), smooth[lit])
    above = np.where(lit, smooth - 0.5 * peaks[patches], 0)
    cores = cv2.connectedComponents((above > 0).astype(np.uint8), connectivity=4)[1]
    y, x = np.nonzero(cores)
    if not len(x):
        return Discs(np.empty((0, 2)), np.empty(0), 1.0)
    label, weight = cores[y, x] - 1, above[y, x].astype(float)
    mean_x, mean_y, xx, xy, yy = (
        np.bincount(label, weight * value) / np.bincount(label, weight) for value in (x, y, x * x, x * y, y * y)
    )
    xx, xy, yy = xx - mean_x**2 + 1 / 12, xy - mean_x * mean_y, yy - mean_y**2 + 1 / 12
    stretch = np.hypot(xx - yy, 2 * xy)
    flux, area = np.bincount(label, smooth[y, x]), np.bincount(label)
    order = np.argsort(-flux, kind="stable")
    order = order[(xx + yy + stretch < _MOST_STRETCH**2 * (xx + yy - stretch))[order]][:MOST_SPOTS]
    variance_px2 = np.median(area[order[:20]]) / (2 * math.pi * math.log(2)) if len(order) else 0
    sigma_px = math.sqrt(max(variance_px2 - _SMOOTHING_PX**2, 0.1))
    return Discs(np.column_stack([mean_x, mean_y])[order], flux[order], sigma_px)
