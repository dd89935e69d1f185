"""Chen et al.'s chain from catalog place to apparent place, by the IAU 2006 models.

ICRS at the catalog's epoch --proper motion, precession--> mean place at mid-year (stored)
--proper motion, precession, nutation, light deflection, aberration--> apparent place of date

The paper's formulae predate those, so ERFA does each step. Parallax is left out, as in the paper.
"""

from __future__ import annotations

import erfa
import numpy as np

from ..support.arrays import Floats
from ..support.clock import julian_year
from .catalog import Catalog

J2000 = 2_451_545.0


def icrs_to_mean(year: float) -> Floats:
    """The matrix from ICRS to the mean equator and equinox of a Julian year."""
    return np.asarray(erfa.pmat06(J2000, (year - 2000) * 365.25))


def tt_days(date_ns: int) -> float:
    """Terrestrial Time in days from J2000."""
    whole_days, rest_ns = divmod(date_ns, 86_400 * 10**9)
    # The raw functions pass a date beyond the leap-second table without a warning.
    tai = erfa.ufunc.utctai(2_440_587.5 + whole_days, rest_ns / 86_400e9)
    return float(tai[0] - J2000 + tai[1] + 32.184 / 86_400)


def apparent_places(catalog: Catalog, date_ns: int) -> Floats:
    """Geocentric directions on the true equator and equinox of date. Parallax, 0.77" at most, is left out."""
    days = tt_days(date_ns)
    from_sun, from_barycentre, _ = erfa.ufunc.epv00(J2000, days)
    sun_au, beta = float(np.linalg.norm(from_sun["p"])), from_barycentre["v"] / erfa.DC
    deflected = erfa.ldsun(catalog.directions_at(julian_year(date_ns)), from_sun["p"] / sun_au, sun_au)
    return np.asarray(erfa.ab(deflected, beta, sun_au, np.sqrt(1 - beta @ beta)) @ erfa.pnm06a(J2000, days).T)


def ra_dec_deg(directions: Floats) -> tuple[Floats, Floats]:
    ra, dec = erfa.c2s(directions)
    return np.degrees(ra) % 360, np.degrees(dec)
