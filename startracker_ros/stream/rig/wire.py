"""What a head and the fusion send each other, in standard messages.

No standard message holds a head's whole result, and one in several parts could be half lost. So it is a PointCloud2 of
one point, whose named fields make it a record that ordinary tools can read, and that later versions can add to.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...estimation.rig.results import Clock, Forecast, HeadResult
from ...formats.messages.compose import Composer
from ...formats.messages.read import rotation_matrix, stamp_ns
from ...kernels.geometry import matrix_of_quaternion, quaternion_of_matrix
from ...support.arrays import Floats
from ...support.errors import InputError

RESULT_TOPIC, RESULT_TYPE = "rig/result", "sensor_msgs/PointCloud2"  # both under the head's node
FORECAST_TOPIC, FORECAST_TYPE = "rig/prediction", "geometry_msgs/PoseWithCovarianceStamped"
VERSION = 1
_FLOAT64 = 8
_FIELDS = {"version": 1, "flags": 3, "attitude": 4, "covariance": 7, "late": 2, "clock": 5, "gyro": 12, "lasting": 3}
_ADDED = {"lasting": np.zeros(3)}  # what stands for the fields that an earlier release does not send
_UPPER = np.triu_indices(3)
_MOST_LATE_S = 60.0
_MOST = 1e10  # no value is larger, not even the seconds between two clocks


def result_message(compose: Composer, result: HeadResult) -> Any:
    matrix, clock = result.matrix_camera_to_icrs, result.clock
    parts = {
        "version": [VERSION],
        "flags": [matrix is not None, result.has_gyro, result.gyro_fits],
        "attitude": (0, 0, 0, 1) if matrix is None else quaternion_of_matrix(matrix),
        "covariance": [*result.covariance_rad2[_UPPER], result.shared_rad2],
        "late": [result.late_ns * 1e-9, result.late_sigma_s],
        "clock": [*divmod(clock.offset_ns, 10**9), clock.offset_sigma_s, clock.drift, clock.drift_sigma],
        "gyro": [*result.imu_to_camera.flat, *result.bias_rad_s],
        "lasting": result.lasting_rad2,
    }
    data = np.concatenate([np.asarray(parts[name], "<f8") for name in _FIELDS]).view(np.uint8)
    offsets = (8 * np.cumsum([0, *_FIELDS.values()])).tolist()
    fields = [
        compose.make("sensor_msgs/PointField", name=name, offset=offset, datatype=_FLOAT64, count=count)
        for (name, count), offset in zip(_FIELDS.items(), offsets, strict=False)
    ]
    return compose.make(
        RESULT_TYPE, header=compose.header(result.stamp_ns, result.frame), height=1, width=1, fields=fields,
        is_bigendian=False, point_step=len(data), row_step=len(data), data=data, is_dense=True,
    )  # fmt: skip


def read_result(message: Any) -> HeadResult:
    data, order = bytes(message.data), ">f8" if message.is_bigendian else "<f8"
    parts = _ADDED | {
        field.name: np.frombuffer(data, order, field.count, field.offset).astype(float)
        for field in message.fields
        if field.datatype == _FLOAT64 and field.count == _FIELDS.get(field.name)
        if field.offset + 8 * field.count <= len(data)
    }
    if "version" in parts and parts["version"][0] != VERSION:
        raise InputError(f"a result has version {parts['version'][0]:g}; run the same startracker_ros on every machine")
    if parts.keys() != _FIELDS.keys() or not (np.abs(np.concatenate(list(parts.values()))) < _MOST).all():
        raise InputError("a cloud is no head's result, or its values are not finite; check the topic's publishers")
    solved, has_gyro, gyro_fits = (bool(flag) for flag in parts["flags"])
    covariance, (seconds, nanoseconds, *rest) = np.zeros((3, 3)), parts["clock"].tolist()
    covariance[_UPPER] = covariance.T[_UPPER] = parts["covariance"][:6]
    if solved:
        _check_covariance(covariance)
    if not 0.9 < np.linalg.norm(parts["attitude"]) < 1.1 or min(parts["covariance"][6], *parts["lasting"]) < 0:
        raise InputError("a result has no unit quaternion, or a negative variance; check the topic's publishers")
    if np.abs([*parts["late"], *rest]).max() > _MOST_LATE_S:
        raise InputError("a result's timing is absurd; check the topic's publishers")
    return HeadResult(
        stamp_ns(message),
        message.header.frame_id,
        matrix_of_quaternion(parts["attitude"]) if solved else None,
        covariance,
        float(parts["covariance"][6]),
        round(parts["late"][0] * 1e9),
        float(parts["late"][1]),
        Clock(round(seconds) * 10**9 + round(nanoseconds), *rest),
        parts["gyro"][:9].reshape(3, 3),
        parts["gyro"][9:],
        has_gyro,
        gyro_fits,
        parts["lasting"],
    )


def forecast_message(compose: Composer, forecast: Forecast) -> Any:
    return compose.pose(forecast.imu_ns, "icrs", forecast.matrix_camera_to_icrs, forecast.covariance_rad2)


def read_forecast(message: Any) -> Forecast:
    matrix = rotation_matrix(message.pose.pose.orientation)
    _check_covariance(covariance := np.reshape(message.pose.covariance, (6, 6))[3:, 3:])
    return Forecast(stamp_ns(message), matrix, matrix.T @ covariance @ matrix)


def _check_covariance(covariance: Floats) -> None:
    if not (np.abs(covariance) < _MOST).all() or np.linalg.eigvalsh(covariance)[0] <= 0:
        raise InputError("an attitude's covariance is not positive and finite; check the topic's publishers")
