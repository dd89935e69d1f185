"""ROS parameters from the settings' declarations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node

from ..declare import Declaration, Declared
from ..errors import InputError

D = TypeVar("D", bound=Declared)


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
