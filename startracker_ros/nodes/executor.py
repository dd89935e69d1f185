"""Hand a node its messages in the order that they arrived, and cheaply.

rclpy's executor takes one message from each topic in turn. After a stall, images then overtake the many gyro samples
that came before them, and are solved unaided. It also rebuilds its view of the whole node for every message, which at
IMU rates costs more than the tracking.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import count
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription


class Numbered:
    """A subscription's callback that also takes the publisher's count of the message, which is 0 where unknown."""

    def __init__(self, deliver: Callable[[Any, int], None]) -> None:
        self.deliver = deliver

    def __call__(self, message: Any) -> None:
        self.deliver(message, 0)


def stepper(node: Node) -> Callable[[], None]:
    """A function that waits for a node's work and does some of it.

    The wait set and `take_message` are not rclpy's public interface. An rclpy without them gets its own executor.
    """
    if hasattr(rclpy_implementation, "WaitSet") and hasattr(
        getattr(rclpy_implementation, "Subscription", None), "take_message"
    ):
        return ArrivalExecutor(node).step
    node.get_logger().warning("this rclpy cannot hand over messages in their order of arrival; upgrade startracker_ros")
    executor = SingleThreadedExecutor(context=node.context)
    executor.add_node(node)
    return executor.spin_once


class ArrivalExecutor(SingleThreadedExecutor):
    """For one node with a steady timer, which bounds each wait. Timers and services are left to rclpy."""

    def __init__(self, node: Node) -> None:
        super().__init__(context=node.context)
        self.add_node(node)
        self._served = node
        self._sizes: tuple[int, ...] = ()
        self._wait_set: Any = None
        # Each topic's next message, by arrival. Where the middleware gives no such time, the topics take turns.
        self._heads: dict[Subscription, tuple[int, int, Any]] = {}
        self._turns = count()

    def can_execute(self, entity: Any) -> bool:
        return not isinstance(entity, Subscription) and bool(super().can_execute(entity))

    def step(self) -> None:
        """Wait for work. Then deliver the oldest message, and run a timer or a service if one is due."""
        subscriptions, heads = list(self._served.subscriptions), self._heads
        for closed in heads.keys() - subscriptions:
            del heads[closed]
        ready = self._wait(subscriptions, 0 if heads else -1)
        with_messages = ready("subscription")
        for subscription in subscriptions:
            wanted = subscription.handle.pointer in with_messages and subscription not in heads
            if wanted and (taken := subscription.handle.take_message(subscription.msg_type, subscription.raw)):
                heads[subscription] = taken[1]["received_timestamp"], next(self._turns), taken
        if heads:
            oldest = min(heads, key=heads.__getitem__)
            message, info = heads.pop(oldest)[2]
            if isinstance(oldest.callback, Numbered):
                oldest.callback.deliver(message, info.get("publication_sequence_number") or 0)  # Humble has none
            else:
                oldest.callback(message)
        if ready("timer") or ready("service"):
            self.spin_once(timeout_sec=0)

    def _wait(self, subscriptions: list[Subscription], timeout_ns: int) -> Any:
        """Returns a function from a kind of entity to the pointers of those that are ready."""
        timers, services = list(self._served.timers), list(self._served.services)
        if (sizes := (len(subscriptions), 0, len(timers), 0, len(services), 0)) != self._sizes:
            self._sizes, self._wait_set = sizes, rclpy_implementation.WaitSet(*sizes, self.context.handle)
        wait_set = self._wait_set
        wait_set.clear_entities()
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for timer in timers:
            wait_set.add_timer(timer.handle)
        for service in services:
            wait_set.add_service(service.handle)
        wait_set.wait(timeout_ns)
        return wait_set.get_ready_entities
