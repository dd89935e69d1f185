"""Subscriptions that follow what their publishers offer.

A best-effort subscriber loses most large images, and a reliable one does not match a best-effort publisher.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from .interfaces import message_class

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

_RAW = ("sensor_msgs/Imu", "sensor_msgs/Image")


def quiet_publisher(node: Node, kind: str, topic: str, depth: int) -> Any:
    """Without the default event handlers, each of which the executor would visit for every message."""
    return node.create_publisher(
        message_class(kind), topic, depth, event_callbacks=PublisherEventCallbacks(use_default_callbacks=False)
    )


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
    ) -> None:
        """`eager` subscribes before there is a publisher, so that its first messages are not missed.

        Without `reliable` it stays best-effort, whatever is offered.
        """
        self._node, self._topic, self._handlers, self._depth, self._latched = node, topic, handlers, depth, latched
        self.name, self._reliable = node.resolve_topic_name(topic), reliable
        self._choice: tuple[str, str, bool, bool] | None = (
            (self.name, next(iter(handlers)), reliable, latched) if eager else None
        )
        self._subscription: Any = None
        self.match()

    def match(self) -> None:
        """Subscribe again if the publishers' type or quality of service is not the one in use."""
        choice = self._offered(self.name) or self._offered(f"{self.name}/compressed") or self._choice
        if choice is None or (choice == self._choice and self._subscription):
            return
        self.close()
        name, kind, reliable, latched = self._choice = choice
        qos = QoSProfile(
            depth=self._depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        self._subscription = self._node.create_subscription(
            message_class(kind),
            self._topic if name == self.name else name,
            self._handlers[kind],
            qos,
            raw=kind in _RAW,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )

    def close(self) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def _offered(self, name: str) -> tuple[str, str, bool, bool] | None:
        if name != self.name and "sensor_msgs/CompressedImage" not in self._handlers:
            return None
        offers = [
            (offer.topic_type.replace("/msg/", "/"), offer.qos_profile)
            for offer in self._node.get_publishers_info_by_topic(name)
        ]
        kind = next((kind for kind in self._handlers if kind in dict(offers)), None)
        profiles = [profile for offered, profile in offers if offered == kind]
        if kind is None:
            return None
        reliable = self._reliable and all(profile.reliability == ReliabilityPolicy.RELIABLE for profile in profiles)
        latched = all(profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for profile in profiles)
        return name, kind, reliable, latched and (self._latched or kind == "sensor_msgs/CameraInfo")
