"""ROS parameters from the settings' declarations."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..formats.files.parameters import unknown_parameters, unused_parameters
from ..support.clock import parse_time_ns
from ..support.declare import QUOTES, Declaration, Declared
from ..support.errors import InputError, log

D = TypeVar("D", bound=Declared)


def declare_settings(
    node: Node, kind: type[D], others: Iterable[type[Declared]] = (), defaults: Mapping[str, Any] | None = None
) -> D:
    """Declare each setting as a parameter, and return the values that the node was started with.

    `others` are the settings of nodes that may share its parameter file, whose names are no mistakes.
    """
    declared = dict(kind.declarations())
    given = {name: one.value for name, one in node._parameter_overrides.items() if one.value is not None}
    given = {**(defaults or {}), **given}
    foreign = {name for other in others for name, _ in other.declarations()}
    for complaint in unknown_parameters(given.keys() - foreign, list(declared)):
        log.warning("%s; it is ignored", complaint)
    # Ranges are checked here first, since rclpy's own error names neither the value's unit nor the fix.
    settings = kind(**{name: _value(name, one, given.get(name)) for name, one in declared.items()})
    for complaint in unused_parameters(settings, node.get_name()):
        log.warning("%s", complaint)
    for name, one in declared.items():
        parameter = _parameter(name, getattr(settings, name))
        node.declare_parameter(name, parameter.value, _descriptor(one), ignore_override=True)
        if parameter.value == []:  # which rclpy has taken for a list of bytes
            node.set_parameters([parameter])
    return settings


def change_settings(
    node: Node, settings: D, parameters: list[Any], apply: Callable[[D], None], *, running: bool
) -> SetParametersResult:
    """The body of a set-parameters callback. What rclpy stores and describes keeps its declared type."""
    declared = dict(settings.declarations())
    ours = {at: one.name for at, one in enumerate(parameters) if one.name in declared}
    for name in ours.values():
        node.describe_parameter(name).type = _parameter(name, declared[name].default).type_.value
    try:
        values = {name: _value(name, declared[name], parameters[at].value) for at, name in ours.items()}
        changed = replace(settings, **values)
        for name in ours.values():
            if running and not declared[name].live and getattr(changed, name) != getattr(settings, name):
                raise InputError(f"{name} cannot change while the node runs; restart it with the new value")
        apply(changed)
    except InputError as error:
        return SetParametersResult(successful=False, reason=str(error))
    for at, name in ours.items():
        parameters[at] = _parameter(name, getattr(changed, name))
    return SetParametersResult(successful=True)


def _value(name: str, declared: Declaration, given: Any) -> Any:
    """`ros2 param` reads every value as YAML 1.1, to which 1e-05 and [52.2, 4.4, 0] are text, and a time is not."""
    value = declared.default if given is None else declared.parsed(given)
    if name == "epoch" and isinstance(value, str):
        # RFC 3339 allows a small z and YAML does not, so that `ros2 param load` can read the node's own dump.
        return (datetime(1970, 1, 1) + timedelta(microseconds=parse_time_ns(value) // 1000)).isoformat() + "z"
    return value


def _parameter(name: str, value: Any) -> Parameter:
    if isinstance(value, tuple):
        return Parameter(name, Parameter.Type.DOUBLE_ARRAY, list(value))
    if value == "" and os.environ.get("ROS_DISTRO") == "humble":
        value = QUOTES  # until 2025, its `ros2 param load` crashed on the empty text in the node's own dump
    return Parameter(name, value=float(value) if isinstance(value, float) else value)


def _descriptor(declared: Declaration) -> ParameterDescriptor:
    # Dynamic typing lets `exposure_time: 1` stand for 1.0; the declaration checks the type.
    descriptor = ParameterDescriptor(dynamic_typing=True)
    descriptor.description = f"{declared.help} [{declared.unit}]" if declared.unit else declared.help
    constraints = " | ".join(declared.choices), "" if declared.live else "changes only before the node is configured"
    descriptor.additional_constraints = "; ".join(filter(None, constraints))
    if declared.low is not None and declared.high is not None:
        if isinstance(declared.default, float):
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(declared.low), to_value=float(declared.high))
            ]
        elif isinstance(declared.default, int):
            descriptor.integer_range = [IntegerRange(from_value=int(declared.low), to_value=int(declared.high))]
    return descriptor
