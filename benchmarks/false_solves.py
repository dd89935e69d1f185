"""Star lists that are not the sky must get no answer. FALSE_SOLVES_TIMES multiplies their number."""

from __future__ import annotations

import os
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros import Camera, Settings, StarTracker
from startracker_ros.sky.catalog import hipparcos
from startracker_ros.sky.deep import deep_catalog
from startracker_ros.support.arrays import Floats

from .pages import publish
from fields import star_field

SIZE = 1024
CAMERA = Camera.from_fov(12, SIZE, SIZE)
FISHEYE, TELESCOPE = Camera.from_fov(180, SIZE, SIZE), Camera.from_fov(1.5, SIZE, SIZE)
# The camera that is stated, the one whose real fields are spoiled, the settings, the lists, and their most dots.
SOLVERS = {
    "`hash`, going on blind": (CAMERA, CAMERA, Settings(), 200, 32),
    "blind": (None, CAMERA, Settings(), 200, 32),
    "blind, a fisheye's lists": (None, FISHEYE, Settings(), 60, 200),
    "a fisheye of 180 degrees": (FISHEYE, FISHEYE, Settings(), 200, 200),
    "1.5 degrees, `deep`": (TELESCOPE, TELESCOPE, Settings(), 40, 32),
    "the same, with a rough pointing": (TELESCOPE, TELESCOPE, Settings(near=(302, 36, 3)), 40, 32),
    "`feature_matrix`": (CAMERA, CAMERA, Settings(method="feature_matrix"), 100, 32),
    "`bit_string`": (CAMERA, CAMERA, Settings(method="bit_string"), 60, 32),
    "`two_star`": (CAMERA, CAMERA, Settings(method="two_star", area=(114.2, -24.1, 10, 10)), 2_000, 32),
}


def junk(kind: int, camera: Camera, most: int, rng: np.random.Generator) -> Floats:
    """Even dots, clustered dots, a real field with its y values shuffled, or one with every star moved 25 to 60 px."""
    count = round(5 * (most / 5) ** rng.random())
    if kind == 0:
        return rng.uniform(0, SIZE - 1, (count, 2))
    if kind == 1:
        centres = rng.uniform(100, SIZE - 100, (3, 2))
        return (centres[rng.integers(0, 3, count)] + rng.normal(0, 50, (count, 2))) % (SIZE - 1)
    stars = deep_catalog() if camera is TELESCOPE else hipparcos().brighter_than(4.5 if camera is FISHEYE else 7.5)
    xy = np.empty((0, 2))
    while len(xy) < 5:
        xy = star_field(stars, stars.directions, camera, Rotation.random(random_state=rng)).xy[:count]
    if kind == 2:
        return np.column_stack([xy[:, 0], np.roll(xy[:, 1], rng.integers(1, len(xy)))])
    moves = rng.uniform(25, 60, len(xy)) * np.exp(2j * np.pi * rng.random(len(xy)))
    return (xy + np.column_stack([moves.real, moves.imag])) % (SIZE - 1)


def main() -> None:
    rows = []
    for seed, (name, (camera, lens, settings, lists, most)) in enumerate(SOLVERS.items()):
        lists *= int(os.environ.get("FALSE_SOLVES_TIMES", 1))
        tracker, rng, false = StarTracker(camera, replace(settings, search_timeout=60)), np.random.default_rng(seed), 0
        for number in range(lists):
            xy = junk(number % 4, lens, most, rng)
            if tracker.solve_stars(xy, flux=1 / np.arange(1, len(xy) + 1), size=(SIZE, SIZE)).solved:
                false += 1
                print(f"{name}: list {number} was solved: {xy.round(2).tolist()}", flush=True)
        rows.append((name, f"{lists:,}", false))
        print(rows[-1], flush=True)
    publish("false_solves", ("Solver", "Lists", "False solves"), rows)
