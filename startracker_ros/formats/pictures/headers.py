"""What a photo's header says of its time, its field of view and its pointing."""

from __future__ import annotations

import contextlib
import math
import re
from dataclasses import dataclass
from typing import Any

from ...support.clock import Date, parse_time_ns

_EXIF_FOLDER, _TAKEN, _TAKEN_OFFSET, _CHANGED = 0x8769, 0x9003, 0x9011, 0x0132
_FOCAL_35MM, _FOCAL_MM, _PIXELS_PER_UNIT, _UNIT = 0xA405, 0x920A, 0xA20E, 0xA210
_UNITS_MM = {2: 25.4, 3: 10.0, 4: 1.0}
_FILM_DIAGONAL_MM = math.hypot(36, 24)
_ODD_VALUES = (KeyError, ValueError, TypeError, AttributeError, SyntaxError, OSError, ArithmeticError)


@dataclass(frozen=True)
class Header:
    """Each is None if it is not stated. The field of view and the pointing are only first guesses."""

    time_ns: Date | None = None
    fov_deg: float | None = None
    ra_dec_deg: tuple[float, float] | None = None


def of_exif(exif: Any, width: int, height: int) -> Header:
    """EXIF times are local. Without a stated offset, the half day at stake moves a star by 0.2"."""
    time_ns = fov_deg = None
    with contextlib.suppress(*_ODD_VALUES):
        details = exif.get_ifd(_EXIF_FOLDER)
        taken = (details.get(_TAKEN) or exif.get(_CHANGED) or "").strip("\0 ").replace(":", "-", 2)
        time_ns = Date(parse_time_ns(taken + details.get(_TAKEN_OFFSET, "").strip("\0 :")))
    with contextlib.suppress(*_ODD_VALUES):
        details = exif.get_ifd(_EXIF_FOLDER)
        if details.get(_FOCAL_35MM):
            focal_px = float(details[_FOCAL_35MM]) * math.hypot(width, height) / _FILM_DIAGONAL_MM
        else:
            focal_px = float(details[_FOCAL_MM] * details[_PIXELS_PER_UNIT]) / _UNITS_MM[details.get(_UNIT, 2)]
        fov_deg = _fov_deg(1 / focal_px, width)
    return Header(time_ns, fov_deg)


def of_fits(cards: Any, width: int) -> Header:
    return Header(_fits_time_ns(cards), _fits_fov_deg(cards, width), _fits_ra_dec_deg(cards))


def _fov_deg(pixel_rad: float, width: int) -> float | None:
    fov_deg = 2 * math.degrees(math.atan(pixel_rad * width / 2))
    return fov_deg if 0.01 < fov_deg < 179 else None


def _fits_time_ns(cards: Any) -> Date | None:
    for key in ("DATE-AVG", "DATE-OBS", "DATE-BEG", "MJD-OBS"):
        with contextlib.suppress(*_ODD_VALUES):
            if key == "MJD-OBS":
                return Date(round((float(cards[key]) - 40_587) * 86_400e9))
            text = re.sub(r"^(\d\d)/(\d\d)/(\d\d)$", r"19\3-\2-\1", cards[key].strip())  # FITS's form until 1999
            return Date(
                parse_time_ns(f"{text}T{cards['TIME-OBS']}" if len(text) == 10 and "TIME-OBS" in cards else text)
            )
    return None


def _has_wcs(cards: Any) -> bool:
    return str(cards.get("CTYPE1", "")).startswith("RA--")


def _fits_fov_deg(cards: Any, width: int) -> float | None:
    with contextlib.suppress(*_ODD_VALUES):
        if _has_wcs(cards):
            matrix, scale = ("CD", 1) if "CD1_1" in cards else ("PC", cards.get("CDELT1", 1))
            pixel_deg = abs(scale) * math.hypot(cards.get(f"{matrix}1_1", 1), cards.get(f"{matrix}1_2", 0))
            return _fov_deg(math.radians(pixel_deg), width)
    for key in ("PIXSCALE", "SECPIX", "SECPIX1", "SCALE"):
        with contextlib.suppress(*_ODD_VALUES):
            return _fov_deg(math.radians(float(cards[key]) / 3600), width)
    with contextlib.suppress(*_ODD_VALUES):  # micrometres, binning included, over millimetres
        return _fov_deg(float(cards["XPIXSZ"]) / 1000 / float(cards["FOCALLEN"]), width)
    return None


def _fits_ra_dec_deg(cards: Any) -> tuple[float, float] | None:
    names = [("CRVAL1", "CRVAL2")] * _has_wcs(cards) + [("RA", "DEC"), ("OBJCTRA", "OBJCTDEC"), ("RA-MNT", "DEC-MNT")]
    for ra_key, dec_key in names:
        with contextlib.suppress(*_ODD_VALUES):
            ra_deg, dec_deg = _degrees(cards[ra_key], 15), _degrees(cards[dec_key], 1)
            if 0 <= ra_deg <= 360 and abs(dec_deg) <= 90:
                return ra_deg, dec_deg
    return None


def _degrees(value: Any, sexagesimal_unit_deg: float) -> float:
    parts = [float(part) for part in re.split(r"[\s:]+", str(value).strip())]
    if len(parts) == 1:
        return parts[0]
    return math.copysign(sum(abs(part) / 60**n for n, part in enumerate(parts)), parts[0]) * sexagesimal_unit_deg
