"""Star lists: tables of x, y and, if known, flux or magnitude."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .access import FilePath
from .tables import read_table

LIST_SUFFIXES = (".csv", ".tsv", ".txt")
MOST_MEGABYTES = 10
_COLUMNS = {
    "x": ("x", "xpx", "xpix", "xpixel", "xpixels", "xcentroid", "centroidx", "pixelx", "xpos"),
    "y": ("y", "ypx", "ypix", "ypixel", "ypixels", "ycentroid", "centroidy", "pixely", "ypos"),
    "flux": ("flux", "brightness", "intensity", "counts", "fluxauto"),
    "magnitude": ("mag", "magnitude", "vmag", "magauto"),
}


@dataclass(frozen=True)
class StarList:
    xy: Floats
    flux: Floats | None
    magnitudes: Floats | None


def read_star_list(path: FilePath) -> StarList:
    table = read_table(path, _COLUMNS, ("x", "y"), MOST_MEGABYTES)
    flux, magnitudes = (table.numbers(role) if role in table.cells else None for role in ("flux", "magnitude"))
    if magnitudes is not None and np.isnan(magnitudes).all():
        magnitudes = None
    return StarList(np.column_stack([table.numbers("x"), table.numbers("y")]), flux, magnitudes)
