"""The catalog lookup for a field of view."""

from __future__ import annotations

import math
from functools import lru_cache

from ..camera.model import Camera
from ..kernels.sphere import SphereMatrix
from .catalog import Catalog


def sphere_matrix(catalog: Catalog, fov_deg: float = 12.0) -> SphereMatrix:
    """Cells about half a square field's diagonal wide: 800 of 9 degrees for a field of 12.

    That default serves any camera, so all who take it share one matrix.
    """
    return _shared(catalog, min(180 // math.ceil(fov_deg / math.sqrt(2)), 90))


@lru_cache(maxsize=4)
def _shared(catalog: Catalog, bands: int) -> SphereMatrix:
    return SphereMatrix(catalog, bands)


def frame_solid_angle_sr(camera: Camera) -> float:
    if camera.distortion_model == "equidistant":
        return min(camera.width * camera.height / (camera.fx * camera.fy), 3 * math.pi)
    across, down = math.atan(camera.width / 2 / camera.fx), math.atan(camera.height / 2 / camera.fy)
    return 4 * math.asin(math.sin(across) * math.sin(down))


def rows_for_stars_per_frame(catalog: Catalog, camera: Camera, stars: float) -> int:
    """How many of an all-sky catalog's brightest stars put this many on the average frame."""
    return min(math.ceil(stars * 4 * math.pi / frame_solid_angle_sr(camera)), len(catalog))


def corner_angle_rad(camera: Camera) -> float:
    """From the boresight to the furthest corner of the frame."""
    corners = [(x, y) for x in (-0.5, camera.width - 0.5) for y in (-0.5, camera.height - 0.5)]
    return math.acos(camera.unproject(corners)[:, 2].min())
