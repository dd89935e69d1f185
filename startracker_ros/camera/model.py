"""The camera model: ROS's pinhole with its three kinds of distortion."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.geometry import project_all, unproject_all
from ..kernels.terms import bounded
from ..kernels.values import Lens
from ..support.arrays import Floats
from ..support.errors import InputError

COEFFICIENTS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
WIDEST_DEG = 220.0


@dataclass(frozen=True)
class Camera:
    """Intrinsics in pixels, with the centre of the top-left pixel at (0, 0). `distortion` is CameraInfo's D.

    `tilt_rad` is the rotation vector that takes directions from the camera's frame to the one that the intrinsics
    describe: CameraInfo's R for a rectified image, or the way to a lens's axis that the stars found off centre.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    distortion_model: str = "plumb_bob"
    tilt_rad: tuple[float, ...] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if self.distortion_model not in COEFFICIENTS:
            raise InputError(f"distortion model {self.distortion_model!r} is unknown; use {', '.join(COEFFICIENTS)}")
        count = COEFFICIENTS[self.distortion_model]
        given = tuple(map(float, self.distortion))
        if any(given[count:]):
            raise InputError(f"{self.distortion_model} has {count} coefficients, not {len(given)}; correct the model")
        object.__setattr__(self, "distortion", (given + (0.0,) * count)[:count])
        object.__setattr__(self, "tilt_rad", tuple(map(float, self.tilt_rad)))
        if len(self.tilt_rad) != 3 or not math.isfinite(sum(self.tilt_rad)):
            raise InputError(f"the lens's tilt is {list(self.tilt_rad)}; give a rotation vector of three numbers")
        if self.width < 1 or self.height < 1:
            raise InputError(f"the image size is {self.width}x{self.height}; give a positive width and height")
        if not (self.fx > 0 and self.fy > 0 and math.isfinite(self.fx + self.fy + self.cx + self.cy + sum(given))):
            raise InputError("the intrinsics are not finite or the focal length is not positive; recalibrate")

    @classmethod
    def from_fov(cls, fov_deg: float, width: int, height: int) -> Camera:
        """An ideal lens with this horizontal field of view: a pinhole below 180 degrees, else a fisheye."""
        if not 0 < fov_deg <= WIDEST_DEG:
            raise InputError(
                f"the field of view is {fov_deg}; give the horizontal angle, above 0 and up to {WIDEST_DEG:g} degrees"
            )
        if fov_deg >= 180:
            return bent(fov_deg, width, height, 0)
        focal_px = width / 2 / math.tan(math.radians(fov_deg) / 2)
        return cls(width, height, focal_px, focal_px, (width - 1) / 2, (height - 1) / 2)

    @cached_property
    def fov_deg(self) -> float:
        """The angle from the left edge to the right, along the row of the principal point."""
        left, right = self.unproject([(-0.5, self.cy), (self.width - 0.5, self.cy)])
        return math.degrees(math.atan2(right[0], right[2]) - math.atan2(left[0], left[2]))

    def project(self, directions: ArrayLike) -> Floats:
        """Pixels (..., 2) of camera-frame directions (..., 3); NaN behind a pinhole or far outside the frame."""
        given = np.ascontiguousarray(directions, dtype=float)
        xy = project_all(self._lens, given.reshape(-1, 3))
        return xy.reshape(*given.shape[:-1], 2)

    def unproject(self, xy: ArrayLike) -> Floats:
        """Unit camera-frame directions (..., 3) of pixels (..., 2)."""
        given = np.ascontiguousarray(xy, dtype=float)
        directions = unproject_all(self._lens, given.reshape(-1, 2))
        return directions.reshape(*given.shape[:-1], 3)

    @cached_property
    def _lens(self) -> Lens:
        d, (x, y, z) = self.distortion, self.tilt_rad
        ideal = Lens(self.width, self.height, self.fx, self.fy, self.cx, self.cy, tilt=(x, y, z))
        if self.distortion_model == "equidistant":
            return bounded(ideal._replace(k1=d[0], k2=d[1], k3=d[2], k4=d[3], fisheye=True))
        k1, k2, p1, p2, k3, k4, k5, k6 = (*d, 0.0, 0.0, 0.0)[:8]
        return bounded(ideal._replace(k1=k1, k2=k2, p1=p1, p2=p2, k3=k3, k4=k4, k5=k5, k6=k6)) if any(d) else ideal


def bent_terms(k1: float) -> tuple[float, float, float, float]:
    """The `equidistant` terms of radius = tan(b angle) / b, with k1 = b^2 / 3. Real lenses lie near this family."""
    return k1, 6 / 5 * k1**2, 51 / 35 * k1**3, 62 / 35 * k1**4


def bent(fov_deg: float, width: int, height: int, k1: float) -> Camera:
    """A centred lens between a fisheye, at a `k1` of 0, and a pinhole, at 1/3."""
    half, terms = math.radians(fov_deg) / 2, bent_terms(k1)
    focal_px = width / 2 / (half * (1 + sum(term * half ** (2 * n) for n, term in enumerate(terms, 1))))
    return Camera(width, height, focal_px, focal_px, (width - 1) / 2, (height - 1) / 2, terms, "equidistant")


def aimed_at_centre(camera: Camera) -> Camera:
    """The same lens, with the ray through the image's centre as the camera's z."""
    x, y, z = replace(camera, tilt_rad=(0, 0, 0)).unproject([(camera.width - 1) / 2, (camera.height - 1) / 2])
    scale = math.atan2(math.hypot(x, y), z) / (math.hypot(x, y) or 1)
    return replace(camera, tilt_rad=(-y * scale, x * scale, 0.0))


def flipped_if(mirrored: bool, directions: ArrayLike) -> Floats:
    """Between the directions that the pixels give and the camera's own: a mirror reverses x."""
    return np.asarray(directions, float) * (-1 if mirrored else 1, 1, 1)


def lens_of(camera: Camera, mirrored: bool = False) -> Lens:
    """The camera as the kernels take it."""
    return camera._lens._replace(mirrored=True) if mirrored else camera._lens


def with_lens(camera: Camera, lens: Lens) -> Camera:
    """The camera with the terms of a fitted lens."""
    if lens.fisheye:
        model, terms = "equidistant", [lens.k1, lens.k2, lens.k3, lens.k4]
    else:
        model = "rational_polynomial" if camera.distortion_model == "rational_polynomial" else "plumb_bob"
        terms = [lens.k1, lens.k2, lens.p1, lens.p2, lens.k3, lens.k4, lens.k5, lens.k6][: COEFFICIENTS[model]]
    if (lens.fx, lens.fy, tuple(terms), model) == (camera.fx, camera.fy, camera.distortion, camera.distortion_model):
        return camera
    return Camera(camera.width, camera.height, lens.fx, lens.fy, lens.cx, lens.cy, tuple(terms), model, lens.tilt)
