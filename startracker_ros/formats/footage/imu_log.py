"""An IMU log in SI units: any table, Gyroflow's .gcsv, EuRoC's data.csv or PX4's .ulg.

It is read once to check it and to find its span, and again as it is played.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats
from ...support.clock import YEAR_2000_NS
from ...support.errors import InputError, log
from ..files.access import read_start
from .headings import ACCELERATIONS, RATES, is_counter
from .log_table import Block, LogTable
from .ulog import ULOG_START, UlogTable
from .units import (
    GRAVITY_M_S2,
    likely_time_unit_ns,
    name_of_rate_unit,
    name_of_time_unit,
    stated_rate_unit_rad_s,
    stated_time_unit_ns,
    unix_unit_ns,
    words,
)

_MOST_MEGABYTES = 2000
_MOST_FAULTY = 0.1  # of the rows; a serial link garbles a few, and more mean that the table is misread
_MOST_BACKWARDS_NS = 10**9  # the tracker sorts samples that are less out of order
_LATEST_NS = 9e18  # what a stamp can hold
_WRAPS = (2**8, 2**16, 2**32)  # of counters, and of clocks such as micros()
_MOST_STEPS_AT_WRAP = 100  # a jump back by any other amount is a restart
_MAKERS_UNITS_NS = {"cts": 10**6, "sampletimefine": 10**5}  # GoPro's and Xsens's
_GRAVITY_SLACK = 0.3  # of the log of an accelerometer's usual reading


class Samples(NamedTuple):
    stamps_ns: np.ndarray
    rates: Floats  # in rad/s if the log states its unit; otherwise as they stand, for the tracker to scale
    accelerations_m_s2: Floats | None  # NaN where a row has none


class Layout(NamedTuple):
    """What the user states of a log, in place of what it says or shows."""

    columns: Sequence[str] = ()
    time_unit_ns: int | None = None
    rate_unit_rad_s: float | None = None
    rate_hz: float | None = None


class ImuLog:
    def __init__(self, path: Path, layout: Layout | None = None) -> None:
        self.path, self._layout = path, layout or Layout()
        kind = UlogTable if read_start(path, len(ULOG_START)) == ULOG_START else LogTable
        if path.stat().st_size > _MOST_MEGABYTES * 10**6:
            raise InputError(f"{path}: is over the limit of {_MOST_MEGABYTES} MB for a log; cut it down")
        self._table: LogTable | UlogTable = kind(path, self._layout.columns)
        roles = self._table.roles
        self._rates_at = [roles.index(role) for role in RATES]
        self._accelerations_at = [roles.index(role) for role in ACCELERATIONS if role in roles]
        self._times_at = [roles.index(role) for role in ("t", "fraction") if role in roles]
        rows = self._first_rows()
        self._read_time_units(rows)
        self._read_sensor_units(rows)
        self.count, self.span_ns = self._check()
        self.assumed = self._table.assumed  # of its dates
        # When the log's own clock read zero, if it says.
        self.zero_date_ns: int | None = 0 if self.span_ns[0] >= YEAR_2000_NS else None
        if self.zero_date_ns is None and (date_ns := self._table.date_ns or self._noted_date_ns()):
            self.zero_date_ns = date_ns - self.span_ns[0] if date_ns >= YEAR_2000_NS else None

    def description(self) -> str:
        """The columns, the units and the rate that were chosen."""
        table, units = self._table, ", ".join(dict.fromkeys(map(name_of_rate_unit, self._rate_units)))

        def labels(columns: list[int], joint: str = ", ") -> str:
            return joint.join(table.labels[table.roles[at]] for at in columns)

        unit = "dates" if table.dated else name_of_time_unit(self._time_unit_ns)
        time = f"time from {labels(self._times_at, ' + ')} in {unit}" if self._times_at else "time from --imu-rate"
        rates = f"rates from {labels(self._rates_at)} in {units}"
        parts = [time, rates if self._rates_stated else f"{rates} unless the stars differ"]
        accelerations = labels(self._accelerations_at)
        if self._acceleration_unit_m_s2:
            parts.append(f"accelerations from {accelerations} in {self._acceleration_unit_m_s2:.4g} m/s^2")
        elif self._accelerations_at:
            parts.append(f"{accelerations} unused, as they are not gravity in m/s^2, g or mg")
        rate_hz = (self.count - 1) * 1e9 / max(self.span_ns[1] - self.span_ns[0], 1)
        return f"gyro log {self.path.name}: {'; '.join(parts)}; {self.count} samples at {rate_hz:.5g} Hz"

    def samples(self) -> Generator[Samples, None, None]:
        unit_m_s2 = self._acceleration_unit_m_s2
        for _, rows, times in self._timed_blocks():
            if len(rows):
                accelerations = rows[:, self._accelerations_at] * unit_m_s2 if unit_m_s2 else None
                yield Samples(self._stamps_ns(rows, times), rows[:, self._rates_at] * self._rate_units, accelerations)

    def _usable(self, block: Block) -> np.ndarray:
        """A log of several sensors leaves the gyro's cells empty in the others' rows."""
        return np.asarray(np.isfinite(block.values[:, [*self._times_at, *self._rates_at]]).all(axis=1))

    def _timed_blocks(self) -> Generator[tuple[Block, Floats, Floats], None, None]:
        """Each with its usable rows, and their times in the log's unit, carried on where a counter wraps."""
        last: Floats = np.empty(0)
        carried, count = 0.0, 0
        for block in self._table.blocks():
            rows = block.values[usable := self._usable(block)]
            if not self._times_at:  # a garbled row took a sample period too
                counted = usable | np.isin(block.lines, [line for line, _ in block.faults])
                times, count = (count + np.cumsum(counted) - 1.0)[usable], count + int(counted.sum())
            elif len(times := rows[:, self._times_at[0]]):
                steps, last = np.diff(times, prepend=last if len(last) else times[0]), times[-1:]
                near = _MOST_STEPS_AT_WRAP * self._step
                wraps = sum(size * ((steps < 0) & (np.abs(steps + size) < min(near, size / 16))) for size in _WRAPS)
                added = carried + np.cumsum(wraps)
                times, carried = times + added, added[-1]
            yield block, rows, times

    def _stamps_ns(self, rows: Floats, times: Floats) -> np.ndarray:
        """Whole units are converted apart, since a float would round a date's nanoseconds."""
        whole = np.floor(times) * float(self._time_unit_ns).is_integer()
        rest_ns = (times - whole) * self._time_unit_ns + (rows[:, self._times_at[1:]] * self._fraction_ns).sum(axis=1)
        return np.asarray(whole.astype(np.int64) * int(self._time_unit_ns) + np.rint(rest_ns).astype(np.int64))

    def _first_rows(self) -> Floats:
        rows = np.empty((0, len(self._table.roles)))
        filled = np.zeros(len(self._table.roles), bool)
        for block in self._table.blocks():
            if len(block.faults) > max(1, len(block.lines) / 2):
                raise InputError(block.faults[0][1])
            if len(rows := np.vstack([rows, block.values[self._usable(block)]])) > 1:
                return rows
            filled |= np.isfinite(block.values).any(axis=0)
        for role, has_numbers in zip(self._table.roles, filled, strict=True):
            if filled.any() and not has_numbers and role not in ACCELERATIONS:
                name = self._table.labels[role]
                raise InputError(f"{self.path}: the column {name} holds no numbers; log the time and all three rates")
        raise InputError(f"{self.path}: holds fewer than two samples; give the whole log")

    def _noted_date_ns(self) -> int | None:
        """The date that a .gcsv states above its header."""
        if (date := self._scale("timestamp", lenient=True)) and (unit_ns := unix_unit_ns(date)):
            return round(date * unit_ns)
        return None

    def _scale(self, name: str, *, lenient: bool = False) -> float | None:
        """One of the numbers above the header, such as a .gcsv's factors."""
        if (text := self._table.notes.get(name)) is None:
            return None
        with contextlib.suppress(ValueError):
            if 0 < abs(scale := float(text.replace(",", "."))) < math.inf:
                return scale
        if lenient:
            return None
        raise InputError(f"{self.path}: {name} is {text[:30]!r}; give a number other than zero")

    def _read_time_units(self, rows: Floats) -> None:
        heading, rate_hz = self._table.headings.get("t", ""), self._layout.rate_hz
        self._time_unit_ns, self._fraction_ns, self._step = 1.0, 0, 1.0
        counts = is_counter(heading) and not self._layout.time_unit_ns
        if rate_hz or counts or not self._times_at:
            if not (rate_hz := rate_hz or self._scale("rate")):
                raise InputError(f"{self.path}: has no column of times, and states no rate; give --imu-rate")
            self._time_unit_ns, self._times_at = 1e9 / rate_hz, self._times_at[: int(counts)]
            return
        times = rows[:, self._times_at[0]]
        if self._times_at[1:]:
            self._fraction_ns = stated_time_unit_ns(self._table.headings["fraction"]) or 1
            fractions_s = rows[:, self._times_at[1]] * self._fraction_ns / 1e9
            if (times % 1).any():  # the same time twice, in two units
                del self._times_at[1]
            elif fractions_s.max() >= 1:
                times, heading = rows[:, self._times_at[1]], self._table.headings["fraction"]
                del self._times_at[0]
            else:
                times, heading = times + fractions_s, "s"
        if ((steps := np.diff(times)) > 0).sum() <= (steps < 0).sum():
            raise InputError(
                f"{self.path}: its times do not advance; save it in order of time, and with all their digits"
            )
        # Samples that are stamped in batches share a time, or nearly.
        step = float(np.median((times[stride:] - times[:-stride]) / stride)) if (stride := len(rows) // 8) else 0.0
        self._step = step if step > 0 else float(np.median(steps[steps > 0]))
        self._time_unit_ns = (
            (10**9 if self._table.dated else self._layout.time_unit_ns or abs(self._scale("tscale") or 0) * 1e9)
            or stated_time_unit_ns(heading)
            or _MAKERS_UNITS_NS.get("".join(words(heading)))
            or likely_time_unit_ns(times[0], self._step)
        )

    def _read_sensor_units(self, rows: Floats) -> None:
        headings = self._table.headings
        # Without headings, the accelerometer's columns may come first.
        first, second = self._rates_at, self._accelerations_at
        unheaded = not (headings["gx"] or self._layout.columns)
        if unheaded and second and _gravity_unit(rows[:, first]) and not _gravity_unit(rows[:, second]):
            self._rates_at, self._accelerations_at = second, first
        overall = self._layout.rate_unit_rad_s or self._scale("gscale")
        stated = [overall or stated_rate_unit_rad_s(headings[role]) for role in RATES]
        self._rates_stated = any(stated)
        self._rate_units = np.array([unit or next(filter(None, stated), 1.0) for unit in stated])
        self._acceleration_unit_m_s2 = None
        if self._accelerations_at:
            scale = self._scale("ascale")
            readings = rows[:, self._accelerations_at]
            self._acceleration_unit_m_s2 = scale * GRAVITY_M_S2 if scale else _gravity_unit(readings)

    def _check(self) -> tuple[int, tuple[int, int]]:
        count = faulty = last_line = 0
        newest_ns, fault = -math.inf, (0, "")
        span_ns: list[int] = []
        for block, rows, times in self._timed_blocks():
            usable, last_line = self._usable(block), block.lines[-1]
            fault = block.faults[0] if block.faults and not faulty else fault
            count, faulty = count + int(usable.sum()), faulty + len(block.faults)
            if faulty > max(1, _MOST_FAULTY * (count + faulty)):
                raise InputError(fault[1])
            if not usable.any():
                continue
            times_ns = np.clip(times, -_LATEST_NS, _LATEST_NS) * self._time_unit_ns
            newest = np.maximum(np.maximum.accumulate(times_ns), newest_ns)
            for wrong, what in (
                (np.abs(times_ns) >= _LATEST_NS, "is too large; check its unit"),
                (times_ns < newest - _MOST_BACKWARDS_NS, "jumps back; keep the part that goes with the clip"),
            ):
                if wrong.any():
                    line = np.array(block.lines)[usable][wrong][0]
                    raise InputError(f"{self.path}, line {line}: the time {what}")
            stamps_ns, newest_ns = [*span_ns, *self._stamps_ns(rows, times).tolist()], newest[-1]
            span_ns = [min(stamps_ns), max(stamps_ns)]
        if fault[0] == last_line:
            log.warning("%s is cut off in line %d; the samples before it are used", self.path, last_line)
        elif faulty:
            log.warning("left out %d unreadable rows, such as %s", faulty, fault[1].partition(";")[0])
        return count, (span_ns[0], span_ns[1])


def _gravity_unit(readings: Floats) -> float | None:
    """The unit in which these readings are gravity: m/s², g or mg."""
    sizes = np.linalg.norm(np.clip(readings, -1e9, 1e9), axis=1)
    if not (sizes := sizes[sizes > 0]).size:
        return None
    units = (1.0, GRAVITY_M_S2, GRAVITY_M_S2 / 1000)
    return next((one for one in units if abs(math.log(np.median(sizes) * one / GRAVITY_M_S2)) < _GRAVITY_SLACK), None)
