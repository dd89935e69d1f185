"""rclpy's message classes, by name."""

from __future__ import annotations

import array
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
