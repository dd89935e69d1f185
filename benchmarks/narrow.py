"""How often a narrow field holds enough of the deep catalog's stars to be identified."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros import Camera, Settings, StarTracker
from startracker_ros.sky.deep import deep_catalog

from .pages import publish
from fields import YEAR, star_field

SIZE, FIELDS, NOISE_PX = 1024, 60, 0.2
CASES = ((0.8, "given"), (1.5, "given"), (1.5, "blind"))


def main() -> None:
    stars, rows = deep_catalog(), []
    directions = stars.directions_at(YEAR)
    for fov_deg, told in CASES:
        camera, rng, verdicts = Camera.from_fov(fov_deg, SIZE, SIZE), np.random.default_rng(0), []
        for truth in Rotation.random(FIELDS, random_state=0):
            field = star_field(stars, directions, camera, truth)
            tracker = StarTracker(None if told == "blind" else camera, Settings(search_timeout=60))
            xy = field.xy + rng.normal(0, NOISE_PX, field.xy.shape)
            verdicts.append(field.verdict(tracker.solve_stars(xy, magnitudes=field.magnitudes, size=(SIZE, SIZE))))
        rows.append((f"{fov_deg:g} degrees, {told}", f"{verdicts.count('right')} of {FIELDS}", verdicts.count("wrong")))
    publish("narrow", ("Field of view", "Identified", "Wrong"), rows)
