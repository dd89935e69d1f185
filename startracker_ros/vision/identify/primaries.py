"""What `feature_matrix` and `bit_string` share: both describe the sky around a primary star, on its tangent plane.

Points on that plane are complex numbers, in units of the pattern's radius, so that a roll is a multiplication.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...camera.model import Camera
from ...kernels.values import Match
from ...sky.catalog import Catalog
from ...sky.grid import rows_for_stars_per_frame, sphere_matrix
from ...support.arrays import Floats, Ints
from .field import Field

Points = NDArray[np.complex128]
# Neither pattern is free of scale, so a field of view that is off is found by trial.
_SCALES = ((1.0,), (0.98, 1.02, 0.96, 1.04, 0.94, 1.06, 0.92, 1.085, 0.9, 1.11))
_PRIMARIES = (12, 4)
_MOST_ROWS = 80_000
_PRIMARY_S = 3e-4  # the work of looking one up


def on_tangent_plane(primary: Floats, directions: Floats, radius_rad: float) -> Points:
    x, y, z = primary.tolist()
    first = np.array([0, z, -y] if abs(x) < 0.8 else [-z, 0, x])
    first /= math.hypot(*first)
    a, b, c = first.tolist()
    axis = first + 1j * np.array([y * c - z * b, z * a - x * c, x * b - y * a])
    return np.asarray(directions @ axis / (np.maximum(directions @ primary, 1e-3) * math.tan(radius_rad)))


class AroundPrimaries:
    """A method that looks up one spot at a time by its neighbours. Subclasses supply the look-up."""

    efforts = len(_SCALES)
    index_bytes: int

    def __init__(self, catalog: Catalog, camera: Camera, stars_per_frame: int, radius_in_sides: float) -> None:
        self.catalog, self._stars_per_frame = catalog, stars_per_frame
        self._sky = sphere_matrix(catalog)
        # Rounded to steps of a tenth, so that cameras much alike share a library.
        rows = rows_for_stars_per_frame(catalog, camera, stars_per_frame)
        self.rows = (
            len(catalog)
            if len(catalog) <= min(4 * rows, 6_000)
            else min(round(_stepped(rows)), len(catalog), _MOST_ROWS)
        )
        side_rad = 2 * math.atan(min(camera.width / camera.fx, camera.height / camera.fy) / 2)
        self.radius_rad = min(_stepped(radius_in_sides * side_rad), 1.0)

    def cache_name(self, method: str) -> str:
        return f"{method}-{self.catalog.digest}-{self.rows}-{self.radius_rad:.6f}"

    def neighbours(self, row: int) -> tuple[Ints, Points]:
        """The library stars around one, nearest first."""
        primary = self.catalog.directions[row]
        rows = self._sky.within(primary, self.radius_rad, self.rows)
        rows = rows[rows != row]
        points = on_tangent_plane(primary, self.catalog.directions[rows], self.radius_rad)
        order = np.argsort(np.abs(points), kind="stable")
        return rows[order], points[order]

    def look_up(self, points: Points, tolerance: float) -> Iterator[tuple[int, complex]]:
        """Likely rows for a spot with these neighbours (nearest first), each with the roll from library to image."""
        raise NotImplementedError

    def identify(self, field: Field) -> Match | None:
        count, typical = len(field.directions), self._stars_per_frame
        # The spots should be as deep as the library, but how many that takes varies over the sky.
        depths = (
            dict.fromkeys(min(round(share * typical), count) for share in (1, 0.55, 1.8)) if field.ranked else [count]
        )
        tolerance = 4 * field.spots.sigma_px / field.camera.fy / math.tan(self.radius_rad)
        tolerance += 0.008 * field.effort  # half a step of scale
        for scale in _SCALES[field.effort]:
            for depth in list(depths)[: 3 - field.effort]:
                directions = field.directions[:depth] * (scale, scale, 1)
                directions /= np.linalg.norm(directions, axis=1, keepdims=True)
                for primary in np.argsort(-directions[:, 2])[: _PRIMARIES[field.effort]]:
                    if field.verifier.work_s > field.most_work_s:
                        return None
                    field.verifier.work_s += _PRIMARY_S
                    if match := self._around(field, directions, int(primary), tolerance):
                        return match
        return None

    def _around(self, field: Field, directions: Floats, primary: int, tolerance: float) -> Match | None:
        points = on_tangent_plane(directions[primary], directions, self.radius_rad)
        spots = np.argsort(np.abs(points), kind="stable")
        spots = spots[(np.abs(points[spots]) < 1) & (spots != primary)]
        if len(spots) < 3:
            return None
        for mirrored, seen in ((False, points[spots]), (True, points[spots].conj())):
            for row, roll in self.look_up(seen, tolerance):
                rows, known = self.neighbours(row)
                distances = np.abs(seen[:, None] - known * roll)
                paired = np.flatnonzero(distances.min(axis=1) < 1.5 * tolerance + 0.05 * np.abs(seen))
                pairs = np.array(
                    [(primary, row), *zip(spots[paired], rows[distances[paired].argmin(axis=1)], strict=True)]
                )
                # One chance pairing spoils a proposal, so the nearest, which are surest, also get a try of their own.
                for size in dict.fromkeys((len(pairs), 3, 2)) if len(pairs) >= 4 else ():
                    chosen = pairs[:size] if size > 2 else pairs[[0, len(pairs) // 2]]
                    if match := field.verify(chosen[:, 0], chosen[:, 1], mirrored):
                        return match
        return None


def _stepped(value: float) -> float:
    return float(1.1 ** round(math.log(value, 1.1)))
