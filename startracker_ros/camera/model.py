"""The camera model: ROS's pinhole with its three kinds of distortion."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import InputError
from ..kernels.geometry import project_all, unproject_all
from ..kernels.values import Lens

COEFFICIENTS = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}


@dataclass(frozen=True)
class Camera:
    """Intrinsics in pixels, with the centre of the top-left pixel at (0, 0). `distortion` is CameraInfo's D."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    distortion_model: str = "plumb_bob"

    def __post_init__(self) -> None:
        if self.distortion_model not in COEFFICIENTS:
            raise InputError(f"distortion model {self.distortion_model!r} is unknown; use {', '.join(COEFFICIENTS)}")
        count = COEFFICIENTS[self.distortion_model]
        given = tuple(map(float, self.distortion))
        if any(given[count:]):
            raise InputError(f"{self.distortion_model} has {count} coefficients, not {len(given)}; correct the model")
        object.__setattr__(self, "distortion", (given + (0.0,) * count)[:count])
        if self.width < 1 or self.height < 1:
            raise InputError(f"the image size is {self.width}x{self.height}; give a positive width and height")
        if not (self.fx > 0 and self.fy > 0 and math.isfinite(self.fx + self.fy + self.cx + self.cy + sum(given))):
            raise InputError("the intrinsics are not finite or the focal length is not positive; recalibrate")

    @classmethod
    def from_fov(cls, fov_deg: float, width: int, height: int) -> Camera:
        """An ideal pinhole with this horizontal field of view."""
        if not 0 < fov_deg < 180:
            raise InputError(
                f"the field of view is {fov_deg}; give the horizontal angle, above 0 and below 180 degrees"
            )
        focal_px = width / 2 / math.tan(math.radians(fov_deg) / 2)
        return cls(width, height, focal_px, focal_px, (width - 1) / 2, (height - 1) / 2)

    @cached_property
    def fov_deg(self) -> float:
        """The angle from the left edge to the right, along the row of the principal point."""
        left, right = self.unproject([(-0.5, self.cy), (self.width - 0.5, self.cy)])
        return math.degrees(math.atan2(right[0], right[2]) - math.atan2(left[0], left[2]))

    def project(self, directions: ArrayLike) -> Floats:
        """Pixels (..., 2) of camera-frame directions (..., 3); NaN behind the camera or far outside the frame."""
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
        d, pinhole = self.distortion, Lens(self.width, self.height, self.fx, self.fy, self.cx, self.cy)
        if self.distortion_model == "equidistant":
            lens = pinhole._replace(k1=d[0], k2=d[1], k3=d[2], k4=d[3], fisheye=True)
        else:
            k1, k2, p1, p2, k3, k4, k5, k6 = (*d, 0.0, 0.0, 0.0)[:8]
            lens = pinhole._replace(k1=k1, k2=k2, p1=p1, p2=p2, k3=k3, k4=k4, k5=k5, k6=k6)
        if not any(d):
            return lens
        corners = np.array([(x, y) for x in (-0.5, self.width - 0.5) for y in (-0.5, self.height - 0.5)])
        x, y, z = unproject_all(lens, corners).T
        return lens._replace(max_tangent=1.2 * float((np.hypot(x, y) / z).max()))


def flipped_if(mirrored: bool, directions: ArrayLike) -> Floats:
    """Between the directions that the pixels give and the camera's own: a mirror reverses x."""
    return np.asarray(directions, float) * (-1 if mirrored else 1, 1, 1)


def lens_of(camera: Camera, mirrored: bool = False) -> Lens:
    """The camera as the kernels take it."""
    return camera._lens._replace(mirrored=True) if mirrored else camera._lens


def with_lens(camera: Camera, lens: Lens) -> Camera:
    """The camera with the focal length and radial distortion of a fitted lens."""
    if lens.fy == camera.fy and (lens.k1, lens.k2) == camera.distortion[:2]:
        return camera
    return replace(camera, fx=lens.fx, fy=lens.fy, distortion=(lens.k1, lens.k2, *camera.distortion[2:]))
