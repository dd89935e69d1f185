"""rclpy's message classes by name, and the messages that only a node sends."""

from __future__ import annotations

import array
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from ..formats.messages.compose import Composer


@cache
def message_class(kind: str) -> Any:
    package, *_, name = kind.split("/")
    return getattr(import_module(f"{package}.msg"), name)


def _make(kind: str, **fields: Any) -> Any:
    if isinstance(data := fields.get("data"), np.ndarray):
        fields["data"] = array.array("B")  # any other type is checked byte by byte
        fields["data"].frombytes(data.data)
    if kind == "sensor_msgs/CameraInfo":
        fields["d"] = fields["d"].tolist()
    return message_class(kind)(**fields)


COMPOSE = Composer(_make)


def diagnostics_message(node: Any, level: int, text: str, hardware: str, values: Mapping[str, str]) -> Any:
    """The node's own entry for `/diagnostics`."""
    pairs = [_make("diagnostic_msgs/KeyValue", key=key, value=value) for key, value in values.items()]
    fields = {"level": bytes([level]), "message": text, "hardware_id": hardware, "values": pairs}
    entry = _make("diagnostic_msgs/DiagnosticStatus", name=node.get_fully_qualified_name(), **fields)
    header = COMPOSE.header(node.get_clock().now().nanoseconds, "")
    return _make("diagnostic_msgs/DiagnosticArray", header=header, status=[entry])
