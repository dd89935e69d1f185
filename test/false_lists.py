"""Lists of dots that are not the sky, and the least chance that the tracker computes for any match to one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros import Camera, StarTracker
from startracker_ros.camera.model import lens_of
from startracker_ros.kernels.follow import spots_near
from startracker_ros.kernels.frame import Frame
from startracker_ros.kernels.verify import Verifier
from startracker_ros.sky.catalog import Catalog
from startracker_ros.sky.grid import corner_angle_rad, rows_for_stars_per_frame, sphere_matrix
from startracker_ros.support.arrays import Floats
from startracker_ros.vision.centroid.detect import Spots
from startracker_ros.vision.identify.lists import spots_of_list

KINDS = ("even", "clusters", "knots", "doubles", "lines", "grids", "shuffled", "displaced", "crowds")
# Right ascension and declination of the Pleiades, the Hyades, Praesepe, Orion's sword, M7 and the Southern Pleiades.
CROWDS_DEG = ((56.8, 24.1), (66.8, 15.9), (130.1, 19.7), (83.8, -5.4), (268.5, -34.8), (160.7, -64.4))


@dataclass
class FalseLists:
    """Each kind is a method that gives about `count` dots, brightest first. The real fields are this camera's."""

    camera: Camera
    catalog: Catalog
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.size = np.array([self.camera.width, self.camera.height])

    def draw(self, kind: str, least: int, most: int) -> Floats:
        make: Callable[[int], Floats] = getattr(self, kind)
        return make(round(self._log_uniform(least, most))) % (self.size - 1)

    def even(self, count: int) -> Floats:
        return self.rng.uniform(0, self.size - 1, (count, 2))

    def clusters(self, count: int) -> Floats:
        """Up to three, from ten pixels to a tenth of the frame wide, with some dots between them."""
        centres, spread_px = self.even(self.rng.integers(1, 4)), self._log_uniform(10, self.size[0] / 10)
        xy = centres[self.rng.integers(0, len(centres), count)] + self.rng.normal(0, spread_px, (count, 2))
        return np.where(self.rng.random((count, 1)) < self.rng.uniform(0, 0.5), self.even(count), xy)

    def knots(self, count: int) -> Floats:
        """A few bright dots, and the rest as close together as the Pleiades in a wide lens."""
        knot = self.even(1) + self.rng.normal(0, self._log_uniform(2, 8), (count - 3, 2))
        return np.concatenate([self.even(3), knot])

    def doubles(self, count: int) -> Floats:
        """Each dot has a twin, as in a reflection from a window, a jolted exposure or a lamp with two bulbs."""
        firsts, apart_px = self.even((count + 1) // 2), self._log_uniform(1, 6)
        return np.stack([firsts, firsts + self._steps(len(firsts), apart_px)], axis=1).reshape(-1, 2)

    def lines(self, count: int) -> Floats:
        """Rows of lamps or hot columns, or a band as wide as the Milky Way."""
        lines = self.rng.integers(1, 4)
        starts, ends, line = self.even(lines), self.even(lines), self.rng.integers(0, lines, count)
        xy = starts[line] + self.rng.random((count, 1)) * (ends - starts)[line]
        return xy + self.rng.normal(0, self._log_uniform(0.1, self.size[0] / 20), (count, 2))

    def grids(self, count: int) -> Floats:
        """Windows or a panel of lamps, sheared by the perspective, of which half are lit."""
        side = math.ceil(math.sqrt(2 * count))
        places = np.column_stack(np.divmod(self.rng.permutation(side * side)[:count], side)) - side / 2
        axes = self._steps(1, self._log_uniform(3, self.size[1] / side))[0]
        axes = np.array([axes, (-axes[1], axes[0]) + self.rng.normal(0, 0.2, 2) * np.hypot(*axes)])
        return self.size / 2 + places @ axes + self.rng.normal(0, 0.2, (count, 2))

    def shuffled(self, count: int) -> Floats:
        """A real field, each star with another one's y."""
        xy = self.stars(self.attitude(), count)
        return np.column_stack([xy[:, 0], np.roll(xy[:, 1], self.rng.integers(1, len(xy)))])

    def displaced(self, count: int) -> Floats:
        """A real field, each star moved far beyond the error of a centroid or a lens."""
        xy = self.stars(self.attitude(), count)
        return xy + self._steps(len(xy), self.rng.uniform(25, 60, (len(xy), 1)))

    def crowds(self, count: int) -> Floats:
        """As dense as a real field with a cluster: each star is turned about the cluster's centre by its own angle."""
        xy = self.stars(self.attitude(crowded=True), count)
        centre = self.size / 2 - 0.5
        return centre + self._steps(len(xy), np.linalg.norm(xy - centre, axis=1, keepdims=True))

    def picture(self, xy: Floats) -> Floats:
        """The dots as stars of many brightnesses, on a noisy sky."""
        light, (column, row), (x, y) = np.zeros(self.size[::-1], np.float32), xy.astype(int).T, (xy % 1).T
        flux = 3000 / np.sqrt(np.arange(1, len(xy) + 1) / len(xy))
        for down, across in np.ndindex(2, 2):
            np.add.at(light, (row + down, column + across), flux * np.abs(1 - across - x) * np.abs(1 - down - y))
        return cv2.GaussianBlur(light, (0, 0), 0.8) + 100 + 3 * self.rng.standard_normal(light.shape, np.float32)

    def attitude(self, crowded: bool = False) -> Floats:
        if not crowded:
            return Rotation.random(random_state=self.rng).as_matrix()
        ra_deg, dec_deg = CROWDS_DEG[self.rng.integers(len(CROWDS_DEG))]
        return Rotation.from_euler("ZYZ", (ra_deg, 90 - dec_deg, self.rng.uniform(0, 360)), degrees=True).as_matrix()

    def stars(self, matrix: Floats, count: int) -> Floats:
        """The pixels of the brightest on the frame."""
        depth = rows_for_stars_per_frame(self.catalog, self.camera, 4 * count + 10)
        rows = np.sort(sphere_matrix(self.catalog).within(matrix[:, 2].copy(), corner_angle_rad(self.camera), depth))
        xy = self.camera.project(self.catalog.directions[rows] @ matrix)
        return xy[((xy >= 0) & (xy <= self.size - 1)).all(axis=1)][:count]

    def _steps(self, count: int, length_px: float | Floats) -> Floats:
        angles = self.rng.uniform(0, 2 * np.pi, count)
        return length_px * np.column_stack([np.cos(angles), np.sin(angles)])

    def _log_uniform(self, least: float, most: float) -> float:
        return least * (most / least) ** self.rng.random()


class Outcome(NamedTuple):
    log10_chance: float  # the least of all steps; infinite if no proposal got as far
    is_matched: bool


def searched(tracker: StarTracker, xy: Floats, size: tuple[int, int], effort: str) -> Outcome:
    """`effort` is "whole", as for a photo; "locked", once a sequence has shown the lens; or a "quick" look."""
    solver, spots = tracker._engine.solver, spots_of_list(xy, 1 / np.arange(1, len(xy) + 1), None, size)[0]
    attempts = solver.pipeline.search.attempts(
        [spots], size, solver.stated_camera, solver.viewpoint(None), locked=effort != "whole"
    )
    steps = list(islice(attempts, 1 if effort == "quick" else None))
    return Outcome(min(field.verifier.least_log10_false_match for field, _ in steps), any(match for _, match in steps))


def followed(tracker: StarTracker, frame: Frame, matrix: Floats, radius_px: int) -> Outcome:
    """In the windows of a predicted attitude, as `Pipeline.follow` reads them."""
    solver, chances, matches = tracker._engine.solver, [], []
    sky, view, lens = solver.pipeline.search.sky, solver.viewpoint(None), lens_of(solver.stated_camera)
    for windows in (10, 40):
        spots = Spots.measured(spots_near(frame, None, sky, view, matrix, lens, windows, radius_px), frame, aided=False)
        verifier = Verifier(sky, view, lens, spots.xy, spots.sigma_px, lens.fy, lens.fy)
        matches.append(verifier.verify_prediction(matrix, lens, windows, radius_px))
        chances.append(verifier.least_log10_false_match)
    return Outcome(min(chances), any(matches))
