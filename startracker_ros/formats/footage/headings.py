"""Which columns of an IMU log hold the time, the rates and the accelerations."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .units import is_unit, words

RATES, PUSHES = ("gx", "gy", "gz"), ("ax", "ay", "az")
# Patterns for a heading's words, joined and without their unit, best first.
_TIMES = (
    r"(field)?(header)?stamp|t|ts|(imu|gyro|gyroscope|sensor|sample|unix|epoch)?time(stamp)?",
    r"(date)?time.*|.*(timestamp|elapsed).*|utc|date|",
)
_SENSORS = {
    RATES: (r".*(gyr|angularvel|angvel|angularrate|omega|rotationrate)[a-z]*?", r"g|w|ω|wrss|rate|r", r""),
    PUSHES: (r"(?!.*(user|angular)).*acc[a-z]*?", r"a|arss"),
}
_AXES = ("x|0|roll", "y|1|pitch", "z|2|yaw")
_BRACKETED_UNIT = re.compile(r"[(\[](?![0-2xyzXYZ][)\]])[^)\]]*[)\]]")


def find_roles(headings: Sequence[str]) -> dict[str, int]:
    """The column of `t`, and of each sensor that has all three axes."""
    names = [_bare(heading) for heading in headings]

    def column(pattern: str) -> int | None:
        fitting = (at for at, name in enumerate(names) if name is not None and re.fullmatch(pattern, name))
        return next(fitting, None)

    roles = {}
    if times := [at for at in map(column, _TIMES) if at is not None]:
        roles["t"] = times[0]
    for sensor, patterns in _SENSORS.items():
        for pattern in patterns:
            # With no sensor's name, only x, y and z will do: roll, pitch and yaw alone are angles.
            axes = _AXES if pattern else ("x", "y", "z")
            found = [column(f"({pattern})({axis})(axis|raw|uncal)?|({axis})(axis)?({pattern})") for axis in axes]
            if None not in found:
                roles |= {role: at for role, at in zip(sensor, found, strict=True) if at is not None}
                break
    return roles


def _bare(heading: str) -> str | None:
    """Empty for a heading that is only a unit, such as `millis`. None for no heading."""
    parts = words(_BRACKETED_UNIT.sub(" ", heading[:200]))
    if not parts:
        return None
    while parts and (is_unit(parts[-1]) or (parts[-1] in "12" and len(parts) > 2 and is_unit(parts[-2]))):
        parts.pop()
    return "".join(parts)
