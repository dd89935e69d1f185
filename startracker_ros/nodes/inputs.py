"""Subscriptions that follow what their publishers offer.

A best-effort subscriber loses most large images. A reliable one does not match a best-effort publisher, which then
warns of it; so until there is a publisher, the subscription is best-effort.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from time import monotonic
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from .executor import Numbered
from .interfaces import message_class

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

_RAW = ("sensor_msgs/Imu", "sensor_msgs/Image")
_DISCOVERY_S = 1.0  # within which DDS finds a publisher that is there, and matches it
_MOST_OVERLAP = 8  # messages that an outgoing subscription may be ahead of its successor


def quiet_publisher(node: Node, kind: str, topic: str, depth: int) -> Any:
    """Without the default event handlers, each of which the executor would visit for every message."""
    return node.create_publisher(
        message_class(kind), topic, depth, event_callbacks=PublisherEventCallbacks(use_default_callbacks=False)
    )


class _Choice(NamedTuple):
    name: str
    kind: str
    reliable: bool = False
    latched: bool = False


class Input:
    """`handlers` are by message type. Those of Image and Imu get the serialized bytes."""

    def __init__(
        self,
        node: Node,
        topic: str,
        handlers: Mapping[str, Callable[[Any], None]],
        depth: int,
        *,
        eager: bool = True,
        latched: bool = False,
        reliable: bool = True,
        early: Callable[[Any], Any] | None = None,
    ) -> None:
        """`eager` subscribes before there is a publisher, so that its first messages are not missed.

        `latched` also takes what was published before, and may hand over a message twice. Without `reliable` it stays
        best-effort, whatever is offered. `early` is as for `Numbered`, and may see a message twice.
        """
        self._node, self._topic, self._handlers, self._depth, self._latched = node, topic, handlers, depth, latched
        self.name, self._reliable, self._early = node.resolve_topic_name(topic), reliable, early
        self._idle = {_Choice(self.name, next(iter(handlers)))} if eager else set()
        self._subscriptions: dict[_Choice, Any] = {}
        self._outgoing: _Choice | None = None  # it serves until its reliable successor has delivered
        self._overlap: deque[Any] = deque(maxlen=_MOST_OVERLAP)
        self._publishers, self._number, self._changed_s = 0, 0, monotonic()
        self.skipped = 0  # messages lost before the one being handled, where the middleware numbers them
        self.match()

    def match(self) -> None:
        """Subscribe again if the publishers' type or quality of service is not the one in use."""
        settled = monotonic() - self._changed_s > _DISCOVERY_S
        idle = self._idle if settled or self._subscriptions or not self._reliable else set()
        wanted = self._offered(self.name) or self._offered(f"{self.name}/compressed") or idle
        self._outgoing = None
        for choice in self._subscriptions.keys() - wanted:
            successor = choice._replace(reliable=True)
            if not self._latched and successor in wanted and not (settled and successor in self._subscriptions):
                self._outgoing = choice
            else:
                self._node.destroy_subscription(self._subscriptions.pop(choice))
                self._number = 0
        for choice in wanted - self._subscriptions.keys():
            self._subscriptions[choice], self._changed_s = self._subscribe(choice), monotonic()

    @property
    def best_effort(self) -> bool:
        """Whether there is a publisher, and it repairs no loss."""
        return self._publishers > 0 and not any(choice.reliable for choice in self._subscriptions)

    @property
    def numbered(self) -> bool:
        return self._number > 0 and self._publishers == 1

    def close(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    def _subscribe(self, choice: _Choice) -> Any:
        qos = QoSProfile(
            depth=self._depth,
            reliability=ReliabilityPolicy.RELIABLE if choice.reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if choice.latched else DurabilityPolicy.VOLATILE,
        )
        return self._node.create_subscription(
            message_class(choice.kind),
            self._topic if choice.name == self.name else choice.name,
            Numbered(partial(self._deliver, choice), self._early),
            qos,
            raw=choice.kind in _RAW,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )

    def _deliver(self, choice: _Choice, message: Any, number: int) -> None:
        if choice == self._outgoing:
            self._overlap.append(message)
        else:
            if self._outgoing:
                self._node.destroy_subscription(self._subscriptions.pop(self._outgoing))
                self._outgoing = None
            if message in self._overlap:
                self._overlap.remove(message)
                return
            self._overlap.clear()
        # Each publisher counts for itself, and rclpy does not say whose a message is.
        self.skipped = max(number - self._number - 1, 0) if self._number and self._publishers == 1 else 0
        self._number = number
        self._handlers[choice.kind](message)

    def _offered(self, name: str) -> set[_Choice]:
        if name != self.name and "sensor_msgs/CompressedImage" not in self._handlers:
            return set()
        offers = [
            (offer.topic_type.replace("/msg/", "/"), offer.qos_profile)
            for offer in self._node.get_publishers_info_by_topic(name)
        ]
        kind = next((kind for kind in self._handlers if kind in dict(offers)), None)
        if kind is None:
            self._publishers = 0
            return set()
        choices = [
            _Choice(
                name,
                kind,
                self._reliable and profile.reliability == ReliabilityPolicy.RELIABLE,
                self._latched and profile.durability == DurabilityPolicy.TRANSIENT_LOCAL,
            )
            for offered, profile in offers
            if offered == kind
        ]
        self._publishers = len(choices)
        # No one subscription both matches a volatile publisher and gets what a latched one has kept.
        return set(choices) if self._latched else {min(choices)}
