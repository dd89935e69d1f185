"""Play a bag's inputs to the tracker on simulated time, for `replay.launch.py`.

It finds the topics as `startracker replay` does, reads the same bags, and waits until the tracker listens.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from importlib.util import find_spec
from time import monotonic

from rclpy.clock import Clock, ClockType
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from ..errors import InputError
from ..stream.settings import StreamSettings
from .interfaces import COMPOSE, message_class
from .log import forward_log
from .process import run
from .transport import allow_large_images

_INPUTS = {
    "image": "camera/image_raw",
    "camera_info": "camera/camera_info",
    "imu": "imu/data",
    "site": "gps/fix",
    "velocity": "orbital_velocity",
    "tf_static": "/tf_static",
}
_SETTLE_S = 1.5  # for the tracker to match every publisher at the start, and to finish at the end


class BagPlayer(Node):
    def __init__(self, stack: ExitStack) -> None:
        from ..bags.reader import open_bag
        from ..replay.playback import find_topics

        super().__init__("bag_player")
        forward_log(self)
        self._bag = stack.enter_context(open_bag(self.declare_parameter("bag", "").value))
        self._rate, self._loop = self.declare_parameter("rate", 1.0).value, self.declare_parameter("loop", False).value
        if not self._rate > 0:
            raise InputError(f"rate is {self._rate}; give a positive number")
        chosen = {
            role: self.declare_parameter(f"{role}_topic", "").value for role in ("image", "camera_info", "imu", "site")
        }
        topics = find_topics(
            self._bag,
            StreamSettings(),
            chosen,
            [role for role in _INPUTS if role != "tf_static" or find_spec("tf2_msgs")],
        )
        kinds, self._outputs = dict(self._bag.counts.keys()), {}
        for role, topic in topics.items():
            durability = DurabilityPolicy.TRANSIENT_LOCAL if role == "tf_static" else DurabilityPolicy.VOLATILE
            qos = QoSProfile(depth=10 if role == "image" else 1000, durability=durability)
            self._outputs[topic] = self.create_publisher(message_class(kinds[topic]), _INPUTS[role], qos)
        self._images = self._outputs[topics["image"]]
        self._clock_output = self.create_publisher(message_class("rosgraph_msgs/Clock"), "/clock", 10)
        self._steps = self._play()
        self.create_timer(0.002, lambda: next(self._steps), clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _play(self) -> Iterator[None]:
        """Yields whenever it has to wait."""
        while not self._images.get_subscription_count():
            yield
        yield from _until(monotonic() + _SETTLE_S)
        while True:
            start_s, first_ns, clock_ns = monotonic(), None, 0
            for topic, kind, arrival_ns, data in self._bag.records(self._outputs):
                first_ns = arrival_ns if first_ns is None else first_ns
                yield from _until(start_s + (arrival_ns - first_ns) * 1e-9 / self._rate)
                if arrival_ns - clock_ns >= 5_000_000:
                    clock_ns = arrival_ns
                    self._clock_output.publish(COMPOSE.make("rosgraph_msgs/Clock", clock=COMPOSE.time(clock_ns)))
                self._outputs[topic].publish(self._bag.as_cdr(kind, data))
                if self._outputs[topic] is self._images:  # a player that lags must still hear Ctrl-C
                    yield
            if not self._loop:
                break
        yield from _until(monotonic() + _SETTLE_S)
        raise ExternalShutdownException


def _until(moment_s: float) -> Iterator[None]:
    while monotonic() < moment_s:
        yield


def main() -> int:
    allow_large_images()
    with ExitStack() as stack:
        return run(lambda: BagPlayer(stack))


if __name__ == "__main__":
    sys.exit(main())
