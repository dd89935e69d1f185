"""Delimited text tables, whatever their encoding, separator, decimal mark, letter case or title rows."""

from __future__ import annotations

import contextlib
import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from ...support.arrays import Floats
from ...support.errors import InputError
from .access import FilePath, read_whole
from .text import decode

Aliases = Mapping[str, Sequence[str]]  # a column's role, and the names that it goes by, best first
SEPARATORS = ",;\t| "
HEADER_WITHIN = 1000  # lines; VizieR describes every column first
_UNIT = re.compile(r"\s*[(\[]([^)\]]*)[)\]]\s*$")
_UNIT_CELL = re.compile(r"\W*(deg|rad|h|mag|px|pix|d:m)\D*", re.IGNORECASE)
_NOT_DATA = re.compile(r"#(?!\d|[A-Z/0]+[!?]|N/A)|```|(?i:total|sum):?$")  # but a spreadsheet's #DIV/0! is a cell
_NUMBERED = re.compile(r"\s*#\s*(\d{1,3})\s+([A-Z][A-Z\d_]*)(\s|$)")
_VECTORS = ("_APER", "_RADIUS", "VIGNET", "_ASSOC")
_LAST_MARK = re.compile(r"([.,])\d*(e[+-]?\d+)?$", re.IGNORECASE)
_TO_ASCII = str.maketrans("\u2212\u2013\u2019", "--'")  # a minus sign, a dash and an apostrophe
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SEXAGESIMAL = re.compile(r"([+-]?)(\d{1,3})[ :hd°]\s*(\d{1,2})(?:[ :m']\s*(\d{1,2}(?:[.,]\d*)?)[s\"]?)?")


def plain_name(name: str) -> str:
    """Lower case, without its unit in brackets, spaces or punctuation."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", unicodedata.normalize("NFKC", name)).casefold())


def find_columns(names: Sequence[str], aliases: Aliases) -> dict[str, int]:
    plain = [plain_name(name) for name in names]
    present = {role: [name for name in known if name in plain] for role, known in aliases.items()}
    return {role: plain.index(found[0]) for role, found in present.items() if found}


def check_columns(path: FilePath, names: Sequence[str], aliases: Aliases, required: Sequence[str]) -> None:
    found = find_columns(names, aliases)
    for role in required:
        if role not in found:
            shown = ", ".join(repr(name[:20]) for name in names[:8])
            raise InputError(
                f"{path}: no column {role} among {shown}; name one {' or '.join(sorted(aliases[role][:3], key=len))}"
            )
    for heading in (names[found[role]] for role in required):
        if sum(name.strip().casefold() == heading.strip().casefold() for name in names) > 1:
            raise InputError(f"{path}: two columns are named {plain_name(heading)}; rename or remove one")


@dataclass
class Table:
    """The columns that have a role. Cells are text, or numbers already if the format is binary."""

    path: FilePath
    names: dict[str, str]  # plain, by role
    units: dict[str, str]
    cells: Mapping[str, Sequence[str] | Floats]
    lines: Sequence[int]  # of each row in the file
    decimal_marks: frozenset[str] = frozenset()  # those that the file plainly uses

    def numbers(self, role: str, *, sexagesimal: float = 0.0) -> Floats:
        """NaN for an empty cell. `sexagesimal` allows "12 30 00", and is the factor for it."""
        cells = self.cells[role]
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
            return cells.astype(float)
        if "," not in self.decimal_marks:  # the quick way, for the usual clean column
            with contextlib.suppress(ValueError):
                if not np.isinf(values := np.array(cells, dtype=float)).any():
                    return values
        values = np.empty(len(cells))
        for row, cell in enumerate(map(str, cells)):
            try:
                values[row] = self._number(cell, sexagesimal)
            except ValueError:
                raise InputError(
                    f"{self.path}, line {self.lines[row]}: {role} is {cell[:30]!r}; give a number, or remove the row"
                ) from None
        return values

    def exact_number(self, cell: str) -> Decimal | None:
        """With all its digits. None for a cell that holds no number."""
        try:
            rough = self._number(cell, 0)
        except ValueError:
            return None
        digits = re.sub(r"\D", "", cell)
        return None if np.isnan(rough) else Decimal(digits if digits and float(digits) == rough else repr(rough))

    def _number(self, cell: str, sexagesimal: float) -> float:
        if not cell.isascii():
            cell = unicodedata.normalize("NFKC", cell).translate(_TO_ASCII)
        if cell.casefold() in _MISSING:
            return np.nan
        if sexagesimal and (parts := _SEXAGESIMAL.fullmatch(cell)):
            sign, whole, minutes, seconds = parts.groups("0")
            value = int(whole) + int(minutes) / 60 + float(seconds.replace(",", ".")) / 3600
            return (-value if sign == "-" else value) * sexagesimal
        cell = re.sub(r"(?<=\d)[ '](?=\d{3}(?!\d))", "", cell.removeprefix("'"))
        marks = [mark for mark in cell if mark in ".,"]
        # 1,234 is a thousand and more only in a file that plainly has the other decimal mark.
        grouped = len(marks) == 1 and _GROUPED.fullmatch(cell) and self.decimal_marks == {".", ","} - {marks[0]}
        if grouped or (len(marks) > 1 and re.fullmatch(r"[+-]?\d{1,3}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?", cell)):
            cell = cell.replace(marks[0], "")
        value = float(cell.replace(",", "."))
        if np.isinf(value):
            raise ValueError(cell)
        return value


def read_table(path: FilePath, aliases: Aliases, required: Sequence[str], most_megabytes: int) -> Table:
    lines = decode(read_whole(path, most_megabytes)).split("\n")
    try:
        at, separator, names = _numbered_header(lines[:HEADER_WITHIN]) or _find_header(lines[:HEADER_WITHIN], aliases)
        if any("\0" in line for line in lines[: at + 2]):
            raise InputError(f"{path}: is neither a text table nor a known binary format; save it as CSV")
        check_columns(path, names, aliases, required)
        columns = find_columns(names, aliases)
        cells: dict[str, list[str]] = {role: [] for role in columns}
        units = {role: unit[1].casefold() if (unit := _UNIT.search(names[k])) else "" for role, k in columns.items()}
        numbers: list[int] = []
        for number, row in _rows(lines[at + 1 :], separator):
            if _holds_no_data(row) or row == names:
                continue
            if any(row[len(names) :]):
                raise InputError(
                    f"{path}, line {at + 1 + number}: has {len(row)} cells under {len(names)} headings; "
                    "quote the cells that hold the separator, or use semicolons"
                )
            row += [""] * (len(names) - len(row))
            if not numbers and any(_UNIT_CELL.fullmatch(row[columns[role]]) for role in required):
                units = {role: row[k].casefold().strip("[]()") for role, k in columns.items()}
                continue
            numbers.append(at + 1 + number)
            for role, k in columns.items():
                cells[role].append(row[k])
    except csv.Error as error:
        raise InputError(f"{path}: is not a readable table ({error}); save it as CSV") from None
    sample = [cell for role in required for cell in cells[role][:500] if not _GROUPED.fullmatch(cell)]
    marks = frozenset(mark[1] for cell in sample if (mark := _LAST_MARK.search(cell)))
    return Table(path, {role: plain_name(names[k]) for role, k in columns.items()}, units, cells, numbers, marks)


def _holds_no_data(row: list[str]) -> bool:
    """Whether it is an empty row, a rule, a comment, a code fence or a spreadsheet's totals."""
    return not any(cell.strip("-=:") for cell in row) or bool(_NOT_DATA.match(row[0]))


