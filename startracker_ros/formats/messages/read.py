"""Read ROS messages from rclpy or rosbags, of ROS 1 or 2. A malformed one raises `InputError`."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

import numpy as np

from ...kernels.geometry import matrix_of_quaternion
from ...support.arrays import Floats, Pixels
from ...support.errors import InputError
from ...vision.centroid.frames import check_size, grey

_CHANNELS = {"mono": 1, "rgb": 3, "bgr": 3, "rgba": 4, "bgra": 4}
_LUMA_AT = {"yuv422": 1, "uyvy": 1, "yuv422_yuy2": 0, "yuyv": 0}
_PLANAR = ("nv12", "nv21", "nv24")
_KINDS = {"8u": "u1", "8s": "i1", "16u": "u2", "16s": "i2", "32s": "i4", "32f": "f4", "64f": "f8"}


class ImuReading(NamedTuple):
    stamp_ns: int
    frame: str
    rate_rad_s: tuple[float, float, float] | None
    rate_variance: float  # 0 if unknown
    acceleration_m_s2: tuple[float, float, float] | None


def stamp_ns(message: Any) -> int:
    stamp = message.header.stamp
    return int(stamp.sec) * 10**9 + int(stamp.nanosec)


def imu_reading(message: Any) -> ImuReading:
    if isinstance(message, ImuReading):  # from a gyro log, which has no messages
        return message
    rate, force, covariance = message.angular_velocity, message.linear_acceleration, message.angular_velocity_covariance
    return ImuReading(
        stamp_ns(message),
        message.header.frame_id,
        None if covariance[0] == -1 else (rate.x, rate.y, rate.z),
        (float(covariance[0]) + float(covariance[4]) + float(covariance[8])) / 3,
        None if message.linear_acceleration_covariance[0] == -1 else (force.x, force.y, force.z),
    )


def rotation_matrix(quaternion: Any) -> Floats:
    xyzw = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    if not 0.9 < math.hypot(*xyzw) < 1.1:
        raise InputError(f"the quaternion {xyzw} is no rotation; publish a unit quaternion")
    matrix: Floats = matrix_of_quaternion(xyzw)
    return matrix


def pixels_of(message: Any) -> Pixels:
    """The grey image of an Image or a CompressedImage. A little-endian mono image is not copied."""
    if not hasattr(message, "encoding"):
        from ..pictures.images import decode_image

        pixels = decode_image(message.data)
        # A Bayer image that was compressed as it stood is still a mosaic.
        is_mosaic = re.match(r"bayer_\w+;? *(\w+ compressed *(bayer.*|mono.*)?)?$", message.format)
        return _demosaiced(pixels) if is_mosaic else pixels
    encoding, width, height, step = message.encoding.lower(), message.width, message.height, message.step
    kind, channels = _layout(encoding)
    dtype = np.dtype((">" if message.is_bigendian else "<") + kind)
    check_size(width, height)
    row_bytes = width * channels * dtype.itemsize
    if not (width and height and step >= row_bytes and len(message.data) >= step * (height - 1) + row_bytes):
        raise InputError(
            f"{len(message.data)} bytes with step {step} are no {width}x{height} {encoding} image; check the driver"
        )
    strides = step, channels * dtype.itemsize, dtype.itemsize
    pixels = np.ndarray((height, width, channels), dtype, message.data, 0, strides)
    if encoding in _LUMA_AT:
        return grey(pixels[..., _LUMA_AT[encoding]])
    return _demosaiced(grey(pixels)) if encoding.startswith("bayer") else grey(pixels)


def _layout(encoding: str) -> tuple[str, int]:
    """The numpy type of a sample, and the samples in a pixel."""
    if encoding in _LUMA_AT or encoding in _PLANAR:  # a planar image starts with its luma
        return "u1", 1 + (encoding in _LUMA_AT)
    if named := re.fullmatch(r"(mono|rgba?|bgra?|bayer_(?:rggb|bggr|gbrg|grbg))(8|16)", encoding):
        return _KINDS[named[2] + "u"], _CHANNELS.get(named[1], 1)
    if (typed := re.fullmatch(r"(\d+[usf])c([1-4]?)", encoding)) and typed[1] in _KINDS:
        return _KINDS[typed[1]], int(typed[2] or 1)
    raise InputError(f"the encoding {encoding[:40]!r} is unknown; publish mono, colour, Bayer or YUV")


def _demosaiced(mosaic: Pixels) -> Pixels:
    """A 1 2 1 filter both ways holds one red, two greens and one blue wherever it lies, and shifts nothing."""
    import cv2

    taps = np.array([1, 2, 1], np.float32)
    return cv2.sepFilter2D(mosaic, cv2.CV_16U if mosaic.dtype == np.uint8 else cv2.CV_32F, taps, taps)
