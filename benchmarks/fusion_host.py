"""One host's sensor in the fusion benchmark: a head's camera, or the IMU, which also records the fusion's outputs.

Arguments: the rig file, the stamp of the start, and a head's number or the file to record to.
"""

from __future__ import annotations

import math
import sys
import time
from typing import Any

from rclpy.node import Node

from startracker_ros.formats.messages.read import stamp_ns
from startracker_ros.nodes.inputs import Input, quiet_publisher
from startracker_ros.nodes.interfaces import COMPOSE
from startracker_ros.nodes.process import run
from startracker_ros.sim.rig import RigSimulator, topic_names
from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import Shot
from startracker_ros.sim.topics import TOPICS

_AHEAD_S = 1.0  # events are simulated in batches this long, and each is sent at its own time


class Sensor(Node):
    def __init__(self) -> None:
        rig_file, start_ns, part = sys.argv[1:4]
        super().__init__(f"camera{part}" if part.isdecimal() else "imu", start_parameter_services=False)
        self._rig, self._head = RigSimulator(SimSettings(rig_file=rig_file), int(start_ns)), 0
        self._is_camera, self._due = part.isdecimal(), []
        if self._is_camera:
            self._head = int(part)
        else:
            self._record = open(part, "w", buffering=1)  # noqa: SIM115
            inputs = [
                Input(self, "star_fusion/pose", {"geometry_msgs/PoseWithCovarianceStamped": self._on_pose}, 100),
                Input(self, "fusion_diagnostics", {"diagnostic_msgs/DiagnosticArray": self._on_status}, 10),
                Input(self, "star_fusion/imu", {"sensor_msgs/Imu": self._on_imu}, 1000),
            ]
            self.create_timer(0.5, lambda: [one.match() for one in inputs])
        usual = ("camera/image_raw", "camera/camera_info") if self._is_camera else ("imu/data",)
        names = topic_names(self._rig.rig, self._head)
        self._outputs = {names[topic]: quiet_publisher(self, TOPICS[topic], names[topic], 5) for topic in usual}
        self._simulator = self._rig.simulators[self._head]
        self._timer = self.create_timer(0.01, self._on_tick)

    def _on_tick(self) -> None:
        now_ns, simulator = time.time_ns(), self._simulator
        now_s = (now_ns - simulator.start_ns) * 1e-9
        if self._is_camera:
            simulator.skip_to(now_s - 0.5)
        while self._due and self._due[0].ready_ns <= now_ns:
            for topic, message in self._rig.messages(COMPOSE, self._head, self._due.pop(0)):
                if topic in self._outputs:
                    self._outputs[topic].publish(message)
        if not self._due and self._is_camera:
            self._due = [one for one in simulator.advance(simulator.next_frame_s) if isinstance(one, Shot)]
        elif not self._due:
            self._due = list(simulator.imu_until(math.floor(now_s) + _AHEAD_S))
        if self._due:
            self._timer.timer_period_ns = min(max(self._due[0].ready_ns - time.time_ns(), 10**5), 2 * 10**8)
            self._timer.reset()

    def _on_imu(self, data: bytes) -> None:
        print("imu", time.time_ns(), data.hex(), file=self._record)

    def _on_pose(self, message: Any) -> None:
        print("pose", time.time_ns(), stamp_ns(message), file=self._record)

    def _on_status(self, message: Any) -> None:
        values = {pair.key: pair.value for pair in message.status[0].values}
        print("fused", time.time_ns(), values["heads_fused"], file=self._record)


if __name__ == "__main__":
    sys.exit(run(Sensor))
