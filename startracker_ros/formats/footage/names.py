"""The times that files' names hold: stamps as in EuRoC and TUM, dates, or hours, minutes and seconds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from statistics import median

from ...support.clock import DAY_NS, parse_time_ns
from ...support.errors import InputError
from .units import unix_unit_ns

_FRACTION = r"(?:[.,](?P<decimals>\d{1,9})|[-_s]?(?P<tail>\d{3}|\d{6}|\d{9}))?(?!\d)(?:\s?(?P<half>[AP])M\b)?"
_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:[-_T ]| at )?"
    r"(\d\d|(?<!\d)\d(?!\d))[-_.:h]?(\d\d)[-_.:m]?(\d\d)" + _FRACTION
)
# A longer run of such fields may begin with a date or end with a counter, so only a decimal point says which are meant.
_CLOCKS = tuple(
    re.compile(pattern + _FRACTION)
    for pattern in (
        r"(?<!\d)([01]?\d|2[0-3])[-_.:h]([0-5]?\d)[-_.:m]([0-5]?\d)(?=[.,]\d{3})",
        *(
            rf"(?<!\d)(?<!\d\d{s})([01]?\d|2[0-3]){s}([0-5]\d){s}([0-5]\d)(?!{s}\d\d(?!\d))"
            for s in [r"-", r"_", r":", r"\."]
        ),
        r"(?<!\d)([01]?\d|2[0-3])h([0-5]?\d)m([0-5]?\d)",
        r"(?<!\d)([01]\d|2[0-3])([0-5]\d)([0-5]\d)(?=[.,]\d{3})",
    )
)
_MINUTES = re.compile(r"(?<!\d)()([0-5]?\d)[-_:m]([0-5]\d)(?=[.,]\d{3})" + _FRACTION)
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_SECONDS_AND_NANOSECONDS = re.compile(r"(?<!\d)(\d{10})[-_](\d{9})(?!\d)")
_LEAST_STEP_NS = 10**6  # between names that are nanoseconds since boot; no counter steps so far


def natural_order(name: str) -> list[str]:
    """Puts frame9 before frame10."""
    return [part.zfill(24) if part.isdigit() else part.casefold() for part in re.split(r"(\d+)", name)]


def first_out_of_order(stems: Sequence[str], times_ns: Sequence[int | None]) -> tuple[str, str] | None:
    """Two names whose order contradicts their times."""

    def order(stem: str) -> list[str | Decimal]:  # puts 9.75 between 9.5 and 10.0
        parts = re.split(f"({_NUMBER.pattern})", stem.casefold())
        return [Decimal(part) if at % 2 else part for at, part in enumerate(parts)]

    timed = sorted((order(stem), ns, stem) for stem, ns in zip(stems, times_ns, strict=True) if ns is not None)
    return next(((one[2], other[2]) for one, other in pairwise(timed) if other[1] < one[1]), None)


def named_dates_ns(stems: Sequence[str]) -> list[int | None]:
    found = [_DATE.search(stem) for stem in stems]
    dates_ns: list[int | None] = []
    for parts, clock_ns in zip(found, _clock_times_ns(found, 4), strict=True):
        try:
            day_ns = parse_time_ns("{}-{}-{}".format(*parts.groups())) if parts else None
        except InputError:
            day_ns = None
        dates_ns.append(None if day_ns is None or clock_ns is None else day_ns + clock_ns)
    return dates_ns


def named_clock_times_ns(stems: Sequence[str]) -> list[int | None]:
    """Hours, minutes and seconds with no date. A pause of over half a day is the day between dawn and dusk."""
    times_ns = _clock_times_ns(_clock_fields(stems) or [None] * len(stems), 1)
    known_ns = sorted(ns for ns in times_ns if ns is not None)
    dusk_ns = next((later for earlier, later in pairwise(known_ns) if later - earlier > DAY_NS // 2), 0)
    return [ns + DAY_NS if ns is not None and ns < dusk_ns else ns for ns in times_ns]


def _clock_fields(stems: Sequence[str]) -> list[re.Match[str] | None] | None:
    """By the first pattern that fits every name of its shape, unlike a count of seconds that passes 59."""
    shapes = [re.sub(r"\d+", "0", stem) for stem in stems]
    for pattern in (*_CLOCKS, _MINUTES):
        found = [pattern.search(stem) for stem in stems]
        fitted = {shape for shape, parts in zip(shapes, found, strict=True) if parts}
        minutes = [parts[2] for parts in found if parts]
        # Before the seconds, a number that never changes is a label, and one that always does is a counter.
        plausible = pattern is not _MINUTES or 1 < len(set(minutes)) < len(minutes)
        if plausible and len(stems) / 2 < len(minutes) == sum(shape in fitted for shape in shapes):
            return found
    return None


def _clock_times_ns(found: Sequence[re.Match[str] | None], hours_at: int) -> list[int | None]:
    """Since midnight. Digits after the seconds are their fraction, unless they count the files."""
    tails = [int(parts["tail"]) for parts in found if parts and parts["tail"]]
    counted = 2 * sum(later == earlier + 1 for earlier, later in pairwise(tails)) >= len(tails)

    def time_ns(parts: re.Match[str]) -> int | None:
        hours, minutes, seconds = (int(parts[hours_at + k] or 0) for k in range(3))
        hours = hours % 12 + 12 * (parts["half"] == "P") if parts["half"] else hours
        fraction = parts["decimals"] or ("" if counted else parts["tail"]) or ""
        valid = hours < 24 and minutes < 60 and seconds < 60
        return (hours * 3600 + minutes * 60 + seconds) * 10**9 + int(fraction.ljust(9, "0")) if valid else None

    return [time_ns(parts) if parts else None for parts in found]


def named_stamps_ns(stems: Sequence[str]) -> list[int | None]:
    """The longest number of each name, if the numbers are times. Otherwise all None."""
    texts = [max(_NUMBER.findall(_SECONDS_AND_NANOSECONDS.sub(r"\1.\2", stem)), key=len, default="") for stem in stems]
    numbers = sorted(Decimal(text) for text in texts if text)
    unit_ns = unix_unit_ns(float(median(numbers))) if numbers else None
    if unit_ns and len(numbers) > 1:
        step = median(later - earlier for earlier, later in pairwise(numbers))
        # Nanoseconds since boot may be as large as a date in a coarser unit, but their frames would be hours apart.
        if step >= _LEAST_STEP_NS and unit_ns > 10**3:
            unit_ns = 1
    elif len(numbers) > 1 and not (_DATE.search(stems[0]) or _clock_fields(stems)):
        if all(re.fullmatch(r"\d+\.\d{3,}", text) for text in texts if text):
            unit_ns = 10**9
        elif median(later - earlier for earlier, later in pairwise(numbers)) >= _LEAST_STEP_NS:
            unit_ns = 1
    return [round(Decimal(text) * unit_ns) if text and unit_ns else None for text in texts]
