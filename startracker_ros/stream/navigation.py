"""The messages that the position's filter takes, and the site that it can stand in for."""

from __future__ import annotations

import math
from typing import Any

import erfa
import numpy as np

from ..estimation.navigation.filter import EARTH_M
from ..estimation.navigation.navigator import Navigator
from ..formats.messages.read import stamp_ns
from ..kernels.geometry import matrix_of_quaternion
from ..sky.earth import Site, icrs_to_itrs
from ..support.arrays import Floats
from ..support.errors import InputError
from .mounts import Mounts, tf_name
from .settings import StreamSettings

_UNMEASURED_M2_S2 = 100.0  # drivers mark a speed that they do not measure by a larger variance, or a negative one
_FASTEST_M_S = 2000.0
_LIKELY_M_S = 20.0  # at which an old fix goes stale
_CONTRADICTED_SIGMAS = 4.0


class Navigation(Navigator):
    def __init__(self, mounts: Mounts) -> None:
        super().__init__()
        self._mounts, self.log_caution = mounts, ""

    def add_gnss(self, fix: Any) -> None:
        """Of a NavSatFix that has a place. A variance that it does not state counts as the least."""
        variance_m2 = max(float(fix.position_covariance[0]), float(fix.position_covariance[4]))
        if variance_m2 < math.inf:
            up = erfa.s2c(math.radians(fix.longitude), math.radians(fix.latitude))
            self.gnss.add(stamp_ns(fix), (*up.tolist(), variance_m2))

    def add_odometry(
        self, message: Any, settings: StreamSettings, camera: str, imu: str, imu_to_camera: Floats | None
    ) -> None:
        """Odometry or TwistWithCovarianceStamped, with the names of the camera's and the IMU's frames."""
        linear, variances = message.twist.twist.linear, [float(message.twist.covariance[at]) for at in (0, 7, 14)]
        measured = [0 <= variance < _UNMEASURED_M2_S2 for variance in variances]
        velocity = np.where(measured, (linear.x, linear.y, linear.z), 0.0)
        if not math.hypot(*velocity) < _FASTEST_M_S:
            raise InputError("the speed is not finite, or absurd; publish m/s")
        if imu_to_camera is None or not measured[0]:
            return
        own = tf_name(settings.body_frame) or "base_link"
        body = tf_name(getattr(message, "child_frame_id", message.header.frame_id)) or own
        if body == imu:
            to_body: Floats | None = imu_to_camera.T
        elif settings.camera_to_body and body == own:
            to_body = matrix_of_quaternion(settings.camera_to_body)
        else:
            to_body = self._mounts.rotation(camera, body)
        if to_body is None:
            self.log_caution = f"the speed is only partly used, as no rotation from {camera} to {body} is on /tf_static"
        else:
            body_to_imu, self.log_caution = (to_body @ imu_to_camera).T, ""
            self.arm_m, velocity = body_to_imu @ self._mounts.origin_m(imu, body), body_to_imu @ velocity
        self.speeds.add(stamp_ns(message), (*velocity.tolist(), variances[0], to_body is not None))

    def own_site(self, received: Site | None, at_ns: int, date_ns: int) -> tuple[Site, Floats] | None:
        """The latest fix, unless it bears out a received site. With it comes its axes' covariance, in ICRS."""
        if not (fix := self.fix):
            return None
        site = Site(fix.latitude_deg, fix.longitude_deg)
        covariance_m2 = fix.covariance_m2 + np.eye(2) * (_LIKELY_M_S * (at_ns - fix.stamp_ns) * 1e-9) ** 2
        if received and not self.dispute:
            apart_m = EARTH_M * math.dist(received.itrs_to_enu[2], site.itrs_to_enu[2])
            if apart_m < _CONTRADICTED_SIGMAS * math.sqrt(covariance_m2.trace()):
                return None
        turns = np.array([[0, -1], [1, 0], [math.tan(math.radians(site.latitude_deg)), 0]]) / EARTH_M
        turns = (site.itrs_to_enu @ icrs_to_itrs(date_ns)).T @ turns
        return site, turns @ covariance_m2 @ turns.T
