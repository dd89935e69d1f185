"""Play a bag's inputs to the tracker on simulated time, for `replay.launch.py`.

It finds the topics as `startracker replay` does, reads the same bags, and waits until the tracker listens.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.util import find_spec
from time import monotonic

from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.clock import Clock, ClockType
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile

from ..sim.settings import SimSettings
from ..stream.cameras import names_rectified
from ..stream.settings import StreamSettings
from ..support.declare import Declared, setting
from ..support.errors import InputError
from .client import call
from .interfaces import COMPOSE, message_class
from .log import forward_log
from .parameters import change_settings, declare_settings
from .process import run
from .settings import NodeSettings
from .trackers import trackers_among
from .transport import allow_large_images

_INPUTS = {
    "image": "camera/image_raw",
    "camera_info": "camera/camera_info",
    "exposure": "camera/exposure",
    "imu": "imu/data",
    "odometry": "odom",
    "site": "gps/fix",
    "velocity": "orbital_velocity",
    "tf_static": "/tf_static",
}
_PACKAGES = {"tf_static": "tf2_msgs", "odometry": "nav_msgs"}  # of messages, which may be absent
_SETTLE_S = 1.5  # for the tracker to match every publisher at the start, and to finish at the end
_REPLY_S = 30.0


@dataclass(frozen=True, kw_only=True)
class _PlayerSettings(Declared):
    bag: str = setting("", "A rosbag2 folder or file, or a ROS 1 bag.")
    rate: float = setting(1.0, "Speed, where 1 is as recorded.", low=1e-6, high=1e6)
    loop: bool = setting(False, "Start again at the end.")
    image_topic: str = setting("", "The bag's images, if it has several.")
    camera_info_topic: str = setting("", "The bag's CameraInfo, if it has several.")
    imu_topic: str = setting("", "The bag's IMU, if it has several.")
    site_topic: str = setting("", "The bag's NavSatFix, if it has several.")
    odometry_topic: str = setting("", "The bag's speed, if it has several.")


class BagPlayer(Node):
    def __init__(self, stack: ExitStack) -> None:
        from ..formats.bags.reader import open_bag
        from ..stream.replay.playback import find_topics

        super().__init__("bag_player")
        forward_log(self)
        self._settings = settings = declare_settings(self, _PlayerSettings, [NodeSettings, SimSettings])
        self.add_on_set_parameters_callback(
            lambda parameters: change_settings(self, settings, parameters, lambda _: None, running=True)
        )
        self._bag = stack.enter_context(open_bag(settings.bag))
        chosen = {
            role: getattr(settings, f"{role}_topic") for role in ("image", "camera_info", "imu", "site", "odometry")
        }
        roles = [role for role in _INPUTS if role not in _PACKAGES or find_spec(_PACKAGES[role])]
        topics = find_topics(self._bag, StreamSettings(), chosen, roles)
        kinds, self._outputs = dict(self._bag.counts.keys()), {}
        for role, topic in topics.items():
            durability = DurabilityPolicy.TRANSIENT_LOCAL if role == "tf_static" else DurabilityPolicy.VOLATILE
            qos = QoSProfile(depth=10 if role == "image" else 1000, durability=durability)
            self._outputs[topic] = self.create_publisher(message_class(kinds[topic]), _INPUTS[role], qos)
        self._images = self._outputs[topics["image"]]
        self._rectified = names_rectified(topics["image"])
        self._clock_output = self.create_publisher(message_class("rosgraph_msgs/Clock"), "/clock", 10)
        self._steps = self._play()
        self.create_timer(0.002, lambda: next(self._steps), clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _play(self) -> Iterator[None]:
        """Yields whenever it has to wait."""
        while not self._images.get_subscription_count():
            yield
        yield from _until(monotonic() + _SETTLE_S)
        if self._rectified != names_rectified(topic := self._images.topic_name):
            for tracker in trackers_among(self, self.get_subscriptions_info_by_topic(topic)):
                _set_image_is(tracker, "rectified" if self._rectified else "raw")
        while True:
            start_s, first_ns, clock_ns = monotonic(), None, 0
            for topic, kind, arrival_ns, data in self._bag.records(self._outputs):
                first_ns = arrival_ns if first_ns is None else first_ns
                yield from _until(start_s + (arrival_ns - first_ns) * 1e-9 / self._settings.rate)
                if arrival_ns - clock_ns >= 5_000_000:
                    clock_ns = arrival_ns
                    self._clock_output.publish(COMPOSE.make("rosgraph_msgs/Clock", clock=COMPOSE.time(clock_ns)))
                self._outputs[topic].publish(self._bag.as_cdr(kind, data))
                if self._outputs[topic] is self._images:  # a player that lags must still react to Ctrl-C
                    yield
            if not self._settings.loop:
                break
        yield from _until(monotonic() + _SETTLE_S)
        raise ExternalShutdownException


def _set_image_is(tracker: str, kind: str) -> None:
    """A tracker goes by the topic's name, which playing changes. What the user has set stays."""
    client_node, executor = Node("bag_player_client", use_global_arguments=False), SingleThreadedExecutor()
    executor.add_node(client_node)
    try:
        getter = client_node.create_client(GetParameters, f"{tracker}/get_parameters")
        reply = call(executor, getter, GetParameters.Request(names=["image_is"]), _REPLY_S)
        if reply and [value.string_value for value in reply.values] == ["auto"]:
            setter = client_node.create_client(SetParameters, f"{tracker}/set_parameters")
            change = Parameter("image_is", value=kind).to_parameter_msg()
            reply = call(executor, setter, SetParameters.Request(parameters=[change]), _REPLY_S)
        if not reply:
            raise InputError(f"{tracker} could not be told that the images are {kind}; check that it runs")
    finally:
        executor.shutdown()
        client_node.destroy_node()


def _until(moment_s: float) -> Iterator[None]:
    while monotonic() < moment_s:
        yield


def main() -> int:
    allow_large_images()
    with ExitStack() as stack:
        return run(lambda: BagPlayer(stack))


if __name__ == "__main__":
    sys.exit(main())
