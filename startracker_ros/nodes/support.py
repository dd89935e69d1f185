"""What the nodes share: messages, parameters from declarations, logging, and a clean run to Ctrl-C."""

from __future__ import annotations

import array
import contextlib
import ctypes
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
import rclpy
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from ..declare import Declaration, Declared
from ..errors import InputError
from ..io.compose import Composer
from ..io.parameters import config_folder
from .executor import ArrivalExecutor

D = TypeVar("D", bound=Declared)
_PATIENCE_S = 4.0  # launch waits 5 s
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")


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


def declare_settings(node: Node, kind: type[D]) -> D:
    """Declare each setting as a parameter, and return the values that the node was started with."""
    # Ranges are checked here first, since rclpy's own error names neither the value's unit nor the fix.
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
    settings = kind(**{name: given[name] for name, _ in kind.declarations() if given.get(name) is not None})
    for name, declared in kind.declarations():
        value = getattr(settings, name)
        node.declare_parameter(
            name, list(value) if isinstance(value, tuple) else value, _descriptor(declared), ignore_override=True
        )
    return settings


def _descriptor(declared: Declaration) -> ParameterDescriptor:
    # Dynamic typing lets `exposure_time: 1` stand for 1.0; the declaration checks the type.
    descriptor = ParameterDescriptor(
        description=declared.help + f" [{declared.unit}]" * bool(declared.unit), dynamic_typing=True
    )
    descriptor.additional_constraints = "; ".join(
        filter(
            None, [" | ".join(declared.choices), "" if declared.live else "changes only before the node is configured"]
        )
    )
    if declared.low is not None and declared.high is not None:
        if isinstance(declared.default, float):
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(declared.low), to_value=float(declared.high))
            ]
        elif isinstance(declared.default, int):
            descriptor.integer_range = [IntegerRange(from_value=int(declared.low), to_value=int(declared.high))]
    return descriptor


def change_settings(
    settings: D, parameters: list[Any], apply: Callable[[D], None], *, running: bool
) -> SetParametersResult:
    """The body of a set-parameters callback."""
    declared = dict(settings.declarations())
    changes = {
        one.name: declared[one.name].default if one.value is None else one.value
        for one in parameters
        if one.name in declared
    }
    try:
        changed = replace(settings, **changes)
        for name in changes:
            if running and not declared[name].live and getattr(changed, name) != getattr(settings, name):
                raise InputError(f"{name} cannot change while the node runs; restart it with the new value")
        apply(changed)
    except InputError as error:
        return SetParametersResult(successful=False, reason=str(error))
    return SetParametersResult(successful=True)


class _RosLog(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties a severity to a line of source, so each needs its own.
        if record.levelno >= logging.WARNING:
            self._logger.warning(record.getMessage())
        else:
            self._logger.info(record.getMessage())


def forward_log(node: Node) -> None:
    log = logging.getLogger("startracker_ros")
    log.handlers, log.level = [_RosLog(node)], logging.INFO


def allow_large_images() -> None:
    """Give a publisher of images Fast DDS's large segment, unless the user has a profile of their own."""
    if not any(os.environ.get(name) for name in _PROFILE_VARIABLES):
        with contextlib.suppress(InputError):
            os.environ[_PROFILE_VARIABLES[0]] = str(config_folder() / "fastdds_large_images.xml")


def _keep_freed_memory() -> None:
    """glibc would hand each image's buffers back to the kernel, and fault in every page of the next."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)


def _exit_if_stuck() -> None:
    """Leave soon after a signal even if DDS blocks. A node has nothing unsaved, and launch would kill it anyway."""
    heard, told = os.pipe()
    os.set_blocking(told, False)
    signal.set_wakeup_fd(told, warn_on_full_buffer=False)

    def watch() -> None:
        os.read(heard, 1)
        time.sleep(_PATIENCE_S)
        print("warning: the node did not shut down in time, and exits at once", file=sys.stderr, flush=True)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def run(make_node: Callable[[], Node]) -> int:
    """Spin until SIGINT or SIGTERM. The handlers only set a flag, so a second signal cannot break the shutdown."""
    stopping: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: stopping.append(received))
    _exit_if_stuck()
    _keep_freed_memory()
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = None
    try:
        node = make_node()
        executor = ArrivalExecutor(node)
        while not stopping:
            executor.step()
    except ExternalShutdownException:
        pass
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        if node:
            node.destroy_node()
        rclpy.try_shutdown()
    return 0
