"""Read and write the busy topics in their serialized form.

rclpy's own conversion takes a quarter of a node's time at IMU rates, and copies every image once more.
"""

from __future__ import annotations

import struct
from types import SimpleNamespace
from typing import Any

from ...kernels.geometry import quaternion_of_matrix
from ...support.arrays import Floats
from .read import ImuReading

_ORDER = "><"  # by the second byte of the encapsulation
_HEADER = [struct.Struct(f"{order}iII") for order in _ORDER]
# Past the orientation: rate, its covariance's diagonal, acceleration, and the first of its covariance.
_IMU = [struct.Struct(f"{order}104x4d24xd24x5d") for order in _ORDER]


def _header(data: bytes) -> tuple[int, int, str, int]:
    """Seconds, nanoseconds, frame, and where the header ends."""
    sec, nanosec, length = _HEADER[data[1] & 1].unpack_from(data, 4)
    return sec, nanosec, data[16 : 15 + length].decode(errors="replace"), 16 + length


def imu_reading(data: bytes) -> ImuReading:
    sec, nanosec, frame, at = _header(data)
    x, y, z, xx, yy, zz, ax, ay, az, stated = _IMU[data[1] & 1].unpack_from(data, at + (4 - at) % 8)
    rate, acceleration = None if xx == -1 else (x, y, z), None if stated == -1 else (ax, ay, az)
    return ImuReading(sec * 10**9 + nanosec, frame, rate, (xx + yy + zz) / 3, acceleration)


def image(data: bytes) -> Any:
    """An object with an Image's fields, whose `data` is a view of the bytes given."""
    order = _ORDER[data[1] & 1]
    sec, nanosec, frame, at = _header(data)
    at += -at % 4
    height, width, length = struct.unpack_from(f"{order}III", data, at)
    encoding, at = data[at + 12 : at + 11 + length].decode(errors="replace"), at + 12 + length
    big_endian, at = data[at], at + 1 + -(at + 1) % 4
    step, size = struct.unpack_from(f"{order}II", data, at)
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame),
        height=height, width=width, encoding=encoding, is_bigendian=big_endian, step=step,
        data=memoryview(data)[at + 8 : at + 8 + size],
    )  # fmt: skip


def orientation_imu(
    stamp_ns: int, frame: str, rate_rad_s: Floats, rate_covariance: Floats, *, matrix: Floats, covariance_rad2: Floats
) -> bytes:
    """What `Composer.imu` builds from the same arguments."""
    name = frame.encode() + b"\0"
    header = b"\0\1\0\0" + _HEADER[1].pack(*divmod(stamp_ns, 10**9), len(name)) + name
    values = (*quaternion_of_matrix(matrix), *covariance_rad2.flat, *rate_rad_s.flat, *rate_covariance.flat)
    return header + bytes((4 - len(header)) % 8) + struct.pack("<25d24xd64x", *values, -1.0)
