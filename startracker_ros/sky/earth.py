"""Reference frames that turn with the Earth, from astropy's bundled orientation tables. Nothing is downloaded."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import erfa
import numpy as np

from ..support.arrays import Floats
from .observer import Observer
from .places import J2000, tt_days

FRAMES = ("icrs", "true_of_date", "itrs", "enu")
EARTH_RAD_S = 7.292115146707e-5
_STEP_NS = 10 * 10**9  # precession and nutation move the pole by 0.00002" in this time
_IDENTITY = np.eye(3)


@cache
def _orientation_table() -> Floats:
    """Rows of MJD, UT1 - UTC in seconds, and the pole's x and y in arcseconds."""
    try:
        from astropy_iers_data import IERS_A_FILE
    except ImportError:  # astropy before 6.0 bundles only the final values
        from astropy.utils.iers import IERS_B

        table = IERS_B.open()
        return np.column_stack([table[name].value for name in ("MJD", "UT1_UTC", "PM_x", "PM_y")])
    # Read directly: astropy's table classes would stall a node for a second and hold 80 MB.
    with open(IERS_A_FILE) as file:
        cells = [(line[7:15], line[58:68], line[18:27], line[37:46]) for line in file if line[58:68].strip()]
    return np.array(cells, dtype=float)


def orientation_is_known(date_ns: int) -> bool:
    """Beyond the table the last values are held, and UT1 drifts by up to 0.9 s: 14" of heading, 400 m of longitude."""
    table = _orientation_table()
    return bool(table[0, 0] <= date_ns / 86_400e9 + 40_587 <= table[-1, 0])


@lru_cache(maxsize=4)
def _slow_parts(step: int) -> tuple[Floats, Floats, float]:
    """Polar motion, the matrix from ICRS to the intermediate frame, and the Earth's angle, at the start of a step."""
    table, days = _orientation_table(), tt_days(step * _STEP_NS)
    whole_days, rest_ns = divmod(step * _STEP_NS, 86_400 * 10**9)
    row = int(np.clip(whole_days + 40_587 - table[0, 0], 0, len(table) - 2))
    change = table[row + 1] - table[row]
    change[1] -= round(change[1])  # a leap second comes only at midnight
    _, ut1_s, x_arcsec, y_arcsec = table[row] + change * rest_ns / 86_400e9
    angle_rad = erfa.era00(2_440_587.5 + whole_days, (rest_ns * 1e-9 + ut1_s) / 86_400)
    pole = erfa.pom00(x_arcsec * erfa.DAS2R, y_arcsec * erfa.DAS2R, erfa.sp00(J2000, days))
    return pole, erfa.c2i06a(J2000, days), float(angle_rad)


def icrs_to_itrs(date_ns: int) -> Floats:
    step, rest_ns = divmod(date_ns, _STEP_NS)
    pole, intermediate, angle_rad = _slow_parts(step)
    cos, sin = math.cos(angle_rad + EARTH_RAD_S * rest_ns * 1e-9), math.sin(angle_rad + EARTH_RAD_S * rest_ns * 1e-9)
    return pole @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) @ intermediate


@lru_cache(maxsize=4)
def _true_of_date(step: int) -> Floats:
    return np.asarray(erfa.pnm06a(J2000, tt_days(step * _STEP_NS)))


@dataclass(frozen=True)
class Site:
    """A place on the WGS 84 ellipsoid, and its air."""

    latitude_deg: float
    longitude_deg: float
    height_m: float = 0.0
    pressure_hpa: float = -1.0  # negative: the standard atmosphere's at this height
    temperature_c: float = 10.0

    @cached_property
    def itrs_to_enu(self) -> Floats:
        latitude, longitude = math.radians(self.latitude_deg), math.radians(self.longitude_deg)
        east, up = np.array([-math.sin(longitude), math.cos(longitude), 0]), erfa.s2c(longitude, latitude)
        return np.array([east, np.cross(up, east), up])

    @property
    def gravity_m_s2(self) -> float:
        sine2 = math.sin(math.radians(self.latitude_deg)) ** 2
        return 9.7803253 * (1 + 0.00193185 * sine2) / math.sqrt(1 - 0.00669438 * sine2) - 3.086e-6 * self.height_m

    @cached_property
    def _velocity_itrs_km_s(self) -> Floats:
        x, y, _ = erfa.gd2gc(1, math.radians(self.longitude_deg), math.radians(self.latitude_deg), self.height_m)
        return np.array([-y, x, 0]) * EARTH_RAD_S / 1e3

    @cached_property
    def refraction_rad(self) -> tuple[float, float]:
        standard_hpa = 1013.25 * max(1 - 2.25577e-5 * self.height_m, 0) ** 5.25588
        a, b = erfa.refco(standard_hpa if self.pressure_hpa < 0 else self.pressure_hpa, self.temperature_c, 0.5, 0.55)
        return float(a), float(b)

    def observer(self, date_ns: int) -> Observer:
        to_icrs = icrs_to_itrs(date_ns).T
        return Observer(
            tuple(to_icrs @ self._velocity_itrs_km_s), tuple(to_icrs @ self.itrs_to_enu[2]), self.refraction_rad
        )


def icrs_to_frame(frame: str, date_ns: int, site: Site | None) -> Floats | None:
    """None for `enu` without a site."""
    if frame == "icrs":
        return _IDENTITY
    if frame == "true_of_date":
        return _true_of_date(date_ns // _STEP_NS)
    if frame == "itrs":
        return icrs_to_itrs(date_ns)
    return site.itrs_to_enu @ icrs_to_itrs(date_ns) if site else None
