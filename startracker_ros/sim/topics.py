"""The simulator's output as messages, for the node and for a bag alike."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import erfa
import numpy as np
from scipy.spatial.transform import Rotation

from ..formats.messages.compose import Composer
from .events import Event, GnssFix, ImuSample, Odometry, Shot
from .settings import SimSettings
from .simulator import Simulator

TOPICS = {
    "camera/image_raw": "sensor_msgs/Image",
    "camera/camera_info": "sensor_msgs/CameraInfo",
    "camera/exposure": "sensor_msgs/TimeReference",
    "imu/data": "sensor_msgs/Imu",
    "~/truth": "geometry_msgs/QuaternionStamped",
}
# The true position is no NavSatFix, so that nothing which looks for a receiver by its type can take it for one.
VEHICLE_TOPICS = {
    "odom": "nav_msgs/Odometry",
    "gps/fix": "sensor_msgs/NavSatFix",
    "~/true_position": "geometry_msgs/PointStamped",
}
_BODY_FRAME = "base_link"
_UNKNOWN = 1e6  # as a variance
_SIDESLIP_RAD = 0.05  # what the stated variance of the unmeasured speeds across the body allows for


def messages(compose: Composer, simulator: Simulator, event: Event) -> Iterator[tuple[str, Any]]:
    settings = simulator.settings
    if isinstance(event, ImuSample):
        variance, acceleration, frame = event.rate_variance * np.eye(3), event.acceleration_m_s2, _imu_frame(settings)
        yield "imu/data", compose.imu(event.stamp_ns, frame, event.rate_rad_s, variance, acceleration=acceleration)
    elif isinstance(event, Odometry):
        yield "odom", _odometry(compose, event)
    elif isinstance(event, GnssFix):
        (latitude, longitude, height_m), variance_m2 = event.position.tolist(), event.variance_m2
        fix = compose.fix(event.stamp_ns, _BODY_FRAME, latitude, longitude, variance_m2, height_m, variance_m2)
        yield "gps/fix", fix
    else:
        yield from _frame_messages(compose, simulator, event)


def mounts_message(compose: Composer, simulator: Simulator) -> Any:
    """For `/tf_static`: where the camera and the IMU are on a vehicle."""
    settings, to_body = simulator.settings, simulator.motion.mount
    imu_to_body = to_body * Rotation.from_quat(settings.imu_mounting or (0, 0, 0, 1))
    links = [
        compose.transforms(simulator.start_ns, _BODY_FRAME, frame, rotation.as_matrix()).transforms[0]
        for frame, rotation in ((settings.camera_frame, to_body), (_imu_frame(settings), imu_to_body))
    ]
    links[1].transform.translation = compose.vector(settings.imu_position)
    return compose.make("tf2_msgs/TFMessage", transforms=links)


def _imu_frame(settings: SimSettings) -> str:
    return "imu_link" if settings.imu_mounting or settings.vehicle != "none" else settings.camera_frame


def _frame_messages(compose: Composer, simulator: Simulator, shot: Shot) -> Iterator[tuple[str, Any]]:
    settings = simulator.settings
    yield "~/truth", compose.attitude(shot.stamp_ns, "icrs", shot.matrix_camera_to_icrs)
    if shot.position is not None:
        latitude, longitude, height_m = shot.position
        point = compose.vector(erfa.gd2gc(1, *np.radians([longitude, latitude]), height_m), "geometry_msgs/Point")
        header = compose.header(shot.stamp_ns, "earth")
        yield "~/true_position", compose.make("geometry_msgs/PointStamped", header=header, point=point)
    if settings.publish_exposure:
        header = compose.header(shot.stamp_ns, settings.camera_frame)
        exposure = compose.time(round(shot.exposure_s * 1e9))
        yield "camera/exposure", compose.make("sensor_msgs/TimeReference", header=header, time_ref=exposure, source="")
    camera = simulator.imager.camera
    yield "camera/camera_info", compose.camera_info(shot.stamp_ns, settings.camera_frame, camera, settings.calibrated)
    yield "camera/image_raw", compose.image(shot.stamp_ns, settings.camera_frame, shot.image)


def _odometry(compose: Composer, reading: Odometry) -> Any:
    """Only the speed ahead is measured."""
    origin, still = compose.vector((0, 0, 0), "geometry_msgs/Point"), compose.vector((0, 0, 0))
    pose = compose.make("geometry_msgs/Pose", position=origin, orientation=compose.quaternion(None))
    twist = compose.make("geometry_msgs/Twist", linear=compose.vector((reading.speed_m_s, 0, 0)), angular=still)
    across_m2_s2 = reading.variance_m2_s2 + (_SIDESLIP_RAD * reading.speed_m_s) ** 2
    variances = [reading.variance_m2_s2, across_m2_s2, across_m2_s2, *[_UNKNOWN] * 3]
    return compose.make(
        "nav_msgs/Odometry",
        header=compose.header(reading.stamp_ns, "odom"),
        child_frame_id=_BODY_FRAME,
        pose=compose.make("geometry_msgs/PoseWithCovariance", pose=pose, covariance=_UNKNOWN * np.eye(6).ravel()),
        twist=compose.make("geometry_msgs/TwistWithCovariance", twist=twist, covariance=np.diag(variances).ravel()),
    )
