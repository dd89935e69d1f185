"""Ma's closed form for the boresight from three identified stars."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Floats
from ...support.errors import InputError


def boresight_from_radii(directions_icrs: ArrayLike, radii_px: ArrayLike, focal_px: float) -> Floats:
    """The unit boresight, from three stars' unit directions and their distances from the principal point.

    Each distance gives the cosine of a star's angle from the boresight, which is one linear equation in it.
    """
    directions, radii = np.asarray(directions_icrs, dtype=float), np.asarray(radii_px, dtype=float)
    if directions.shape != (3, 3) or radii.shape != (3,) or not focal_px > 0:
        raise InputError("give three directions of three numbers each, three radii and a positive focal length")
    if not np.isfinite(directions).all() or np.linalg.cond(directions) > 1e8:
        raise InputError("the three stars lie on one great circle, which leaves two answers; choose another star")
    boresight = np.linalg.solve(directions, focal_px / np.hypot(focal_px, radii))
    return np.asarray(boresight / np.linalg.norm(boresight))
