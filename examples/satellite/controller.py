"""Detumble, slew to a star and hold it, from the tracker's `~/imu` alone. Replace `Law` with your own."""

from __future__ import annotations

import sys

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.time import Time
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, JointState
from stars import direction_icrs

from startracker_ros.nodes.process import run

WHEELS = ["wheel_x", "wheel_y", "wheel_z"]
BORESIGHT = np.array([1.0, 0.0, 0.0])
INERTIA_KG_M2 = np.array([0.09, 0.15, 0.16])  # roughly
MOST_TORQUE_NM = 0.02
DETUMBLED_RAD_S, SLEW_RAD_S, BRAKING_RAD_S2 = np.radians([0.2, 8, 4])
# The rate loop is the fastest, and each loop around it is slower by enough to leave it alone.
RATE_PER_S, ANGLE_PER_S, INTEGRAL_PER_S = 12.0, 2.5, 3.0


class Law:
    """The attitude's error asks for a rate, and a PI loop on the rate for a torque."""

    def __init__(self, star_icrs: np.ndarray) -> None:
        self.star_icrs, self.integral_rad = star_icrs, np.zeros(3)
        self.goal: Rotation | None = None  # none while it detumbles

    def torque_nm(self, body_to_icrs: Rotation, rate_rad_s: np.ndarray, step_s: float) -> np.ndarray:
        """On the body, about its axes."""
        if self.goal is None and np.linalg.norm(rate_rad_s) < DETUMBLED_RAD_S:
            star = body_to_icrs.inv().apply(self.star_icrs)
            axis = np.cross(BORESIGHT, star)
            angle = np.arctan2(np.linalg.norm(axis), BORESIGHT @ star)
            axis = axis / np.linalg.norm(axis) if axis.any() else np.array([0.0, 0.0, 1.0])
            self.goal = body_to_icrs * Rotation.from_rotvec(angle * axis)
        wanted = np.zeros(3) if self.goal is None else ANGLE_PER_S * (body_to_icrs.inv() * self.goal).as_rotvec()
        stoppable_rad_s = np.sqrt(2 * BRAKING_RAD_S2 * np.linalg.norm(wanted) / ANGLE_PER_S)
        error = limited(wanted, min(SLEW_RAD_S, stoppable_rad_s)) - rate_rad_s
        torque = INERTIA_KG_M2 * RATE_PER_S * (error + INTEGRAL_PER_S * self.integral_rad)
        if np.linalg.norm(torque) < MOST_TORQUE_NM:  # or the integral would wind up
            self.integral_rad += error * step_s
        return limited(torque, MOST_TORQUE_NM)


def limited(vector: np.ndarray, most: float) -> np.ndarray:
    return vector * most / size if (size := np.linalg.norm(vector)) > most else vector


class Controller(Node):
    def __init__(self) -> None:
        super().__init__("controller")
        self.law, self.last_ns = Law(direction_icrs(self.declare_parameter("star", "Vega").value)), 0
        self.torques = self.create_publisher(JointState, "wheel_torques", 10)
        self.create_subscription(Imu, "star_tracker/imu", self.on_imu, 10)
        self.create_timer(0.5, lambda: None, clock=Clock(clock_type=ClockType.STEADY_TIME))  # to notice Ctrl-C

    def on_imu(self, message: Imu) -> None:
        turn, rate = message.orientation, message.angular_velocity
        now_ns = Time.from_msg(message.header.stamp).nanoseconds
        step_s, self.last_ns = min(max((now_ns - self.last_ns) * 1e-9, 0), 0.05), now_ns
        attitude = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w])
        torque = self.law.torque_nm(attitude, np.array([rate.x, rate.y, rate.z]), step_s)
        # A wheel turns the body the other way.
        self.torques.publish(JointState(header=message.header, name=WHEELS, effort=(-torque).tolist()))


if __name__ == "__main__":
    sys.exit(run(Controller))
