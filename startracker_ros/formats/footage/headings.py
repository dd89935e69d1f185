"""Which columns of an IMU log hold the time, the rates and the accelerations."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...support.errors import InputError
from .units import is_unit, stated_time_unit_ns, words

RATES, ACCELERATIONS = ("gx", "gy", "gz"), ("ax", "ay", "az")
# Patterns for a heading's words, joined and without their unit, best first.
_COUNTER = r"(packet|sample)?(count(er)?|number|index)|seq"
_TIMES = (
    r"timestampsample|sampletimefine|cts",  # PX4's, Xsens's and GoPro's own clocks, beside a less even one
    r"(field|msg)?(header)?stamp|t|ts|tv|(imu|gyro|gyroscope|sensor|sample|unix|epoch)?time(stamp)?",
    r"(?!.*(relative|delta|zone))((date)?time.*|.*(timestamp|elapsed).*|.*headerstamp|utc|date|)",
    _COUNTER,
)
_DATE = r"date(time)?|utc(time)?"
_SENSORS = {
    RATES: (r".*(gyr|angularvel|angvel|angularrate|omega|rotationrate)[a-z]*?", r"g|w|ω|wrss|rate|r", r"xyz", r""),
    ACCELERATIONS: (r"(?!.*(user|angular|free)).*acc[a-z]*?", r"a|arss"),
}
# Columns that carry a sensor's name and an axis, but not its readings.
_NO_READING = re.compile(
    r".*(bias|cov|varian|var[xyz012]|std|sigma|noise|offset|drift|err|temp|clip|scale|setpoint|target|desired|cmd"
    r"|delta|integral|angle|derivative).*"
)
_AXES = ("x|0|roll", "y|1|pitch", "z|2|yaw")
_BRACKETED_UNIT = re.compile(r"[(\[](?![0-2xyzXYZ][)\]])[^)\]]*[)\]]")


def find_roles(headings: Sequence[str]) -> dict[str, int]:
    """The column of `t`, of a `fraction` and a `date` beside it, and of each sensor that has all three axes."""
    names = [_bare(heading) for heading in headings]

    def column(pattern: str, *, reading: bool = False) -> int | None:
        fitting = (at for at, name in enumerate(names) if name is not None and re.fullmatch(pattern, name))
        return next((at for at in fitting if not (reading and _NO_READING.fullmatch(names[at] or ""))), None)

    roles = {}
    if times := [at for at in map(column, _TIMES) if at is not None]:
        roles = _time_roles(headings, times[0])
        if (date_at := column(_DATE)) is not None and date_at != times[0]:
            roles["date"] = date_at
    for sensor, patterns in _SENSORS.items():
        for pattern in patterns:
            # With no sensor's name, only x, y and z will do: roll, pitch and yaw alone are angles.
            forms = (
                f"({pattern})({axis})(axis|raw|uncal)?|({axis})(axis)?({pattern})"
                for axis in (_AXES if pattern else "xyz")
            )
            if None not in (found := [column(form, reading=True) for form in forms]):
                roles |= {role: at for role, at in zip(sensor, found, strict=True) if at is not None}
                break
    return roles


def chosen_roles(headings: Sequence[str], chosen: Sequence[str]) -> dict[str, int] | None:
    """By the user's headings, or numbers from 1: perhaps the time, then the rates, then perhaps the accelerations."""
    if len(chosen) not in (3, 4, 6, 7):
        raise InputError("--imu-columns takes the time, three rates and perhaps three accelerations, as in 1,5,6,7")
    if len(set(chosen)) < len(chosen):
        raise InputError("--imu-columns names a column twice; give each once")
    forms = [(words(heading), words(_BRACKETED_UNIT.sub(" ", heading))) for heading in headings]
    roles, has_time = {}, len(chosen) in (4, 7)
    wanted = ("t", *RATES, *ACCELERATIONS) if has_time else (*RATES, *ACCELERATIONS)
    for role, name in zip(wanted, chosen, strict=False):
        fitting = (
            at for at, own in enumerate(forms) if (name == str(at + 1) if name.isdigit() else words(name) in own)
        )
        if (at := next(fitting, None)) is None:
            return None
        roles[role] = at
    return roles | (_time_roles(headings, roles["t"]) if has_time else {})


def is_counter(heading: str) -> bool:
    return bool(re.fullmatch(_COUNTER, _bare(heading) or ""))


def _time_roles(headings: Sequence[str], time_at: int) -> dict[str, int]:
    """As with ROS's `sec` and `nanosec`, a column of the same name in a finer unit holds the seconds' fraction."""
    name = _bare(headings[time_at])
    alike = (at for at, one in enumerate(headings) if (_bare(one) == name if _bare(one) else len(words(one)) == 1))
    by_unit = {stated_time_unit_ns(headings[at]) or 0: at for at in alike}
    finer_ns = min((unit_ns for unit_ns in by_unit if 0 < unit_ns < 10**9), default=0)
    paired = finer_ns and 10**9 in by_unit and time_at in (by_unit[10**9], by_unit[finer_ns])
    return {"t": by_unit[10**9], "fraction": by_unit[finer_ns]} if paired else {"t": time_at}


def _bare(heading: str) -> str | None:
    """Empty for a heading that is only a unit, such as `millis`. None for no heading."""
    indexed = re.fullmatch(r"(.+)\[([0-2])\]", heading[:200])  # after the unit, as in PX4's gyro_rad[0]
    parts = words(_BRACKETED_UNIT.sub(" ", indexed[1] if indexed else heading[:200]))
    if not parts:
        return None
    while len(parts) > bool(indexed) and (
        is_unit(parts[-1]) or (parts[-1] in "12" and len(parts) > 2 and is_unit(parts[-2]))
    ):
        parts.pop()
    return "".join(parts) + (indexed[2] if indexed else "")
