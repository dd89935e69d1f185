"""A frame has one parent in TF, so of several trackers only one may publish the sky under its plain name."""

from __future__ import annotations

from rclpy.node import Node


def sky_prefix(node: Node) -> str:
    """Empty for the first by name of the trackers on this node's `/tf`; for any other, its name and a slash."""
    own = node.get_fully_qualified_name()
    names = {
        f"{publisher.node_namespace.rstrip('/')}/{publisher.node_name}"
        for publisher in node.get_publishers_info_by_topic(node.resolve_topic_name("/tf"))
    }
    # A tracker is known by its outputs, of which a user may have remapped some.
    outranked = any(
        name < own and (node.count_publishers(f"{name}/stars") or node.count_publishers(f"{name}/image_annotated"))
        for name in names
        if "_UNKNOWN_" not in name  # DDS has not yet learned whose the publisher is
    )
    return f"{own[1:]}/" if outranked else ""
