"""An IMU log in SI units: any table, Gyroflow's .gcsv, or EuRoC's data.csv.

It is read once to check it and to find its span, and again as it is played.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats
from ...support.clock import YEAR_2000_NS
from ...support.errors import InputError
from .clip import log
from .headings import PUSHES, RATES
from .log_table import Block, LogTable
from .units import GRAVITY_M_S2, likely_time_unit_ns, stated_rate_unit_rad_s, stated_time_unit_ns, unix_unit_ns

_MOST_FAULTY = 0.1  # of the rows; a serial link garbles a few, and more mean that the table is misread
_MOST_BACKWARDS_NS = 10**9  # the tracker sorts samples that are less out of order
_LATEST_NS = 9e18  # what a stamp can hold
_GRAVITY_SLACK = 0.3  # of the log of an accelerometer's usual reading


class Samples(NamedTuple):
    stamps_ns: np.ndarray
    rates: Floats  # in rad/s if the log states its unit; otherwise as they stand, for the tracker to scale
    accelerations_m_s2: Floats | None  # NaN where a row has none


class ImuLog:
    def __init__(self, path: Path) -> None:
        self.path, self._table = path, LogTable(path)
        roles = self._table.roles
        self._rates_at = [roles.index(role) for role in RATES]
        self._pushes_at = [roles.index(role) for role in PUSHES if role in roles]
        self._read_units(self._first_rows())
        self.count, self.span_ns = self._check()
        # When the log's own clock read zero, if it says.
        self.zero_date_ns: int | None = 0 if self.span_ns[0] >= YEAR_2000_NS else None
        with contextlib.suppress(KeyError, ValueError):
            if self.zero_date_ns is None and unix_unit_ns(date_s := float(self._table.notes["timestamp"])) == 10**9:
                self.zero_date_ns = round(date_s * 1e9) - self.span_ns[0]

    def samples(self) -> Generator[Samples, None, None]:
        with contextlib.closing(self._table.blocks()) as blocks:
            for block in blocks:
                if len(rows := block.values[self._usable(block)]):
                    pushes = rows[:, self._pushes_at] * self._push_unit_m_s2 if self._push_unit_m_s2 else None
                    yield Samples(self._stamps_ns(rows), rows[:, self._rates_at] * self._rate_units, pushes)

    def _usable(self, block: Block) -> np.ndarray:
        """A log of several sensors leaves the gyro's cells empty in the others' rows."""
        return np.asarray(np.isfinite(block.values[:, [0, *self._rates_at]]).all(axis=1))

    def _stamps_ns(self, rows: Floats) -> np.ndarray:
        return np.rint(rows[:, 0] * self._time_unit_ns).astype(np.int64)

    def _first_rows(self) -> Floats:
        rows = np.empty((0, len(self._table.roles)))
        filled = np.zeros(len(self._table.roles), bool)
        with contextlib.closing(self._table.blocks()) as blocks:
            for block in blocks:
                if len(block.faults) > max(1, len(block.lines) / 2):
                    raise InputError(block.faults[0][1])
                if len(rows := np.vstack([rows, block.values[self._usable(block)]])) > 1:
                    return rows
                filled |= np.isfinite(block.values).any(axis=0)
        for role, has_numbers in zip(self._table.roles, filled, strict=True):
            if filled.any() and not has_numbers and role not in PUSHES:
                name = self._table.headings[role] or role
                raise InputError(f"{self.path}: the column {name} holds no numbers; log the time and all three rates")
        raise InputError(f"{self.path}: holds fewer than two samples; give the whole log")

    def _scale(self, name: str) -> float | None:
        """One of a .gcsv's factors."""
        if (text := self._table.notes.get(name)) is None:
            return None
        with contextlib.suppress(ValueError):
            if 0 < abs(scale := float(text.replace(",", "."))) < math.inf:
                return scale
        raise InputError(f"{self.path}: {name} is {text[:30]!r}; give a number other than zero")

    def _read_units(self, rows: Floats) -> None:
        headings, steps = self._table.headings, np.diff(rows[:, 0])
        if (steps > 0).sum() <= (steps < 0).sum():
            raise InputError(
                f"{self.path}: its times do not advance; save it in order of time, and with all their digits"
            )
        # Samples that are stamped in batches share a time, or nearly.
        step = float(np.median((rows[stride:, 0] - rows[:-stride, 0]) / stride)) if (stride := len(rows) // 8) else 0.0
        self._time_unit_ns = (
            (10**9 if self._table.dated else abs(self._scale("tscale") or 0) * 1e9)
            or stated_time_unit_ns(headings["t"])
            or likely_time_unit_ns(rows[0, 0], step if step > 0 else float(np.median(steps[steps > 0])))
        )
        unheaded = not headings["t"] and self._pushes_at  # then the accelerometer may come first
        if unheaded and _gravity_unit(rows[:, self._rates_at]) and not _gravity_unit(rows[:, self._pushes_at]):
            self._rates_at, self._pushes_at = self._pushes_at, self._rates_at
        stated = [self._scale("gscale") or stated_rate_unit_rad_s(headings[role]) for role in RATES]
        self._rate_units = np.array([unit or next(filter(None, stated), 1.0) for unit in stated])
        self._push_unit_m_s2 = None
        if self._pushes_at:
            scale = self._scale("ascale")
            self._push_unit_m_s2 = scale * GRAVITY_M_S2 if scale else _gravity_unit(rows[:, self._pushes_at])

    def _check(self) -> tuple[int, tuple[int, int]]:
        count = faulty = last_line = 0
        first_ns, newest_ns, fault = math.inf, -math.inf, (0, "")
        with contextlib.closing(self._table.blocks()) as blocks:
            for block in blocks:
                usable, last_line = self._usable(block), block.lines[-1]
                fault = block.faults[0] if block.faults and not faulty else fault
                count, faulty = count + int(usable.sum()), faulty + len(block.faults)
                if faulty > max(1, _MOST_FAULTY * (count + faulty)):
                    raise InputError(fault[1])
                if not usable.any():
                    continue
                times_ns = np.clip(block.values[usable, 0], -_LATEST_NS, _LATEST_NS) * self._time_unit_ns
                newest = np.maximum(np.maximum.accumulate(times_ns), newest_ns)
                for wrong, what in (
                    (np.abs(times_ns) >= _LATEST_NS, "is too large; check its unit"),
                    (times_ns < newest - _MOST_BACKWARDS_NS, "jumps back; keep the part that goes with the clip"),
                ):
                    if wrong.any():
                        raise InputError(
                            f"{self.path}, line {np.array(block.lines)[usable][wrong][0]}: the time {what}"
                        )
                first_ns, newest_ns = min(first_ns, times_ns.min()), newest[-1]
        if fault[0] == last_line:
            log.warning("%s is cut off in line %d; the samples before it are used", self.path, last_line)
        elif faulty:
            log.warning("left out %d unreadable rows, such as %s", faulty, fault[1].partition(";")[0])
        return count, (round(first_ns), round(newest_ns))


def _gravity_unit(readings: Floats) -> float | None:
    """The unit in which these readings are gravity: m/s², g or mg."""
    sizes = np.linalg.norm(np.clip(readings, -1e9, 1e9), axis=1)
    if not (sizes := sizes[sizes > 0]).size:
        return None
    units = (1.0, GRAVITY_M_S2, GRAVITY_M_S2 / 1000)
    return next((one for one in units if abs(math.log(np.median(sizes) * one / GRAVITY_M_S2)) < _GRAVITY_SLACK), None)
