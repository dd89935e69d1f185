"""The simulator's output as messages, for the node and for a bag alike."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..formats.messages.compose import Composer
from .simulator import ImuSample, Shot, Simulator

TOPICS = {
    "camera/image_raw": "sensor_msgs/Image",
    "camera/camera_info": "sensor_msgs/CameraInfo",
    "camera/exposure": "sensor_msgs/TimeReference",
    "imu/data": "sensor_msgs/Imu",
    "~/truth": "geometry_msgs/QuaternionStamped",
}


def messages(compose: Composer, simulator: Simulator, event: ImuSample | Shot) -> Iterator[tuple[str, Any]]:
    settings = simulator.settings
    if isinstance(event, ImuSample):
        frame = "imu_link" if settings.imu_mounting else settings.camera_frame
        variance, acceleration = event.rate_variance * np.eye(3), event.acceleration_m_s2
        yield "imu/data", compose.imu(event.stamp_ns, frame, event.rate_rad_s, variance, acceleration=acceleration)
        return
    yield "~/truth", compose.attitude(event.stamp_ns, "icrs", event.matrix_camera_to_icrs)
    if settings.publish_exposure:
        header, exposure = (
            compose.header(event.stamp_ns, settings.camera_frame),
            compose.time(round(event.exposure_s * 1e9)),
        )
        yield "camera/exposure", compose.make("sensor_msgs/TimeReference", header=header, time_ref=exposure, source="")
    camera = simulator.imager.camera
    yield "camera/camera_info", compose.camera_info(event.stamp_ns, settings.camera_frame, camera, settings.calibrated)
    yield "camera/image_raw", compose.image(event.stamp_ns, settings.camera_frame, event.image)
