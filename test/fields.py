"""Star lists with known answers, for the tests and benchmarks of identification."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros import Camera, Solution
from startracker_ros.sky.catalog import Catalog
from startracker_ros.sky.grid import corner_angle_rad
from startracker_ros.support.arrays import Floats

WRONG_DEG = 0.5
YEAR = 2026.0  # of the default epoch


@dataclass
class StarField:
    truth: Rotation
    xy: Floats
    magnitudes: Floats

    def verdict(self, solution: Solution, roll_deg: float = 3.0) -> str:
        """A few noisy stars leave the roll rough; a misnamed star leaves it, or the boresight, far off."""
        if not solution.solved:
            return "none"
        x, y, z = np.degrees((self.truth.inv() * solution.rotation).as_rotvec())
        return "right" if np.hypot(x, y) < WRONG_DEG and abs(z) < roll_deg and not solution.mirrored else "wrong"


def star_field(catalog: Catalog, directions: Floats, camera: Camera, truth: Rotation) -> StarField:
    seen = directions @ truth.as_matrix()
    rows = np.flatnonzero(seen[:, 2] > min(np.cos(corner_angle_rad(camera)), 0.7))
    xy = camera.project(seen[rows])
    inside = ((xy >= 0) & (xy <= (camera.width - 1, camera.height - 1))).all(axis=1)
    return StarField(truth, xy[inside], catalog.magnitudes[rows[inside]])


def spoiled(field: StarField, camera: Camera, rng: np.random.Generator, false: int, missing: int) -> StarField:
    kept = rng.permutation(len(field.xy))[missing:]
    xy = np.vstack([field.xy[kept], rng.uniform(0, (camera.width - 1, camera.height - 1), (false, 2))])
    return StarField(field.truth, xy, np.r_[field.magnitudes[kept], rng.uniform(3, 6, false)])
