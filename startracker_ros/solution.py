"""What the tracker says of one frame."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .camera.model import Camera
from .kernels.geometry import quaternion_of_matrix
from .support.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

ARCSEC_RAD = math.pi / 180 / 3600


@dataclass(frozen=True)
class Stars:
    """Identified stars, one row each. Pixels are those of the image as given, mirrored or not."""

    index: Ints  # the row of a star list; for an image, a running number
    ids: NDArray[Any]
    xy: Floats  # measured, at the stamp
    residual_px: Floats  # (n, 2), measured minus predicted
    flux: Floats  # counts above the background
    magnitudes: Floats  # the catalog's
    directions_icrs: Floats  # (n, 3), as seen: with aberration, and refraction if asked for

    def __len__(self) -> int:
        return len(self.index)


NO_STARS = Stars(
    np.empty(0, int), np.empty(0, int), np.empty((0, 2)), np.empty((0, 2)), np.empty(0), np.empty(0), np.empty((0, 3))
)


@dataclass
class Solution:
    """`status` is `acquired`, `tracking`, `two_star` or `lost`. Only a lost frame has a `reason` and no attitude."""

    status: str
    reason: str = ""
    matrix_camera_to_icrs: Floats | None = None
    covariance_rad2: Floats | None = None  # of a small rotation about the camera's axes
    camera: Camera | None = None  # as given, or as the stars corrected it
    mirrored: bool = False
    stars: Stars = NO_STARS
    aided: bool = False  # the gyro's path shaped the centroids
    psf_sigma_px: float = math.nan
    noise_counts: float = math.nan
    time_ms: float = 0.0

    @property
    def solved(self) -> bool:
        return self.matrix_camera_to_icrs is not None

    @property
    def quaternion_xyzw(self) -> tuple[float, float, float, float] | None:
        return None if self.matrix_camera_to_icrs is None else quaternion_of_matrix(self.matrix_camera_to_icrs)

    @property
    def rotation(self) -> Rotation | None:
        """Camera optical frame to ICRS."""
        from scipy.spatial.transform import Rotation  # a quarter of a second that the command line saves

        return Rotation.from_quat(self.quaternion_xyzw) if self.solved else None

    @property
    def sigma_arcsec(self) -> Floats | None:
        """Standard deviations about the camera's x, y and z axes."""
        return None if self.covariance_rad2 is None else np.sqrt(self.covariance_rad2.diagonal()) / ARCSEC_RAD

    @property
    def ra_dec_roll_deg(self) -> tuple[float, float, float] | None:
        return None if self.matrix_camera_to_icrs is None else ra_dec_roll_deg(self.matrix_camera_to_icrs)


def star_snrs(solution: Solution) -> Floats:
    """Each star's flux over the background's noise in a Gaussian's effective area. NaN if no pixels were fitted."""
    return solution.stars.flux / max(solution.noise_counts * 2 * math.sqrt(math.pi) * solution.psf_sigma_px, 1e-100)


def ra_dec_roll_deg(matrix_camera_to_icrs: Floats) -> tuple[float, float, float]:
    """The boresight, and the position angle of the image's up direction, from north through east."""
    x, y, z = matrix_camera_to_icrs[:, 2]
    ra, dec = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
    east, north = _east_north(ra, dec)
    up = -matrix_camera_to_icrs[:, 1]
    return math.degrees(ra) % 360, math.degrees(dec), math.degrees(math.atan2(up @ east, up @ north)) % 360


def matrix_of_ra_dec_roll(ra_deg: float, dec_deg: float, roll_deg: float) -> Floats:
    """The inverse of `ra_dec_roll_deg`."""
    east, north = _east_north(math.radians(ra_deg), math.radians(dec_deg))
    down = -math.cos(math.radians(roll_deg)) * north - math.sin(math.radians(roll_deg)) * east
    boresight = np.cross(east, north)
    return np.column_stack([np.cross(down, boresight), down, boresight])


def _east_north(ra_rad: float, dec_rad: float) -> tuple[Floats, Floats]:
    sin_ra, cos_ra, sin_dec = math.sin(ra_rad), math.cos(ra_rad), math.sin(dec_rad)
    return np.array([-sin_ra, cos_ra, 0]), np.array([-sin_dec * cos_ra, -sin_dec * sin_ra, math.cos(dec_rad)])
