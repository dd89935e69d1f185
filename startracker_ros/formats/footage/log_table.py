"""The rows of an IMU log, a block at a time, however its text was saved."""

from __future__ import annotations

import contextlib
import csv
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats
from ...support.clock import parse_time_ns
from ...support.errors import InputError, errors_in
from ..files.access import read_start
from ..files.tables import HEADER_WITHIN, SEPARATORS, Table
from ..files.text import UNKNOWN, decode
from .headings import ACCELERATIONS, RATES, chosen_roles, find_roles
from .units import is_unit, words

_LONGEST_LINE = 20_000
BLOCK_ROWS = 2048
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_LAST_MARK = re.compile(r"[\d\s.,'+-]*([.,])\d*(?:[eE][+-]?\d+)?")
_DATED = re.compile(r"\d+[-/. ]\w+[-/. ]\d+[T ]\d+:")
_TO_ISO = str.maketrans(",/", ".-")
_ZONED = re.compile(r"(?i)(Z|[+-]\d\d:?\d\d)$")
_RATE_NOTE = re.compile(r"(?i)(?:sampl\w*|update|output)[ _]?(?:rate|freq\w*)\W+(\d+(?:[.,]\d+)?)\s*Hz")
# `ros2 topic echo --csv` writes an Imu's fields with no header. The third is the frame's name.
_ECHOED_CELLS = 40
_ECHOED = {"t": 0, "fraction": 1} | dict(zip(RATES + ACCELERATIONS, (16, 17, 18, 28, 29, 30), strict=True))


class Block(NamedTuple):
    lines: list[int]
    values: Floats  # a column for each of the table's roles; NaN for an empty or unreadable cell
    faults: list[tuple[int, str]]  # each unreadable row's line, and what is wrong there


