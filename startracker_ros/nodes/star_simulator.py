"""The `star_simulator` node: star cameras and an IMU, on their own motion or riding another simulator's body."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from time import monotonic
from typing import Any

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from ..formats.messages.read import rotation_matrix, stamp_ns
from ..kernels.geometry import quaternion_of_matrix
from ..sim.events import Shot
from ..sim.rig import RigSimulator, head_settings, rig_of, topic_names
from ..sim.settings import SimSettings
from ..sim.topics import TOPICS, VEHICLE_TOPICS, mounts_message
from ..support.errors import InputError, log
from .inputs import Input, quiet_publisher
from .interfaces import COMPOSE, message_class
from .log import forward_log
from .parameters import change_settings, declare_settings
from .process import run
from .settings import NodeSettings
from .transport import allow_large_images

_TICK_S = 0.005
_MOST_LAG_S = 0.5  # of simulated time; frames further behind are skipped
_POSES = ("geometry_msgs/PoseStamped", "geometry_msgs/PoseWithCovarianceStamped", "geometry_msgs/Pose")


class StarSimulatorNode(Node):
    def __init__(self) -> None:
        super().__init__("star_simulator")
        forward_log(self)
        given = self._parameter_overrides.get("rig_file")
        named = SimSettings(rig_file=given.value if given else "")
        self._rig = rig = rig_of(named)
        head_settings(named, rig)  # so that a faulty file is refused at once
        self._settings = settings = declare_settings(self, SimSettings, [NodeSettings], rig.simulator)
        self.add_on_set_parameters_callback(
            lambda parameters: change_settings(self, self._settings, parameters, self._apply, running=True)
        )
        kinds = {name: TOPICS[usual] for at in range(len(rig.heads)) for usual, name in topic_names(rig, at).items()}
        on_vehicle = head_settings(settings, rig)[0].vehicle != "none"
        kinds |= VEHICLE_TOPICS if on_vehicle else {}
        self._outputs = {
            topic: quiet_publisher(self, kind, topic, 1000 if "Imu" in kind else 5) for topic, kind in kinds.items()
        }
        if on_vehicle and find_spec("tf2_msgs"):
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            kind = message_class("tf2_msgs/TFMessage")
            self._outputs["/tf_static"] = self.create_publisher(kind, "/tf_static", latched)
        elif on_vehicle:
            log.warning("the mounts are not published on /tf_static; install tf2_msgs")
        self._simulator: RigSimulator | None = None
        self._latest_ns, self._ticked_s = 0, monotonic()
        # This clock is kept, as rclpy raises if a throttled log is given another than the time before.
        self._steady = steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_TICK_S, self._on_tick, clock=steady)
        if settings.publish_clock:
            self._outputs["/clock"] = quiet_publisher(self, "rosgraph_msgs/Clock", "/clock", 10)
        if settings.follow:
            poses = ("nav_msgs/Odometry", *_POSES) if find_spec("nav_msgs") else _POSES
            pose = Input(self, "pose", dict.fromkeys(poses, self._on_pose), 2000, eager=False)
            self.create_timer(0.2, pose.match, clock=steady)
            log.info("following %s", pose.name)

    def _apply(self, settings: SimSettings) -> None:
        self._settings = settings

    def _simulator_at(self, now_ns: int) -> RigSimulator:
        """The simulator, started afresh if time has gone back."""
        if self._simulator is None or now_ns < self._latest_ns:
            self._simulator = RigSimulator(self._settings, now_ns, self._rig)
            if mounts := self._outputs.get("/tf_static"):
                mounts.publish(mounts_message(COMPOSE, self._simulator.simulators[0]))
        self._latest_ns = now_ns
        return self._simulator

    def _on_pose(self, message: Any) -> None:
        # A pose without a stamp holds now.
        at_ns = stamp_ns(message) if hasattr(message, "header") else self.get_clock().now().nanoseconds
        while hasattr(message, "pose"):
            message = message.pose
        try:
            quaternion = np.array(quaternion_of_matrix(rotation_matrix(message.orientation)))
        except InputError as error:
            self.get_logger().warning(
                f"skipped a pose: {error}", throttle_duration_sec=5, throttle_time_source_type=self._steady
            )
            return
        simulator = self._simulator_at(at_ns)
        assert simulator.motion.poses
        simulator.motion.poses.add((at_ns - simulator.start_ns) * 1e-9, quaternion)

    def _on_tick(self) -> None:
        settings, elapsed_s = self._settings, monotonic() - self._ticked_s
        self._ticked_s += elapsed_s
        if settings.follow:
            if self._simulator and self._simulator.motion.poses:
                # The gyro looks a little past each sample.
                self._advance(self._simulator, self._simulator.motion.poses.known_until_s - 1e-4)
        elif settings.publish_clock:
            # Its own clock waits for the rendering, so no frame is skipped.
            step_s = min(elapsed_s * settings.real_time_factor, 1 / settings.frame_rate, _MOST_LAG_S / 2)
            simulator = self._simulator_at(self._latest_ns + round(step_s * 1e9) if self._simulator else 0)
            self._outputs["/clock"].publish(COMPOSE.make("rosgraph_msgs/Clock", clock=COMPOSE.time(self._latest_ns)))
            self._advance(simulator, self._latest_ns * 1e-9)
        elif now_ns := self.get_clock().now().nanoseconds:  # zero until the first /clock
            simulator = self._simulator_at(now_ns)
            self._advance(simulator, (now_ns - simulator.start_ns) * 1e-9)

    def _advance(self, simulator: RigSimulator, until_s: float) -> None:
        skipped, shots = simulator.skipped_frames, 0
        for head, event in simulator.advance(until_s, until_s - _MOST_LAG_S):
            for topic, message in simulator.messages(COMPOSE, head, event):
                self._outputs[topic].publish(message)
            shots += isinstance(event, Shot)
            if shots == len(self._rig.heads):  # let poses and signals in between frames
                break
        if simulator.skipped_frames > skipped:
            self.get_logger().warning(
                "rendering cannot keep up, so frames are skipped; lower frame_rate or the image size",
                throttle_duration_sec=10,
                throttle_time_source_type=self._steady,
            )


def main() -> int:
    allow_large_images()
    return run(StarSimulatorNode)


if __name__ == "__main__":
    sys.exit(main())
