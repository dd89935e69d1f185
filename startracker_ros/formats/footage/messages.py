"""A frame and a sample with the fields of their ROS messages, so that they take a bag's way into the tracker."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from ...support.errors import InputError
from .clip import Frame

_CAMERA_FRAME, _IMU_FRAME = "camera_optical_frame", "imu"
_ENCODINGS = {"uint8": "mono8", "uint16": "mono16", "float32": "32FC1"}
_UNKNOWN, _ABSENT = (0.0,) * 9, (-1.0,) + (0.0,) * 8  # covariances


class ImageMessage:
    """Its pixels are read when it is made. If they cannot be, that is raised as they are used, so it keeps its row."""

    is_bigendian = False

    def __init__(self, stamp_ns: int, frame: Frame) -> None:
        self.header = _header(stamp_ns, _CAMERA_FRAME)
        self._fault: InputError | None = None
        try:
            pixels = np.ascontiguousarray(frame.load())
        except InputError as error:
            self._fault = error
            return
        (self.height, self.width), self.step, self.data = pixels.shape, pixels[0].nbytes, pixels.reshape(-1).view("u1")
        # Every mosaic is made grey by the same filter, so its pattern does not matter.
        self._encoding = f"bayer_rggb{8 * pixels.itemsize}" if frame.mosaic else _ENCODINGS[pixels.dtype.name]

    @property
    def encoding(self) -> str:
        if self._fault:
            raise self._fault
        return self._encoding


def _header(stamp_ns: int, frame: str) -> SimpleNamespace:
    return SimpleNamespace(stamp=SimpleNamespace(sec=stamp_ns // 10**9, nanosec=stamp_ns % 10**9), frame_id=frame)


def imu_message(stamp_ns: int, rate: list[float], push: list[float] | None) -> SimpleNamespace:
    def vector(x: float, y: float, z: float) -> SimpleNamespace:
        return SimpleNamespace(x=x, y=y, z=z)

    return SimpleNamespace(
        header=_header(stamp_ns, _IMU_FRAME),
        angular_velocity=vector(*rate),
        angular_velocity_covariance=_UNKNOWN,
        linear_acceleration=vector(*push or (0, 0, 0)),
        linear_acceleration_covariance=_UNKNOWN if push else _ABSENT,
    )
