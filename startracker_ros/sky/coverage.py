"""How many guide stars a camera sees across the sky, and the magnitude limit that gives it enough."""

from __future__ import annotations

import numpy as np

from ..camera.model import Camera
from ..solution import matrix_of_ra_dec_roll
from ..support.arrays import Floats, Ints
from .catalog import Catalog
from .grid import corner_angle_rad, rows_for_stars_per_frame, sphere_matrix

TABLE_CLASSES = {"3 or fewer": (0, 3), "4": (4, 4), "5 to 8": (5, 8), "over 8": (9, np.inf)}
_MOST_STARS = 200  # per field: counts stop here


class Coverage:
    """Fields spread evenly over the sphere, on a Fibonacci lattice, at scattered rolls."""

    def __init__(self, catalog: Catalog, camera: Camera, fields: int = 4000) -> None:
        steps = np.arange(fields) + 0.5
        self.ra_deg, self.dec_deg = steps * 180 * (3 - 5**0.5) % 360, np.degrees(np.arcsin(2 * steps / fields - 1))
        sky, radius_rad = sphere_matrix(catalog, camera.fov_deg), corner_angle_rad(camera)
        depth = rows_for_stars_per_frame(catalog, camera, 3 * _MOST_STARS)
        self._magnitudes = np.full((fields, _MOST_STARS), np.inf)
        for field, pointing in enumerate(zip(self.ra_deg, self.dec_deg, steps * 360 * 2**0.5, strict=True)):
            matrix = matrix_of_ra_dec_roll(*pointing)
            rows = sky.within(matrix[:, 2], radius_rad, depth)
            xy = camera.project(catalog.directions[rows] @ matrix) + 0.5
            rows = rows[((xy >= 0) & (xy <= (camera.width, camera.height))).all(axis=1)][:_MOST_STARS]
            self._magnitudes[field, : len(rows)] = catalog.magnitudes[rows]

    def counts(self, magnitude: float) -> Ints:
        return np.asarray((self._magnitudes <= magnitude).sum(axis=1))

    def shares(self, magnitude: float) -> Floats:
        """The share of fields in each of `TABLE_CLASSES`."""
        counts = self.counts(magnitude)
        return np.array([np.mean((counts >= low) & (counts <= high)) for low, high in TABLE_CLASSES.values()])

    def limit(self, stars: int = 9, share: float = 0.995) -> float:
        """The brightest limit, to a tenth, at which this share of fields holds this many stars. Infinite if none."""
        needed = np.sort(self._magnitudes[:, stars - 1])
        return float(np.ceil(10 * needed[int(np.ceil(share * len(needed))) - 1]) / 10)
