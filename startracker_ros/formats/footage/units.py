"""The units of times and rates: as a heading states them, or as the numbers show."""

from __future__ import annotations

import math
import re
import unicodedata

from ...support.clock import YEAR_2000_NS

GRAVITY_M_S2 = 9.80665
_UNITS_NS = (10**9, 10**6, 10**3, 1)
_TIME_UNITS = {
    r"s|secs?|seconds?": 10**9,
    r"ms|msecs?|millis|millisec(ond)?s?": 10**6,
    r"[uμ]s|[uμ]secs?|micros|microsec(ond)?s?": 10**3,
    r"ns|nsecs?|nanos|nanosec(ond)?s?": 1,
}
_RATE_UNITS = {
    r"rad|rads|radps|radians?": 1.0,
    r"mrad": 1e-3,
    r"deg|degs|degps|degrees?|dps|°": math.pi / 180,
    r"mdps|mdeg": math.pi / 180e3,
    r"dph": math.pi / 180 / 3600,
    r"rpm": math.pi / 30,
    r"revs?": 2 * math.pi,
}
_PER_S = {"h": 3600, "hr": 3600, "hour": 3600, "min": 60, "minute": 60}
_YEAR_2100_NS = 4_102_444_800 * 10**9
# Gyros are logged at 10 Hz to 8 kHz. That is under a factor of 1000, so just one unit puts a period in the range.
_SHORTEST_PERIOD_NS = 110_000


def words(heading: str) -> list[str]:
    """Of `gyroX_degPerSec`, `Gyro x (°/s)` and the like."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", heading.replace("º", "°")))
    return re.findall(r"[^\W\d_]+|\d+|°", spaced.casefold())


def stated_time_unit_ns(heading: str) -> int | None:
    found = (unit for word in words(heading)[::-1] for name, unit in _TIME_UNITS.items() if re.fullmatch(name, word))
    return next(found, None)


def stated_rate_unit_rad_s(heading: str) -> float | None:
    parts = words(heading)
    for at, word in enumerate(parts):
        if unit := next((unit for name, unit in _RATE_UNITS.items() if re.fullmatch(name, word)), None):
            return unit / next((_PER_S[later] for later in parts[at + 1 :] if later in _PER_S), 1)
    return None


def name_of_time_unit(unit_ns: float) -> str:
    return dict(zip(_UNITS_NS, ("s", "ms", "us", "ns"), strict=True)).get(round(unit_ns), f"{unit_ns / 1e9:g} s")


def name_of_rate_unit(unit_rad_s: float) -> str:
    names = (name for name in ("rad/s", "deg/s", "deg/h", "mdps", "rpm") if stated_rate_unit_rad_s(name) == unit_rad_s)
    return next(names, f"{unit_rad_s:g} rad/s")


def is_unit(word: str) -> bool:
    return any(re.fullmatch(name, word) for name in (*_TIME_UNITS, *_RATE_UNITS, *_PER_S, "per|g|m|mps|mss"))


def unix_unit_ns(time: float) -> int | None:
    """The unit in which this is a date of our century."""
    return next((unit_ns for unit_ns in _UNITS_NS if YEAR_2000_NS <= time * unit_ns < _YEAR_2100_NS), None)


def likely_time_unit_ns(time: float, step: float) -> int:
    """Of a gyro's log, from one of its times and its usual step."""
    if (unit_ns := unix_unit_ns(time)) and _SHORTEST_PERIOD_NS <= step * unit_ns < 10**9:
        return unit_ns
    return next((unit_ns for unit_ns in _UNITS_NS[::-1] if step * unit_ns >= _SHORTEST_PERIOD_NS), 10**9)
