"""Stamps to dates."""

from __future__ import annotations

import re
from datetime import datetime, timedelta, timezone
from functools import lru_cache

from .errors import InputError

YEAR_2000_NS = 946_684_800 * 10**9
LATEST_STAMP_NS = 2**31 * 10**9  # ROS counts seconds in 32 bits
DEFAULT_EPOCH = "2026-01-01T00:00:00Z"
DAY_NS = 86_400 * 10**9
ZONE_STEP_NS = 900 * 10**9  # every time zone is a multiple of a quarter of an hour
_YEAR_NS = 31_557_600 * 10**9
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


class Date(int):
    """Unix nanoseconds that are known to be a real date, as a photo's are, however early."""


@lru_cache(maxsize=16)
def parse_time_ns(text: str) -> int:
    """Unix nanoseconds of an ISO 8601 time, which is UTC unless it names an offset."""
    # Python 3.10 reads neither "Z" nor fractions of other than 3 or 6 digits.
    plain = re.sub(r"\.(\d+)", lambda digits: "." + digits[1].ljust(6, "0")[:6], text.strip().upper())
    try:
        moment = datetime.fromisoformat(plain.replace("Z", "+00:00"))
    except ValueError:
        raise InputError(f"{text!r} is not a time; write it like 2026-05-28T21:30:00Z") from None
    return (moment.replace(tzinfo=moment.tzinfo or timezone.utc) - _UNIX_EPOCH) // timedelta(microseconds=1) * 1000


def unix_ns(stamp_ns: int, epoch: str) -> int:
    """The date of a stamp. One before the year 2000 is simulated time and counts from `epoch`."""
    return stamp_ns if stamp_ns >= YEAR_2000_NS or isinstance(stamp_ns, Date) else stamp_ns + parse_time_ns(epoch)


def julian_year(date_ns: int) -> float:
    return 2000.0 + (date_ns / 86_400e9 - 10_957.5) / 365.25


def unset_clock(stamp_ns: int, epoch: str) -> str:
    """What is assumed of a stamp that is no date, if the user has not dated it; or an empty text."""
    if unix_ns(stamp_ns, epoch) == stamp_ns or parse_time_ns(epoch) != parse_time_ns(DEFAULT_EPOCH):
        return ""
    year = 1970 + stamp_ns // _YEAR_NS
    return f"the clock reads {year}, and is counted from {DEFAULT_EPOCH[:10]}; set it, or set epoch"