def _rows(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=separator != "\t")
    for row in reader:
        yield reader.line_num, [cell.strip().strip("\u200b") for cell in row]


def _numbered_header(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """SExtractor's: a comment for each column, with its number. A column that holds a vector has only its first."""
    found = [(at, int(parts[1]), parts[2]) for at, line in enumerate(lines) if (parts := _NUMBERED.match(line))]
    names = {number: name for _, number, name in found}
    if 1 not in names or not any(name.endswith(("_IMAGE", "_WORLD", "_J2000")) for name in names.values()):
        return None
    at = next(at for at, number, _ in found if number == max(names))
    first = next((line for line in lines[at:] if line.strip() and not line.lstrip().startswith("#")), "")
    # Only a vector may reach past the last number.
    width = max(max(names), len(first.split()) * names[max(names)].endswith(_VECTORS))
    return at, " ", [names.get(number, "") for number in range(1, width + 1)]


def _find_header(lines: list[str], aliases: Aliases) -> tuple[int, str, list[str]]:
    """The first line, and its separator, that names the most columns. A title's words count for less."""
    best: tuple[float, int, str, list[str]] = (-1, 0, ",", [])
    for at, line in enumerate(lines):
        if best[0] >= 2 and at > best[1] + 30 and not line.startswith("#"):
            break
        for separator in SEPARATORS if line.strip() else "":
            names = next(_rows([line[:20_000].removeprefix("#")], separator), (0, []))[1]
            known = len(find_columns(names, aliases))
            if separator == " ":
                known = 0 if any(other in line for other in ",;\t|") else known
                score = known - 0.5 + 0.4 * known / max(len(names), 1)
            else:
                score = known + 0.05 * (len(names) > 1)
            score -= 0.2 * line.startswith("#")
            if score > best[0]:
                best = (score, at, separator, names)
    return best[1:]
