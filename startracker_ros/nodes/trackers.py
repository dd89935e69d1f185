"""Find the trackers in the ROS graph."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from rclpy.node import Node


def trackers_among(node: Node, endpoints: Iterable[Any]) -> list[str]:
    """The full names of the trackers that own any of these publishers or subscriptions."""
    names = {f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}" for endpoint in endpoints}
    # A tracker is known by its outputs, of which a user may have remapped some.
    return [
        name
        for name in sorted(names)
        if "_UNKNOWN_" not in name  # DDS has not yet learned whose the endpoint is
        and (node.count_publishers(f"{name}/stars") or node.count_publishers(f"{name}/image_annotated"))
    ]
