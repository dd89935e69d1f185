"""A Bayer mosaic that reaches the tracker as a grey image. Interpolating would blur it, so its colours are levelled."""

from __future__ import annotations

import numpy as np

from ...support.arrays import Pixels

_STAR_SNR = 8
_LEAST_GAIN = 0.1  # a colour that shows less of the stars is mostly noise
_PHASES = [np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)]


def levelled(mosaic: Pixels) -> Pixels:
    """Each of the four colours less its own sky, and scaled so that the average star is as bright in all."""
    image, usable = mosaic.copy(), np.abs(mosaic) < 1e30
    if not all(usable[phase][::3, ::3].any() for phase in _PHASES):
        return mosaic
    for phase in _PHASES:
        image[phase] -= np.median(image[phase][::3, ::3][usable[phase][::3, ::3]])
    # Weights of 1 2 1 both ways give every pixel the same mix of colours, so they choose the stars' pixels fairly.
    known = np.where(usable, image, 0)
    padded = np.pad(known, 1, mode="reflect")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    smooth = rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]
    lit = smooth > _STAR_SNR * 1.48 * np.median(np.abs(smooth[::5, ::5]))
    gains = np.array([known[phase][lit[phase]].sum(dtype=float) for phase in _PHASES])
    if gains.max() > 0:
        for phase, gain in zip(_PHASES, np.maximum(gains / gains.max(), _LEAST_GAIN), strict=True):
            image[phase] /= gain
    clipped = mosaic == mosaic[usable].max()
    if clipped.sum() >= 3:  # stay flat, to be known as saturated
        image[clipped] = image[usable].max()
    return image
