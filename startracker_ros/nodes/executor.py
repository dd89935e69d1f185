"""Hand a node its messages in the order that they arrived, and cheaply.

rclpy's executor takes one message from each topic in turn. After a stall, images then overtake the many gyro samples
that came before them, and are solved unaided. It also rebuilds its view of the whole node for every message, which at
IMU rates costs more than the tracking.

A subscription may also ask for an early look at each message. It gets that at once, from a second thread if a callback
is taking its time.
"""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription

_RELIEF_S = 0.009  # without a look, after which the second thread takes one; most frames are done sooner
_MOST_BACKLOG = 16_000  # messages that have had their early look, and wait for their turn
_MOST_AT_ONCE = 32
_Taken = tuple[int, int, Any]  # the time of arrival, a count that breaks ties, and the message with its details


class Numbered:
    """A subscription's callback that also takes the publisher's count of the message, which is 0 where unknown.

    `early` sees each message before that, on any thread, and must not raise. `deliver` gets what it returns.
    """

    def __init__(self, deliver: Callable[[Any, int], None], early: Callable[[Any], Any] | None = None) -> None:
        self.deliver, self.early = deliver, early

    def __call__(self, message: Any) -> None:
        self.deliver(self.early(message) if self.early else message, 0)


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
        # Each topic's next messages, by arrival. Where the middleware gives no such time, the topics take turns.
        self._queues: dict[Subscription, deque[_Taken]] = {}
        self._turns, self._taking = count(), threading.Lock()
        self._urgent: list[Subscription] = []  # those that want an early look
        self._looked_s = math.inf  # when those were last looked at; infinite while the first thread waits for them
        self._relieving, self._relief = True, threading.Thread(target=self._relieve, daemon=True)

    def can_execute(self, entity: Any) -> bool:
        return not isinstance(entity, Subscription) and bool(super().can_execute(entity))

    def shutdown(self, *arguments: Any, **keywords: Any) -> Any:
        self._relieving = False
        if self._relief.is_alive():
            self._relief.join()
        return super().shutdown(*arguments, **keywords)

    def step(self) -> None:
        """Wait for work. Then deliver the oldest message, and run a timer or a service if one is due."""
        subscriptions = list(self._served.subscriptions)
        if subscriptions != list(self._queues):
            self._follow(subscriptions)
        queues = self._queues
        ready = self._wait(subscriptions, 0 if any(queues.values()) else -1)
        with_messages = ready("subscription")
        for subscription, queue in queues.items():
            if subscription.handle.pointer not in with_messages:
                continue
            if subscription in self._urgent:
                self._take_all(subscription)
            elif not queue:
                self._take(subscription)
        self._looked_s = time.monotonic()
        try:
            # A wait costs as much as a gyro sample, so those that were taken in at once share one.
            for _ in range(_MOST_AT_ONCE):
                if self._deliver_oldest() not in self._urgent or not any(map(queues.get, self._urgent)):
                    break
            if ready("timer") or ready("service"):
                self.spin_once(timeout_sec=0)
        finally:
            self._looked_s = math.inf

    def _deliver_oldest(self) -> Subscription | None:
        queues = self._queues
        with self._taking:
            oldest = min(filter(queues.__getitem__, queues), key=lambda one: queues[one][0], default=None)
            taken: Any = queues[oldest].popleft()[2] if oldest else None
        if oldest and isinstance(oldest.callback, Numbered):
            oldest.callback.deliver(taken[0], taken[1].get("publication_sequence_number") or 0)  # Humble has none
        elif oldest:
            oldest.callback(taken[0])
        return oldest

    def _follow(self, subscriptions: list[Subscription]) -> None:
        with self._taking:
            self._queues = {one: self._queues.get(one, deque(maxlen=_MOST_BACKLOG)) for one in subscriptions}
            self._urgent = [one for one in subscriptions if getattr(one.callback, "early", None)]
        if self._urgent and self._relief.ident is None:
            self._relief.start()

    def _take(self, subscription: Subscription) -> Any:
        if taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
            if subscription in self._urgent:
                taken = subscription.callback.early(taken[0]), taken[1]
            self._queues[subscription].append((taken[1]["received_timestamp"], next(self._turns), taken))
        return taken

    def _take_all(self, subscription: Subscription) -> None:
        # The other thread may close the subscription at any time.
        with self._taking, suppress(InvalidHandle), subscription.handle:
            for _ in range(_MOST_BACKLOG if subscription in self._queues else 0):
                if not self._take(subscription):
                    break

    def _relieve(self) -> None:
        looked_s = 0.0
        while self._relieving:
            wait_s = max(self._looked_s, looked_s) + _RELIEF_S - time.monotonic()
            if wait_s > 0:
                time.sleep(min(wait_s, _RELIEF_S))
                continue
            for subscription in self._urgent:
                self._take_all(subscription)
            looked_s = time.monotonic() - _RELIEF_S / 2  # the frame is late already, so look more often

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
