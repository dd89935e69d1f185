"""The times that files' names hold: stamps, as in EuRoC and TUM, or dates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from statistics import median

from ...support.clock import parse_time_ns
from ...support.errors import InputError
from .units import unix_unit_ns

_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:[-_T ]| at )?(\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d)"
    r"(?:[.,](\d{1,9})|[-_]?(\d{3}|\d{6}|\d{9}))?(?!\d)"
)
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_SECONDS_AND_NANOSECONDS = re.compile(r"(?<!\d)(\d{10})[-_](\d{9})(?!\d)")
_LEAST_STEP_NS = 10**6  # between names that are nanoseconds since boot; no counter steps so far


def natural_order(name: str) -> list[str]:
    """Puts frame9 before frame10."""
    return [part.zfill(24) if part.isdigit() else part.casefold() for part in re.split(r"(\d+)", name)]


def named_dates_ns(stems: Sequence[str]) -> list[int | None]:
    """Digits after the seconds are their fraction, unless they count the files."""
    tails = [int(parts[8]) for stem in stems if (parts := _DATE.search(stem)) and parts[8]]
    counted = bool(tails) and 2 * sum(later == earlier + 1 for earlier, later in pairwise(tails)) >= len(tails)
    dates_ns = map(_named_date_ns, stems)
    return [date_ns // 10**9 * 10**9 if date_ns and counted else date_ns for date_ns in dates_ns]


def _named_date_ns(stem: str) -> int | None:
    if not (parts := _DATE.search(stem)):
        return None
    try:
        whole_ns = parse_time_ns("{}-{}-{}T{}:{}:{}".format(*parts.groups()))
    except InputError:
        return None
    return whole_ns + int((parts[7] or parts[8] or "").ljust(9, "0"))


def named_stamps_ns(stems: Sequence[str]) -> list[int | None]:
    """The longest number of each name, if the numbers are times. Otherwise all None."""
    texts = [max(_NUMBER.findall(_SECONDS_AND_NANOSECONDS.sub(r"\1.\2", stem)), key=len, default="") for stem in stems]
    numbers = sorted(Decimal(text) for text in texts if text)
    unit_ns = unix_unit_ns(float(median(numbers))) if numbers else None
    if unit_ns and len(numbers) > 1:
        step = median(later - earlier for earlier, later in pairwise(numbers))
        # Nanoseconds since boot may be as large as a date in a coarser unit, but their frames would be hours apart.
        unit_ns = unit_ns if step < _LEAST_STEP_NS else 1 if unit_ns > 10**3 else unit_ns
    elif len(numbers) > 1 and not _named_date_ns(stems[0]):
        if all(re.fullmatch(r"\d+\.\d{3,}", text) for text in texts if text):
            unit_ns = 10**9
        elif median(later - earlier for earlier, later in pairwise(numbers)) >= _LEAST_STEP_NS:
            unit_ns = 1
    return [round(Decimal(text) * unit_ns) if text and unit_ns else None for text in texts]
