"""The faults that can be injected, and when each is on. docs/simulation.md describes the kinds."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..support.arrays import Floats
from ..support.declare import Declaration
from ..support.errors import InputError, did_you_mean


def _size(default: float, unit: str, low: float, high: float) -> Declaration:
    return Declaration(default, "", unit, low, high)


# Each kind with its size, if it has one.
KINDS: dict[str, Declaration | None] = {
    "imu_frozen": None,
    "imu_zeros": None,
    "imu_nan": None,
    "imu_axes_swapped": None,
    "imu_knocked": _size(2.0, "deg", -180, 180),
    "imu_lagging": _size(0.05, "s", 0, 60),
    "imu_lost": _size(1.0, "", 0, 1),
    "imu_late": _size(0.3, "s", 1e-3, 60),
    "imu_bursts": _size(0.05, "s", 1e-3, 60),
    "gyro_axis_dead": None,
    "gyro_axis_frozen": None,
    "gyro_clipped": _size(2.0, "deg/s", 1e-6, 1e4),
    "gyro_wrapped": _size(2.0, "deg/s", 1e-6, 1e4),
    "gyro_scaled": _size(2.0, "", -100, 100),
    "gyro_bias": _size(0.1, "deg/s", -1e4, 1e4),
    "gyro_warming": _size(2.0, "deg/h/s", -1e4, 1e4),
    "gyro_spikes": _size(16.0, "deg/s", -1e4, 1e4),
    "gyro_noisy": _size(1.0, "deg/s", 0, 1e4),
    "accelerometer_bias": _size(0.5, "m/s^2", -1e3, 1e3),
    "image_frozen": None,
    "image_torn": _size(0.5, "", 0, 1),
    "image_ghosts": _size(0.5, "", 0, 1),
    "image_truncated": _size(0.5, "", 0, 1),
    "image_wrapped": _size(0.25, "", -1, 1),
    "image_mirrored": None,
    "image_garbage": None,
    "image_stale": _size(0.2, "s", 0, 60),
    "image_lost": _size(1.0, "", 0, 1),
    "image_doubled": None,
    "exposure_scaled": _size(0.5, "", 0.01, 10),
    "lens_zoomed": _size(1.3, "", 0.2, 5),
    "lens_defocused": _size(2.0, "px", 0, 15),
    "lens_covered": _size(1.0, "", 0, 1),
    "camera_knocked": _size(2.0, "deg", -180, 180),
    "camera_panning": _size(2.0, "deg/s", -360, 360),
    "clock_unset": None,
    "clock_step": _size(0.1, "s", -1e8, 1e8),
    "camera_clock_step": _size(0.1, "s", -1e8, 1e8),
    "imu_clock_step": _size(0.1, "s", -1e8, 1e8),
}
HOST_CLOCK = ("clock_step", "clock_unset")
_SPAN = _size(0.0, "s", 1e-6, 1e9)
_WORDS = {
    "at": _size(0.0, "s", 0, 1e9),
    "for": _SPAN,
    "every": _SPAN,
    "lasting": _SPAN,
    "axis": Declaration("y", "", choices=("x", "y", "z")),
}
_MOST_FAULTS = 100


@dataclass(frozen=True)
class Fault:
    """On from `start_s` for `length_s`; within that, only for `lasting_s` of every `period_s`."""

    kind: str
    size: float
    axis: int
    start_s: float
    length_s: float
    period_s: float
    lasting_s: float

    def is_on(self, time_s: float) -> bool:
        since_s = time_s - self.start_s
        return 0 <= since_s < self.length_s and since_s % self.period_s < self.lasting_s

    def time_on_s(self, times_s: Floats | float) -> Any:
        """How long it has been on, in all."""
        periods, rest_s = np.divmod(np.clip(times_s - self.start_s, 0, self.length_s), self.period_s)
        return periods * min(self.lasting_s, self.period_s) + np.minimum(rest_s, self.lasting_s)

    @property
    def along_axis(self) -> Floats:
        return np.asarray(self.size * np.eye(3)[self.axis])


@lru_cache(maxsize=64)
def parse_faults(text: str) -> tuple[Fault, ...]:
    """Such as `imu_frozen at=3 for=2; image_torn size=0.4 every=0.5 lasting=0.1`."""
    entries = [words for entry in re.split(r"[;,]", text) if (words := re.sub(r"\s*=\s*", "=", entry).split())]
    if len(entries) > _MOST_FAULTS:
        raise InputError(f"faults has {len(entries)} entries; give at most {_MOST_FAULTS}")
    return tuple(_fault(*words) for words in entries)


def clock_error_ns(faults: tuple[Fault, ...], kinds: tuple[str, ...], time_s: float, start_ns: int) -> int:
    """What the faults of these kinds add to a stamp. An unset clock counts from zero."""
    on = [fault for fault in faults if fault.kind in kinds and fault.is_on(time_s)]
    return sum(round(fault.size * 1e9) for fault in on) - start_ns * any(fault.kind == "clock_unset" for fault in on)


def _fault(kind: str, *assignments: str) -> Fault:
    if kind not in KINDS:
        advice = did_you_mean(kind[:40], KINDS) or f"give one of {', '.join(KINDS)}"
        raise InputError(f"faults has the unknown kind {kind[:40]!r}; {advice}")
    size, given = KINDS[kind], {}
    words = _WORDS | ({"size": size} if size else {})
    for word, _, value in (assignment.partition("=") for assignment in assignments):
        if word not in words or word in given:
            raise InputError(
                f"faults: {kind} cannot take {word[:40]!r} here; give each of {'=, '.join(words)}= at most once, "
                "and part faults with ;"
            )
        given[word] = words[word].checked(f"faults: {word} of {kind}", words[word].parsed(value))
    if ("every" in given) != ("lasting" in given):
        raise InputError(f"faults: {kind} has only one of every= and lasting=; give both")
    return Fault(
        kind,
        given.get("size", size.default if size else 0.0),
        "xyz".index(given.get("axis", "y")),
        given.get("at", 0.0),
        given.get("for", math.inf),
        given.get("every", 1.0),
        given.get("lasting", 1.0),
    )
