"""A user's star positions as spots."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Ints
from ...support.errors import InputError
from ..centroid.detect import Spots


def spots_of_list(
    xy: ArrayLike, flux: ArrayLike | None, magnitudes: ArrayLike | None, size: tuple[int, int]
) -> tuple[Spots, Ints]:
    """The spots, brightest first if that is known, and the row of the list that each came from."""
    points = np.asarray(xy, dtype=float)
    if points.size and (points.ndim != 2 or points.shape[1] != 2):
        raise InputError(f"star positions have shape {points.shape}; give one row of x and y for each star")
    points = points.reshape(-1, 2)
    if magnitudes is not None:
        flux = 10 ** (-0.4 * np.clip(np.asarray(magnitudes, dtype=float), -99, 99))
    brightness = np.full(len(points), np.nan) if flux is None else np.asarray(flux, dtype=float)
    if brightness.shape != (len(points),):
        raise InputError(f"there are {len(points)} positions but {brightness.size} brightnesses; give one for each")
    order = np.argsort(-brightness, kind="stable")
    order = order[np.isfinite(points[order]).all(axis=1)]
    outside = (np.abs(points[order] - np.divide(size, 2)) > 0.55 * np.array(size)).any(axis=1)
    if outside.any():
        x, y = points[order[outside][0]]
        raise InputError(f"the star at ({x:g}, {y:g}) lies outside a {size[0]}x{size[1]} image; give the true size")
    # A star listed twice would count as two coincidences.
    order = order[np.sort(np.unique(points[order], axis=0, return_index=True)[1])]
    return Spots(points[order], brightness[order], max(1.0, max(size) / 2500)), order
