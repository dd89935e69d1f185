"""Build ROS messages, for rclpy or for rosbags."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...camera.model import Camera
from ...kernels.geometry import quaternion_of_matrix
from ...support.arrays import Floats, Pixels

_ABSENT = np.array([-1.0] + [0.0] * 8)
_FLOAT32, _UINT32 = 7, 6
_UNKNOWN_M2 = 1e12  # a star tracker says nothing of position or height


class Composer:
    """`make("package/Type", **fields)` constructs one message. Sequences reach it as numpy arrays."""

    def __init__(self, make: Callable[..., Any]) -> None:
        self.make = make

    def time(self, stamp_ns: int) -> Any:
        return self.make("builtin_interfaces/Time", sec=stamp_ns // 10**9, nanosec=stamp_ns % 10**9)

    def header(self, stamp_ns: int, frame: str) -> Any:
        return self.make("std_msgs/Header", stamp=self.time(stamp_ns), frame_id=frame)

    def vector(self, xyz: Any, kind: str = "geometry_msgs/Vector3") -> Any:
        x, y, z = map(float, xyz)
        return self.make(kind, x=x, y=y, z=z)

    def quaternion(self, matrix: Floats | None) -> Any:
        x, y, z, w = (0.0, 0.0, 0.0, 1.0) if matrix is None else quaternion_of_matrix(matrix)
        return self.make("geometry_msgs/Quaternion", x=x, y=y, z=z, w=w)

    def attitude(self, stamp_ns: int, frame: str, matrix: Floats) -> Any:
        header = self.header(stamp_ns, frame)
        return self.make("geometry_msgs/QuaternionStamped", header=header, quaternion=self.quaternion(matrix))

    def pose(self, stamp_ns: int, frame: str, matrix: Floats, covariance_rad2: Floats) -> Any:
        """`covariance_rad2` is about the child's axes; the message's is about the parent's."""
        covariance = np.diag([_UNKNOWN_M2] * 3 + [0.0] * 3)
        covariance[3:, 3:] = matrix @ covariance_rad2 @ matrix.T
        origin = self.vector((0, 0, 0), "geometry_msgs/Point")
        pose = self.make("geometry_msgs/Pose", position=origin, orientation=self.quaternion(matrix))
        return self.make(
            "geometry_msgs/PoseWithCovarianceStamped",
            header=self.header(stamp_ns, frame),
            pose=self.make("geometry_msgs/PoseWithCovariance", pose=pose, covariance=covariance.ravel()),
        )

    def transforms(self, stamp_ns: int, parent: str, child: str, matrix_child_to_parent: Floats) -> Any:
        rotation = self.quaternion(matrix_child_to_parent)
        stamped = self.make(
            "geometry_msgs/TransformStamped",
            header=self.header(stamp_ns, parent),
            child_frame_id=child,
            transform=self.make("geometry_msgs/Transform", translation=self.vector((0, 0, 0)), rotation=rotation),
        )
        return self.make("tf2_msgs/TFMessage", transforms=[stamped])

    def imu(
        self,
        stamp_ns: int,
        frame: str,
        rate_rad_s: Floats,
        rate_covariance: Floats,
        *,
        matrix: Floats | None = None,
        covariance_rad2: Floats | None = None,
        acceleration: Floats | None = None,
    ) -> Any:
        return self.make(
            "sensor_msgs/Imu",
            header=self.header(stamp_ns, frame),
            orientation=self.quaternion(matrix),
            orientation_covariance=_ABSENT if covariance_rad2 is None else covariance_rad2.ravel(),
            angular_velocity=self.vector(rate_rad_s),
            angular_velocity_covariance=rate_covariance.ravel(),
            linear_acceleration=self.vector((0, 0, 0) if acceleration is None else acceleration),
            linear_acceleration_covariance=_ABSENT if acceleration is None else np.zeros(9),
        )

    def image(self, stamp_ns: int, frame: str, pixels: Pixels) -> Any:
        return self.make(
            "sensor_msgs/Image",
            header=self.header(stamp_ns, frame),
            height=pixels.shape[0],
            width=pixels.shape[1],
            encoding="bgr8" if pixels.ndim == 3 else f"mono{8 * pixels.itemsize}",
            is_bigendian=0,
            step=pixels[0].nbytes,
            data=np.ascontiguousarray(pixels).reshape(-1).view(np.uint8),
        )

    def camera_info(self, stamp_ns: int, frame: str, camera: Camera, calibrated: bool = True) -> Any:
        k = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]]) * calibrated
        return self.make(
            "sensor_msgs/CameraInfo",
            header=self.header(stamp_ns, frame),
            height=camera.height,
            width=camera.width,
            distortion_model=camera.distortion_model,
            d=np.array(camera.distortion) * calibrated,
            k=k.ravel(),
            r=np.eye(3).ravel() * calibrated,
            p=np.column_stack([k, np.zeros(3)]).ravel(),
            binning_x=0,
            binning_y=0,
            roi=self.make("sensor_msgs/RegionOfInterest", x_offset=0, y_offset=0, height=0, width=0, do_rectify=False),
        )

    def cloud(self, stamp_ns: int, frame: str, points: Pixels) -> Any:
        """`points` is a structured array of float32 and uint32 fields."""
        fields = [
            self.make(
                "sensor_msgs/PointField",
                name=name,
                offset=at,
                datatype=_FLOAT32 if kind.kind == "f" else _UINT32,
                count=1,
            )
            for name, (kind, at, *_) in (points.dtype.fields or {}).items()
        ]
        return self.make(
            "sensor_msgs/PointCloud2",
            header=self.header(stamp_ns, frame),
            height=1,
            width=len(points),
            fields=fields,
            is_bigendian=False,
            point_step=points.itemsize,
            row_step=points.nbytes,
            data=points.view(np.uint8),
            is_dense=True,
        )

    def fix(
        self,
        stamp_ns: int,
        frame: str,
        latitude_deg: float,
        longitude_deg: float,
        variance_m2: float | Floats,
        height_m: float = 0.0,
        height_variance_m2: float = _UNKNOWN_M2,
    ) -> Any:
        """`variance_m2` is that of each horizontal axis, or the covariance of east and north."""
        covariance = np.diag([0.0, 0.0, height_variance_m2])
        covariance[:2, :2] = variance_m2 if np.ndim(variance_m2) else variance_m2 * np.eye(2)
        return self.make(
            "sensor_msgs/NavSatFix",
            header=self.header(stamp_ns, frame),
            status=self.make("sensor_msgs/NavSatStatus", status=0, service=0),
            latitude=latitude_deg,
            longitude=longitude_deg,
            altitude=height_m,
            position_covariance=covariance.ravel(),
            position_covariance_type=3 if np.ndim(variance_m2) else 2,
        )
