"""A frame has one parent in TF, so of several trackers only one may publish the sky under its plain name."""

from __future__ import annotations

from rclpy.node import Node

from .trackers import trackers_among


def sky_prefix(node: Node) -> str:
    """Empty for the first by name of the trackers on this node's `/tf`; for any other, its name and a slash."""
    own = node.get_fully_qualified_name()
    trackers = trackers_among(node, node.get_publishers_info_by_topic(node.resolve_topic_name("/tf")))
    return f"{own[1:]}/" if min(trackers, default=own) < own else ""
