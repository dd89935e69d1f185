"""The camera that a CameraInfo describes."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..kernels.geometry import rotvec_of_matrix
from ..kernels.values import Vector
from ..support.errors import InputError
from .model import Camera

_NEGLIGIBLE_PX = 0.02
log = logging.getLogger("startracker_ros")


@dataclass(frozen=True)
class Calibration:
    """A CameraInfo's content. Both cameras are None if it is uncalibrated."""

    raw: Camera | None
    rectified: Camera | None
    binning: tuple[int, int] = (1, 1)
    roi: tuple[int, int, int, int] = (0, 0, 0, 0)  # x, y, width and height, in unbinned pixels

    @classmethod
    def of_message(cls, info: Any) -> Calibration:
        # ROS 1 writes the matrices in capitals.
        k, d, r, p = (
            tuple(np.ravel(getattr(info, one if hasattr(info, "k") else one.upper())).tolist()) for one in "kdrp"
        )
        roi = info.roi
        cameras = _cameras(info.width, info.height, k, d, r, p, info.distortion_model)
        return cls(
            *cameras, (info.binning_x or 1, info.binning_y or 1), (roi.x_offset, roi.y_offset, roi.width, roi.height)
        )

    @property
    def window(self) -> tuple[int, int, int, int]:
        """The region that is read out. One that does not fit has been applied to the calibration already."""
        assert self.raw
        x, y, width, height = self.roi
        width, height = width or self.raw.width, height or self.raw.height
        fits = x + width <= self.raw.width and y + height <= self.raw.height
        return (x, y, width, height) if fits else (0, 0, self.raw.width, self.raw.height)

    @property
    def size(self) -> tuple[int, int]:
        """Of the images that it describes."""
        return self.window[2] // self.binning[0], self.window[3] // self.binning[1]

    def camera(self, size: tuple[int, int], rectified: bool = False) -> Camera | None:
        """The camera of an image of this size; None if the calibration is not of such images."""
        full = self.rectified if rectified else self.raw
        if full is None:
            return None
        if size == self.size:
            return _resampled(full, size, self.window[:2], self.binning)
        # Some drivers state their binning or region, but have already applied it.
        return full if size == (full.width, full.height) else None

    def scaled(self, size: tuple[int, int], rectified: bool = False) -> Camera | None:
        """A guess for images of another size but the same shape: that they show the same field."""
        full = self.rectified if rectified else self.raw
        if full is None:
            return None
        x, y, width, height = self.window
        if abs(width * size[1] / (height * size[0]) - 1) > 0.01:
            return None
        return _resampled(full, size, (x, y), (width / size[0], height / size[1]))


def _resampled(full: Camera, size: tuple[int, int], origin: tuple[int, int], binning: tuple[float, float]) -> Camera:
    across, down = binning
    cx, cy = (full.cx - origin[0] - (across - 1) / 2) / across, (full.cy - origin[1] - (down - 1) / 2) / down
    return replace(full, width=size[0], height=size[1], fx=full.fx / across, fy=full.fy / down, cx=cx, cy=cy)


@lru_cache(maxsize=8)  # a driver repeats itself with every frame
def _cameras(
    width: int, height: int, k: Any, d: Any, r: Any, p: Any, model: str
) -> tuple[Camera | None, Camera | None]:
    if k[0] == 0:
        return None, None
    for name, matrix in ("K", np.reshape(k, (3, 3))), ("P", np.reshape(p, (3, 4))[:, :3]):
        # Some drivers leave the last 1 out.
        if matrix[0, 0] and (np.abs(np.tril(matrix, -1)).max() > 1e-6 or round(matrix[2, 2], 6) not in (0, 1)):
            raise InputError(f"{name} is no camera matrix; its rows must begin fx 0 cx, then 0 fy cy, then 0 0 1")
    if abs(k[1]) * height / 2 > _NEGLIGIBLE_PX * abs(k[4]):
        log.warning("the camera matrix has a skew of %g, which is not used; calibrate without one", k[1])
    model = (
        {"": "plumb_bob", "fisheye": "equidistant"}.get(model, model)
        if any(d) or model == "equidistant"
        else "plumb_bob"
    )
    raw = Camera(int(width), int(height), float(k[0]), float(k[4]), float(k[2]), float(k[5]), tuple(d), model)
    fx, fy, cx, cy = (p[0], p[5], p[2], p[6]) if p[0] else (raw.fx, raw.fy, raw.cx, raw.cy)
    return raw, Camera(raw.width, raw.height, float(fx), float(fy), float(cx), float(cy), tilt_rad=_rotvec(r))


def _rotvec(r: Any) -> Vector:
    """Many drivers leave R all zero."""
    matrix = np.asarray(r, float)
    if not matrix.any():
        return 0.0, 0.0, 0.0
    rounding = 1e-2  # of a matrix typed with three digits
    if matrix.size == 9:
        matrix = matrix.reshape(3, 3)
        if np.abs(matrix @ matrix.T - np.eye(3)).max() < rounding and np.cross(*matrix[:2]) @ matrix[2] > 0:
            x, y, z = rotvec_of_matrix(matrix)
            return x, y, z
    raise InputError("the rectification matrix R is no rotation; correct it, or set it to the identity")
