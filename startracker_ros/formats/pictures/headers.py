"""What a photo's header says of its time, its field of view and its pointing."""

from __future__ import annotations

import contextlib
import math
import re
from dataclasses import dataclass
from typing import Any

from .times import BAD_HEADER_ERRORS, EXIF_IFD, PhotoTime, exif_time, fits_time

_FOCAL_35MM, _FOCAL_MM, _PIXELS_PER_UNIT, _UNIT = 0xA405, 0x920A, 0xA20E, 0xA210
_UNITS_MM = {2: 25.4, 3: 10.0, 4: 1.0}
_FILM_DIAGONAL_MM = math.hypot(36, 24)


@dataclass(frozen=True)
class Header:
    """Each is None if it is not stated. The field of view and the pointing are only first guesses."""

    time: PhotoTime | None = None
    fov_deg: float | None = None
    ra_dec_deg: tuple[float, float] | None = None


def of_exif(exif: Any, width: int, height: int) -> Header:
    fov_deg = None
    with contextlib.suppress(*BAD_HEADER_ERRORS):
        details = exif.get_ifd(EXIF_IFD)
        if details.get(_FOCAL_35MM):
            focal_px = float(details[_FOCAL_35MM]) * math.hypot(width, height) / _FILM_DIAGONAL_MM
        else:
            focal_px = float(details[_FOCAL_MM] * details[_PIXELS_PER_UNIT]) / _UNITS_MM[details.get(_UNIT, 2)]
        fov_deg = _fov_deg(1 / focal_px, width)
    return Header(exif_time(exif), fov_deg)


def of_fits(cards: Any, width: int) -> Header:
    return Header(fits_time(cards), _fits_fov_deg(cards, width), _fits_ra_dec_deg(cards))


def _fov_deg(pixel_rad: float, width: int) -> float | None:
    fov_deg = 2 * math.degrees(math.atan(pixel_rad * width / 2))
    return fov_deg if 0.01 < fov_deg < 179 else None


def _has_wcs(cards: Any) -> bool:
    return str(cards.get("CTYPE1", "")).startswith("RA--")


def _fits_fov_deg(cards: Any, width: int) -> float | None:
    with contextlib.suppress(*BAD_HEADER_ERRORS):
        if _has_wcs(cards):
            matrix, scale = ("CD", 1) if "CD1_1" in cards else ("PC", cards.get("CDELT1", 1))
            pixel_deg = abs(scale) * math.hypot(cards.get(f"{matrix}1_1", 1), cards.get(f"{matrix}1_2", 0))
            return _fov_deg(math.radians(pixel_deg), width)
    for key in ("PIXSCALE", "SECPIX", "SECPIX1", "SCALE"):
        with contextlib.suppress(*BAD_HEADER_ERRORS):
            return _fov_deg(math.radians(float(cards[key]) / 3600), width)
    with contextlib.suppress(*BAD_HEADER_ERRORS):  # micrometres, binning included, over millimetres
        return _fov_deg(float(cards["XPIXSZ"]) / 1000 / float(cards["FOCALLEN"]), width)
    return None


def _fits_ra_dec_deg(cards: Any) -> tuple[float, float] | None:
    names = [("RA", "DEC"), ("OBJCTRA", "OBJCTDEC"), ("RA-MNT", "DEC-MNT")]
    if _has_wcs(cards):
        names.insert(0, ("CRVAL1", "CRVAL2"))
    for ra_key, dec_key in names:
        with contextlib.suppress(*BAD_HEADER_ERRORS):
            ra_deg, dec_deg = _degrees(cards[ra_key], 15), _degrees(cards[dec_key], 1)
            if 0 <= ra_deg <= 360 and abs(dec_deg) <= 90:
                return ra_deg, dec_deg
    return None


def _degrees(value: Any, sexagesimal_unit_deg: float) -> float:
    parts = [float(part) for part in re.split(r"[\s:]+", str(value).strip())]
    if len(parts) == 1:
        return parts[0]
    return math.copysign(sum(abs(part) / 60**n for n, part in enumerate(parts)), parts[0]) * sexagesimal_unit_deg
