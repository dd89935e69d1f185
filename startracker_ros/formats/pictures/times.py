"""When a photo was taken, in UTC, by its EXIF or FITS header, and what had to be assumed for that."""

from __future__ import annotations

import contextlib
import re
from datetime import date, timedelta
from typing import Any, NamedTuple

from ...support.clock import DAY_NS, ZONE_STEP_NS, Date, parse_time_ns

BAD_HEADER_ERRORS = (KeyError, ValueError, TypeError, AttributeError, SyntaxError, OSError, ArithmeticError)
EXIF_IFD, _GPS_IFD, _GPS_TIME, _GPS_DATE = 0x8769, 0x8825, 7, 29
_TAKEN, _CHANGED = (0x9003, 0x9291, 0x9011), (0x0132, 0x9290, 0x9010)  # each a time, its fraction and its zone
_WIDEST_ZONE_NS = 14 * 3600 * 10**9
_SAME_CLOCK_NS = 2 * 10**9  # both times may be cut to the second
_UTC_SCALES = ("UTC", "UT", "UT1", "GMT", "")
# Each scale's lead over TAI in 1977, in seconds, and how fast that grows.
_ATOMIC_SCALES = {
    **dict.fromkeys(("TAI", "IAT"), (0.0, 0.0)),
    **dict.fromkeys(("TT", "TDT", "ET", "TDB"), (32.184, 0.0)),
    "GPS": (-19.0, 0.0),
    "TCG": (32.184, 6.969290e-10),
    "TCB": (32.184, 1.550520e-8),
}
_YEAR_1971_S, _YEAR_1977_S = 31_536_000, 220_924_800


class PhotoTime(NamedTuple):
    date_ns: Date
    assumed: str = ""  # what the header leaves open, as a clause
    to_middle_ns: int = 0  # from that date to the middle of the exposure, if the header says


def exif_time(exif: Any) -> PhotoTime | None:
    """The camera's clock is local and fine. GPS's is UTC, but coarse and perhaps of an earlier fix."""
    local_ns, zone, gps_ns, taken = None, "", None, False
    with contextlib.suppress(*BAD_HEADER_ERRORS):
        tags = {**exif, **exif.get_ifd(EXIF_IFD)}
        taken = bool(str(tags.get(_TAKEN[0], "")).strip("\0 :0"))
        text, fraction, zone = (str(tags.get(tag, "")).strip("\0 :") for tag in (_TAKEN if taken else _CHANGED))
        zone = zone if re.fullmatch(r"[+-]\d\d:\d\d|Z", zone) else ""
        local_ns = parse_time_ns(re.sub(r"^(\d+):(\d+):", r"\1-\2-", text) + f".{fraction}" * fraction.isdigit() + zone)
    with contextlib.suppress(*BAD_HEADER_ERRORS):
        gps = exif.get_ifd(_GPS_IFD)
        hours, minutes, seconds = map(float, gps[_GPS_TIME])
        of_day_ns = round((hours * 3600 + minutes * 60 + seconds) * 1e9)
        if _GPS_DATE in gps:
            gps_ns = parse_time_ns(gps[_GPS_DATE].strip("\0 ").replace(":", "-")) + of_day_ns
        elif local_ns is not None:
            gps_ns = of_day_ns + round((local_ns - of_day_ns) / DAY_NS) * DAY_NS
    if gps_ns is not None and (
        local_ns is None or not taken or abs(local_ns - gps_ns) > _WIDEST_ZONE_NS + ZONE_STEP_NS
    ):
        return _checked(gps_ns)
    if local_ns is None:
        return None
    if gps_ns is not None:
        utc_ns = local_ns - round((local_ns - gps_ns) / ZONE_STEP_NS) * ZONE_STEP_NS
        apart = f"the camera's clock is used, which is {(utc_ns - gps_ns) / 1e9:+.0f} s from its GPS time"
        return _checked(utc_ns, apart if abs(utc_ns - gps_ns) > _SAME_CLOCK_NS else "")
    if not taken:
        return _checked(local_ns, "EXIF says only when the file was changed")
    return _checked(local_ns, "" if zone else "EXIF's time names no zone, and is taken as UTC")


def fits_time(cards: Any) -> PhotoTime | None:
    for key in ("DATE-AVG", "MJD-AVG", "DATE-OBS", "DATE-BEG", "MJD-OBS", "MJD-BEG"):
        with contextlib.suppress(*BAD_HEADER_ERRORS):
            if (date_ns := _fits_date_ns(cards, key)) is not None:
                return _in_utc(date_ns, str(cards.get("TIMESYS", "")), 0 if "AVG" in key else _half_exposure_ns(cards))
    with contextlib.suppress(*BAD_HEADER_ERRORS):
        return _checked(parse_time_ns(_iso_date(cards["DATE-OBS"])), "DATE-OBS has no time of day, so it is midnight")
    return None


def _fits_date_ns(cards: Any, key: str) -> int | None:
    """None for a day without its time."""
    if key.startswith("MJD"):
        return round((float(cards[key]) - 40_587) * DAY_NS)
    if len(text := _iso_date(cards[key])) > 10:
        return parse_time_ns(text)
    clocks = (cards[name] for name in ("TIME-OBS", "UT", "UTC", "UT-START", "UTSTART") if name in cards)
    return next((parse_time_ns(f"{text}T{clock.strip()}") for clock in clocks), None)


def _iso_date(text: str) -> str:
    return re.sub(r"^(\d\d)/(\d\d)/(\d\d)$", r"19\3-\2-\1", text.strip())  # FITS's form until 1999


def _half_exposure_ns(cards: Any) -> int:
    with contextlib.suppress(*BAD_HEADER_ERRORS):
        return round(max(float(cards.get("EXPTIME", cards.get("EXPOSURE"))), 0) * 5e8)
    return 0


def _in_utc(date_ns: int, scale: str, to_middle_ns: int) -> PhotoTime:
    if (name := scale.partition("(")[0].strip().upper()) not in _ATOMIC_SCALES:
        return _checked(date_ns, "" if name in _UTC_SCALES else f"TIMESYS {scale[:20]} is taken as UTC", to_middle_ns)
    import erfa

    lead_s, rate = _ATOMIC_SCALES[name]
    utc_ns = tai_ns = date_ns - round((lead_s + rate * (date_ns / 1e9 - _YEAR_1977_S)) * 1e9)
    for _ in range(2):  # the leap seconds are listed by UTC's days
        day = date(1970, 1, 1) + timedelta(days=utc_ns // DAY_NS)
        utc_ns = tai_ns - round(erfa.ufunc.dat(day.year, day.month, day.day, 0.0)[0] * 1e9)
    return _checked(utc_ns, "", to_middle_ns)


def _checked(date_ns: int, assumed: str = "", to_middle_ns: int = 0) -> PhotoTime:
    unset = -DAY_NS < date_ns < _YEAR_1971_S * 10**9
    return PhotoTime(Date(date_ns), "the camera's clock reads 1970" if unset else assumed, to_middle_ns)
