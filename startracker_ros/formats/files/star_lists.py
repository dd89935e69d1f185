"""Star lists: tables of x, y and, if known, flux or magnitude."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats
from .access import FilePath
from .tables import read_table

LIST_SUFFIXES = (".csv", ".tsv", ".txt", ".cat")
MOST_MEGABYTES = 10
_PLAIN = ("{}", "{}px", "{}pix", "{}pixel", "{}pixels", "{}centroid", "centroid{}", "pixel{}", "{}pos")
_SEXTRACTOR = ("{}winimage", "{}psfimage", "{}image", "{}imagedbl")  # the most precise first
_APERTURES = ("auto", "best", "win", "psf", "aper", "isocor", "iso")
_UNMEASURED_MAGNITUDE = 99.0  # SExtractor's mark
_COLUMNS = {
    **{axis: tuple(name.format(axis) for name in _PLAIN + _SEXTRACTOR) for axis in "xy"},
    "flux": ("flux", "brightness", "intensity", "counts", *(f"flux{name}" for name in _APERTURES)),
    "magnitude": ("mag", "magnitude", "vmag", *(f"mag{name}" for name in _APERTURES)),
}


@dataclass(frozen=True)
class StarList:
    xy: Floats
    flux: Floats | None
    magnitudes: Floats | None


def read_star_list(path: FilePath) -> StarList:
    table = read_table(path, _COLUMNS, ("x", "y"), MOST_MEGABYTES)
    flux, magnitudes = (table.numbers(role) if role in table.cells else None for role in ("flux", "magnitude"))
    if magnitudes is not None:
        magnitudes[magnitudes >= _UNMEASURED_MAGNITUDE] = np.nan
        magnitudes = None if np.isnan(magnitudes).all() else magnitudes
    # SExtractor counts pixels from 1, as FITS does.
    xy = np.column_stack([table.numbers(axis) - ("image" in table.names[axis]) for axis in "xy"])
    return StarList(xy, flux, magnitudes)
