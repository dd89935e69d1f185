"""The camera that a CameraInfo describes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..kernels.geometry import rotvec_of_matrix
from ..kernels.values import Vector
from ..support.errors import InputError
from .model import Camera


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

    def camera(self, size: tuple[int, int], rectified: bool = False) -> Camera | None:
        """The camera of an image of this size; None if the calibration is not of such images."""
        full = self.rectified if rectified else self.raw
        if full is None:
            return None
        (x, y, width, height), (across, down) = self.roi, self.binning
        if size == ((width or full.width) // across, (height or full.height) // down):
            return _resampled(full, size, (x, y), self.binning)
        # Some drivers state their binning or region, but have already applied it.
        return full if size == (full.width, full.height) else None

    def scaled(self, size: tuple[int, int], rectified: bool = False) -> Camera | None:
        """A guess for images of another size but the same shape: that they show the same field."""
        full = self.rectified if rectified else self.raw
        if full is None or abs(full.width * size[1] / (full.height * size[0]) - 1) > 0.01:
            return None
        return _resampled(full, size, (0, 0), (full.width / size[0], full.height / size[1]))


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
