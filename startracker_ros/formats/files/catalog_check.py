"""Check a user's star table against the built-in stars, which show its units and its epoch.

1. Find the unit of the angles by which its brightest stars fall on built-in ones.
2. Among those that move fast, find the unit of its proper motions.
3. The same stars' distance along their paths gives the epoch.

The table is overruled only on clear evidence, and with a warning. One of other stars, or of very few, stays as it is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ...sky.catalog import MAS_RAD, Catalog, hipparcos
from ...sky.places import icrs_to_mean
from ...support.arrays import Floats
from ...support.errors import log
from .access import FilePath

_SAMPLE = 1000  # of the table's brightest stars
_MATCH_RAD = 40e3 * MAS_RAD  # decades of most stars' motion; one random point in 900 is this near a built-in star
_FEWEST, _LEAST_SHARE = 4, 0.05  # of the sample, that must match: far beyond chance, yet met by a field of faint stars
_NAKED_EYE, _FEWEST_NAKED_EYE = 6.0, 20  # the built-in catalog has every star this bright
_FAST_MAS_PER_YEAR = 50.0  # in a year, such a star moves further than modern catalogs disagree
_MOTION_TOLERANCE = 0.1  # of a fast star's motion
_CLEAR_SIGMAS, _LEAST_YEARS = 5.0, 0.4
_USUAL_EPOCHS = (1991.25, 2000.0, 2015.0, 2015.5, 2016.0)  # Hipparcos, J2000 and Gaia's releases
_EQUINOXES = range(1850, 2101)
_ANGLE_UNITS = {"right ascension is in hours": (15, 1), "positions are in radians": (180 / np.pi, 180 / np.pi)}


@dataclass(frozen=True)
class StarColumns:
    """The arguments of `Catalog.from_columns`, as read."""

    ids: Any
    ra_deg: Floats
    dec_deg: Floats
    magnitudes: Floats
    pm_ra_mas_per_year: Floats
    pm_dec_mas_per_year: Floats
    epoch_year: float

    def catalog(self) -> Catalog:
        return Catalog.from_columns(**vars(self))

    def rows(self, rows: Any) -> StarColumns:
        return replace(self, **{name: column[rows] for name, column in vars(self).items() if name != "epoch_year"})


def checked(stars: StarColumns, path: FilePath) -> StarColumns:
    # In order of brightness, as a Catalog has them.
    brightest = np.argsort(stars.magnitudes, kind="stable")[:_SAMPLE]
    for finding, (ra_factor, dec_factor) in {"": (1, 1), **_ANGLE_UNITS}.items():
        tried = replace(stars, ra_deg=stars.ra_deg * ra_factor, dec_deg=stars.dec_deg * dec_factor)
        rows, known = _matches(tried.rows(brightest).catalog().directions)
        if len(rows) >= max(_FEWEST, _LEAST_SHARE * len(brightest)):
            if finding:
                log.warning("%s: its %s, and is read so; write degrees to end this warning", path, finding)
            fast = np.linalg.norm(hipparcos().motions_rad_per_year[known], axis=1) > _FAST_MAS_PER_YEAR * MAS_RAD
            fast &= np.hypot(stars.pm_ra_mas_per_year, stars.pm_dec_mas_per_year)[brightest[rows]] > 0
            rows, known = brightest[rows[fast]], known[fast]
            if len(rows) < _FEWEST:
                return tried
            return _with_epoch(_with_motions(tried, rows, known, path), rows, known, path)
    _warn_of_mismatch(stars.rows(brightest), path)
    return stars


@cache
def _tree() -> Any:
    from scipy.spatial import cKDTree

    return cKDTree(hipparcos().directions_at(2000.0), balanced_tree=False)


def _matches(directions: Floats) -> tuple[Any, Any]:
    """The rows that lie on a built-in star, and those stars' rows."""
    distances, known = _tree().query(directions, distance_upper_bound=_MATCH_RAD)
    rows = np.flatnonzero(np.isfinite(distances))
    return rows, known[rows]


def _warn_of_mismatch(sample: StarColumns, path: FilePath) -> None:
    directions = sample.catalog().directions[:100]
    count, year = max((len(_matches(directions @ icrs_to_mean(float(year)))[0]), year) for year in _EQUINOXES)
    if count >= max(_FEWEST, len(directions) / 2):
        log.warning(
            "%s: its positions are of the equinox of %d, and so will attitudes be; convert it to ICRS", path, year
        )
    elif (sample.magnitudes < _NAKED_EYE).sum() >= _FEWEST_NAKED_EYE:
        log.warning("%s: its bright stars are not where the sky's are; check its columns and their units", path)


def _with_motions(stars: StarColumns, rows: Any, known: Any, path: FilePath) -> StarColumns:
    true = hipparcos().motions_rad_per_year[known]
    cos_dec = np.cos(np.radians(stars.dec_deg))
    factors = {
        "": (1, 1),
        "are in arcsec/yr": (1e3, 1e3),
        "lack the factor cos(dec)": (cos_dec, 1),
        "are in arcsec/yr without the factor cos(dec)": (1e3 * cos_dec, 1e3),
        "are in seconds of time and arcseconds a year": (15e3 * cos_dec, 1e3),
    }
    tried, errors = {}, {}
    for finding, (ra_factor, dec_factor) in factors.items():
        pm_ra, pm_dec = stars.pm_ra_mas_per_year * ra_factor, stars.pm_dec_mas_per_year * dec_factor
        tried[finding] = replace(stars, pm_ra_mas_per_year=pm_ra, pm_dec_mas_per_year=pm_dec)
        residuals = tried[finding].rows(rows).catalog().motions_rad_per_year - true
        # The upper quartile, since cos(dec) hardly shows in half of the sky.
        errors[finding] = np.quantile(np.linalg.norm(residuals, axis=1) / np.linalg.norm(true, axis=1), 0.75)
    if errors[""] < _MOTION_TOLERANCE:
        return stars
    finding = min(errors, key=errors.__getitem__)
    if errors[finding] < min(_MOTION_TOLERANCE, errors[""] / 2):
        log.warning("%s: its proper motions %s, and are read so; write mas/yr to end this warning", path, finding)
        return tried[finding]
    if errors[""] > 5 * _MOTION_TOLERANCE:  # more than an old catalog's own errors
        log.warning("%s: its proper motions are not the sky's; give mas/yr, with cos(dec) in pmra", path)
    return stars


def _with_epoch(stars: StarColumns, rows: Any, known: Any, path: FilePath) -> StarColumns:
    built_in = hipparcos()
    motions = built_in.motions_rad_per_year[known]
    moved = stars.rows(rows).catalog().directions - built_in.directions[known]
    years = built_in.epoch_year + (moved * motions).sum(axis=1) / (motions**2).sum(axis=1)
    year = float(np.median(years))
    sigma = 1.86 * float(np.median(np.abs(years - year))) / np.sqrt(len(years))  # of a normal sample's median
    margin = max(_CLEAR_SIGMAS * sigma, _LEAST_YEARS)
    if abs(year - stars.epoch_year) <= margin:
        return stars
    usual = min(_USUAL_EPOCHS, key=lambda epoch: abs(epoch - year))
    year = usual if abs(usual - year) <= margin else round(year, 2)
    log.warning(
        "%s: its positions are of epoch %g, not %g, and are read so; a column `epoch` with that ends this warning",
        path, year, stars.epoch_year,
    )  # fmt: skip
    return replace(stars, epoch_year=year)
