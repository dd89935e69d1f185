"""Call a service so that the reply arrives."""

from __future__ import annotations

from time import monotonic
from typing import Any

from rclpy.client import Client
from rclpy.executors import Executor

_PROBE_S = 0.5


def call(executor: Executor, client: Client, request: Any, timeout_s: float) -> Any:
    """The reply, or None if there is none in time. The service must take an empty request without harm.

    A server may hear a new client before it has found the way back, and DDS then drops the reply
    (ros2/rmw_fastrtps#842). So empty requests go first until one is answered, and the real one is sent only once.
    """
    deadline_s, next_probe_s = monotonic() + timeout_s, 0.0
    probes: list[Any] = []
    while not any(probe.done() for probe in probes):
        if monotonic() > deadline_s:
            return None
        if monotonic() >= next_probe_s and client.service_is_ready():
            probes.append(client.call_async(type(request)()))
            next_probe_s = monotonic() + _PROBE_S
        executor.spin_once(timeout_sec=0.02)
    reply = client.call_async(request)
    executor.spin_until_future_complete(reply, max(deadline_s - monotonic(), _PROBE_S))
    return reply.result() if reply.done() else None
