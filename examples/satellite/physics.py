"""The satellite in MuJoCo: wheel torques in, its true pose and the clock out.

`satellite.xml` has the masses, wheels and motors, and `satellite.yaml` the camera, the gyro and the tracker.
"""

from __future__ import annotations

import sys
from pathlib import Path
from time import monotonic

import mujoco
import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.clock import Clock as RosClock
from rclpy.clock import ClockType
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState

from startracker_ros.nodes.process import run

STEP_NS = 10_000_000  # between poses
# Time waits for the sensors and the controller, so that a busy computer slows the run rather than the loop.
MOST_LEAD_NS = 40_000_000
STARTING_SPEED = 0.2  # until the first torque, so that the tracker's start-up costs little simulated time
PATIENCE_S = 1.0  # for a controller that has fallen silent, as when the tracker is lost; then its torques are dropped


class Physics(Node):
    def __init__(self) -> None:
        super().__init__("physics")
        self.model = mujoco.MjModel.from_xml_path(str(Path(__file__).with_name("satellite.xml")))
        self.data = mujoco.MjData(self.model)
        self.data.qpos[3:7] = np.roll(self.declare_parameter("attitude", [0.25, -0.1, -0.6, 0.75]).value, 1)
        self.data.qvel[3:6] = np.radians(self.declare_parameter("tumble_deg_s", [4.0, -3.0, 5.0]).value)
        self.speed = self.declare_parameter("real_time_factor", 1.0).value
        self.now_ns = self.sensed_ns = self.commanded_ns = 0
        self.stepped_s, self.commanded_s = monotonic(), -np.inf
        self.clock = self.create_publisher(Clock, "/clock", 10)
        self.poses = self.create_publisher(PoseStamped, "pose", 100)
        self.create_subscription(JointState, "wheel_torques", self.on_torques, 10)
        self.create_subscription(Imu, "imu/data", self.on_imu, 10)
        self.create_timer(0.005, self.step, clock=RosClock(clock_type=ClockType.STEADY_TIME))

    def on_torques(self, message: JointState) -> None:
        wheels = [self.model.actuator(at).name for at in range(self.model.nu)]
        torques = dict(zip(message.name, np.nan_to_num(message.effort), strict=False))
        self.data.ctrl[:] = [torques.get(wheel, 0.0) for wheel in wheels]
        self.commanded_ns, self.commanded_s = Time.from_msg(message.header.stamp).nanoseconds, monotonic()
        self.step()

    def on_imu(self, message: Imu) -> None:
        self.sensed_ns = Time.from_msg(message.header.stamp).nanoseconds

    def step(self) -> None:
        now_s = monotonic()
        controlled = now_s - self.commanded_s < PATIENCE_S
        if not controlled:
            self.data.ctrl[:] = 0
        if not (self.now_ns or (self.count_publishers("wheel_torques") and self.count_publishers("star_tracker/imu"))):
            return  # the run starts when the controller and the tracker are there
        speed = self.speed if self.commanded_ns else min(self.speed, STARTING_SPEED)
        lead_ns = self.now_ns - (self.commanded_ns if controlled else self.sensed_ns)
        # Until the simulator is listening, poses are lost, so time must creep on to give it some.
        wait_s = STEP_NS * 1e-9 / speed if lead_ns < MOST_LEAD_NS else PATIENCE_S / 4
        if now_s - self.stepped_s < wait_s or not self.poses.get_subscription_count():
            return
        self.stepped_s = max(self.stepped_s + wait_s, now_s - 0.02)
        mujoco.mj_step(self.model, self.data, round(STEP_NS * 1e-9 / self.model.opt.timestep))
        self.now_ns += STEP_NS
        pose = PoseStamped()
        pose.header.stamp, pose.header.frame_id = Time(nanoseconds=self.now_ns).to_msg(), "icrs"
        turn = pose.pose.orientation
        turn.w, turn.x, turn.y, turn.z = self.data.qpos[3:7].tolist()
        self.clock.publish(Clock(clock=pose.header.stamp))
        self.poses.publish(pose)


if __name__ == "__main__":
    sys.exit(run(Physics))
