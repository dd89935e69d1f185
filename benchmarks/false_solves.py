"""Star lists that are not the sky must get no answer."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros import Camera, Settings, StarTracker
from startracker_ros.arrays import Floats
from startracker_ros.sky.catalog import hipparcos

from .pages import publish
from fields import star_field

SIZE = 1024
CAMERA = Camera.from_fov(12, SIZE, SIZE)
SOLVERS = {
    "`hash`, going on blind": (CAMERA, Settings(), 15_000),
    "blind": (None, Settings(), 35_000),
    "`feature_matrix`": (CAMERA, Settings(method="feature_matrix"), 15_000),
    "`bit_string`": (CAMERA, Settings(method="bit_string"), 15_000),
    "`two_star`": (CAMERA, Settings(method="two_star", area=(114.2, -24.1, 10, 10)), 20_000),
}


def junk(kind: int, rng: np.random.Generator) -> Floats:
    """Even dots, clustered dots, a real field with its y values shuffled, or one with every star moved 25 to 60 px."""
    count = round(10 ** rng.uniform(0.7, 1.5))
    if kind == 0:
        return rng.uniform(0, SIZE - 1, (count, 2))
    if kind == 1:
        centres = rng.uniform(100, SIZE - 100, (3, 2))
        return (centres[rng.integers(0, 3, count)] + rng.normal(0, 50, (count, 2))) % (SIZE - 1)
    stars = hipparcos().brighter_than(7.5)
    xy = star_field(stars, stars.directions, CAMERA, Rotation.random(random_state=rng)).xy[:count]
    if kind == 2:
        return np.column_stack([xy[:, 0], np.roll(xy[:, 1], rng.integers(1, len(xy)))])
    moves = rng.uniform(25, 60, len(xy)) * np.exp(2j * np.pi * rng.random(len(xy)))
    return (xy + np.column_stack([moves.real, moves.imag])) % (SIZE - 1)


def main() -> None:
    rows = []
    for seed, (name, (camera, settings, lists)) in enumerate(SOLVERS.items()):
        tracker, rng, false = StarTracker(camera, settings), np.random.default_rng(seed), 0
        for number in range(lists):
            xy = junk(number % 4, rng)
            if tracker.solve_stars(xy, flux=1 / np.arange(1, len(xy) + 1), size=(SIZE, SIZE)).solved:
                false += 1
                print(f"{name}: list {number} was solved: {xy.round(2).tolist()}", flush=True)
        rows.append((name, f"{lists:,}", false))
        print(rows[-1], flush=True)
    publish("false_solves", ("Solver", "Lists", "False solves"), rows)