class LogTable:
    def __init__(self, path: Path, chosen: Sequence[str] = ()) -> None:
        self.path = path
        start = read_start(path, _LONGEST_LINE)
        if not path.is_file():
            raise InputError(f"{path}: is no plain file, and a log is read twice; save it first")
        self._encoding = _encoding(start)
        self.notes: dict[str, str] = {}  # the `name,value` lines above the header
        self.headings: dict[str, str] = {}
        with contextlib.closing(self._lines()) as lines:
            head = list(islice(lines, HEADER_WITHIN))
        self._skipped, self._separator, self._header, self._columns = self._find_header(head, chosen)
        self._read_head(head)
        self.roles = list(self._columns)

    def blocks(self) -> Generator[Block, None, None]:
        with contextlib.closing(self._lines()) as lines:
            rows = self._rows(islice(enumerate(lines, 1), self._skipped, None))
            while block := list(islice(rows, BLOCK_ROWS)):
                yield self._parsed(block)

    def _lines(self) -> Generator[str, None, None]:
        with self.path.open(encoding=self._encoding, errors="replace") as file:
            while line := file.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE and "\0" not in line:  # a power cut leaves a run of zeros
                    raise InputError(f"{self.path}: has a line of over {_LONGEST_LINE} characters; save it as CSV")
                yield line.replace("\0", "").strip("\ufeff\x1a\n")

    def _find_header(self, head: list[str], chosen: Sequence[str]) -> tuple[int, str, list[str], dict[str, int]]:
        """Returns the number of lines before the data too."""
        by_number = bool(chosen) and all(map(str.isdigit, chosen))
        for at, line in enumerate(() if by_number else head):
            worded = re.search(r"[^\W\deE]", line) and (chosen or re.search("[xX0]|(?i:roll)", line))
            for separator in SEPARATORS if worded else "":
                cells = _cells(line.lstrip("#%/ "), separator, headings=True)
                if (roles := chosen_roles(cells, chosen) if chosen else find_roles(cells)) and RATES[0] in roles:
                    return at + 1, separator, cells, roles
        if numbers := _first_numbers(head):
            at, separator, rows = numbers
            above = [_cells(line, separator, headings=True) for line in head[:at] if _holds_data(line)][-1:]
            headed = bool(above) and sum(map(bool, above[0])) == len(rows[0])  # any other line is a title
            cells = above[0] if headed else [""] * len(rows[0])
            if chosen and (roles := chosen_roles(cells, chosen)):
                return at, separator, cells, roles
            if not (chosen or headed) and (roles := _unheaded_roles(rows)):
                return at, separator, cells, roles
        if chosen:
            raise InputError(f"{self.path}: has no columns {', '.join(chosen)}; give their headings, or numbers from 1")
        raise InputError(
            f"{self.path}: has no columns of a time and three rates; head them t, gx, gy and gz, or give --imu-columns"
        )

    def _read_head(self, head: list[str]) -> None:
        for line in head[: max(self._skipped - 1, 0)]:
            name, value, *_ = *_cells(line, self._separator), "", ""
            self.notes[name.casefold()] = value
            if rate := _RATE_NOTE.search(line):
                self.notes["rate"] = rate[1]
        self.headings = {role: self._header[at] for role, at in self._columns.items()}
        self.labels = {role: self._header[at] or f"column {at + 1}" for role, at in self._columns.items()}
        rows = list(self._rows(islice(enumerate(head, 1), self._skipped, None)))
        if rows and len(units := rows[0][1]) > max(self._columns.values()):
            parts = words(units[self._columns["gx"]])
            if parts and is_unit(parts[0]):  # a row of units under the header
                self.headings = {role: f"{self.headings[role]} [{units[at]}]" for role, at in self._columns.items()}
                self._skipped = rows.pop(0)[0]
        cells = {role: [row[at] for _, row in rows if at < len(row)] for role, at in self._columns.items()}
        self.dated = any(map(_DATED.match, cells.get("t", [])[:3]))
        self._columns.pop("date", None)
        self.date_ns: int | None = None  # of the first row, by a column beside the time
        self.assumed = ""
        for cell in cells.pop("date", cells["t"] if self.dated else [])[:1]:
            with contextlib.suppress(InputError):
                self.date_ns = parse_time_ns(cell.translate(_TO_ISO)) if _DATED.match(cell) else None
                self.assumed = "" if _ZONED.search(cell) else "the log's dates name no zone, and are taken as UTC"
        self._marks = _decimal_marks(cells.values())

    def _rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
        for number, line in lines:
            if _holds_data(line) and (cells := _cells(line, self._separator)) != self._header:
                yield number, cells

    def _parsed(self, rows: list[tuple[int, list[str]]]) -> Block:
        try:
            return Block([number for number, _ in rows], self._numbers(rows), [])
        except InputError as error:
            if len(rows) == 1:
                return Block([rows[0][0]], np.full((1, len(self.roles)), np.nan), [(rows[0][0], str(error))])
        one, other = self._parsed(rows[: len(rows) // 2]), self._parsed(rows[len(rows) // 2 :])
        return Block(one.lines + other.lines, np.vstack([one.values, other.values]), one.faults + other.faults)

    def _numbers(self, rows: list[tuple[int, list[str]]]) -> Floats:
        least, most = max(self._columns.values()) + 1, len(self._header)
        for number, row in rows:
            if len(row) < least or any(row[most:]):
                raise InputError(
                    f"{self.path}, line {number}: has {len(row)} cells, not {most}; mend or remove the row"
                )
        cells: dict[str, list[str] | Floats] = {
            role: [row[at] for _, row in rows] for role, at in self._columns.items()
        }
        marks = self._marks or _decimal_marks([row[at] for _, row in rows] for at in self._columns.values())
        if self.dated:
            with errors_in(f"{self.path}, line {rows[0][0]}"):
                cells["t"] = np.array([parse_time_ns(str(cell).translate(_TO_ISO)) / 1e9 for cell in cells["t"]])
        table = Table(self.path, {}, {}, cells, [number for number, _ in rows], marks)
        return np.column_stack([table.numbers(role) for role in self.roles])


def _first_numbers(head: list[str]) -> tuple[int, str, list[list[str]]] | None:
    """The first line that is mostly numbers: its place, its separator, and the rows like it from there on."""
    for at, line in enumerate(head):
        for separator in SEPARATORS[::-1] if _holds_data(line) else "":
            cells = _cells(line.rstrip(separator), separator)
            if sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= max(3, 0.7 * len(cells)):
                rows = (_cells(later.rstrip(separator), separator) for later in head[at:] if _holds_data(later))
                return at, separator, [row for row in rows if len(row) == len(cells)]
    return None


def _unheaded_roles(rows: list[list[str]]) -> dict[str, int] | None:
    """The time is the first column or the last: the one that rises more steadily."""
    width = len(rows[0])
    if width == _ECHOED_CELLS and not _NUMBER.fullmatch(rows[0][2]):
        return dict(_ECHOED)
    if width not in (4, 7):
        return None

    def rises(at: int) -> float:
        values = [float(row[at].replace(",", ".")) for row in rows if _NUMBER.fullmatch(row[at])]
        return float(np.sign(np.diff(values)).sum())

    sensors = (*RATES, *ACCELERATIONS)[: width - 1]
    return {role: at for at, role in enumerate((*sensors, "t") if rises(-1) > rises(0) else ("t", *sensors))}


def _holds_data(line: str) -> bool:
    """An empty row, a rule and a comment hold none."""
    return bool(line.strip(' \t,;|"-=:`')) and not line.lstrip().startswith(("#", "//"))


def _decimal_marks(columns: Iterable[list[str]]) -> frozenset[str]:
    """Those in plain use. Failing any, 1,234 in a column of whole numbers shows that the comma is none."""
    plain, implied = set(), set()
    for cells in columns:
        groups = {cell: parts[1] for cell in cells if (parts := _GROUPED.fullmatch(cell))}
        plain |= {parts[1] for cell in cells if cell not in groups and (parts := _LAST_MARK.fullmatch(cell))}
        if any(cell.lstrip("+-").isdigit() for cell in cells):
            implied |= {"." if mark == "," else "," for mark in groups.values()}
    return frozenset(plain or implied)


def _encoding(start: bytes) -> str:
    if 0 not in start[:400]:  # a code page matters only for the signs of micro and degree, where Windows's all agree
        return "cp1252" if UNKNOWN in start.decode(errors="replace")[:-1] else "utf-8"
    fitting = (name for name in _WIDE if decode(start.decode(name, "replace").encode())[:4] == decode(start)[:4])
    return next(fitting, "utf-8")


def _cells(line: str, separator: str, *, headings: bool = False) -> list[str]:
    if separator == " ":
        # A unit in brackets belongs to the heading before it.
        cells = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line) if headings else line.split()
        return [cell.strip('"') for cell in cells]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\u200b") for cell in cells]
