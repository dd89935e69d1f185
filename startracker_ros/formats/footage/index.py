"""EuRoC's index of a folder's images: a time and a file's name in each row."""

from __future__ import annotations

from decimal import Decimal
from pathlib import Path

import numpy as np

from ...support.errors import InputError, log
from ..files.tables import read_table
from .units import stated_time_unit_ns, unix_unit_ns

_UNITS = ("", "ns", "us", "ms", "s", "sec")
_COLUMNS = {
    "time": tuple(name + unit for name in ("timestamp", "time", "stamp") for unit in _UNITS),
    "file": ("filename", "file", "image", "name"),
}
_MOST_MEGABYTES = 60


def read_index(path: Path) -> dict[str, int]:
    """Each name's time in nanoseconds. What cannot be read is left out, with a warning."""
    try:
        table = read_table(path, _COLUMNS, ("time", "file"), _MOST_MEGABYTES)
    except InputError as error:
        log.warning("%s; until then it is not used", error)
        return {}
    times: dict[str, Decimal] = {}  # a float would round the nanoseconds of a date
    faulty = []
    for line, name, cell in zip(table.lines, table.cells["file"], table.cells["time"], strict=True):
        if (time := table.exact_number(str(cell))) is not None and abs(time) < 2**63 and name:
            times[str(name).replace("\\", "/").rpartition("/")[2]] = time
        else:
            faulty.append(line)
    if faulty:
        log.warning("%s: left out %d rows with no readable time or name, such as line %d", path, len(faulty), faulty[0])
    if not times:
        return {}
    unit = table.units["time"] or table.names["time"].removeprefix("time").removeprefix("stamp")
    unit_ns = stated_time_unit_ns(unit) or _likely_unit_ns(np.sort(np.array(list(times.values()), float)))
    return {name: round(time * unit_ns) for name, time in times.items()}


def _likely_unit_ns(times: np.ndarray) -> int:
    """A date's own, or else the finest in which frames are a millisecond apart, as the layout's nanoseconds are."""
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    if (unit_ns := unix_unit_ns(times[0])) and (unit_ns <= 10**3 or step < 10**6):
        return unit_ns
    return next((unit_ns for unit_ns in (1, 10**3, 10**6, 10**9) if step * unit_ns >= 10**6), 1)
