"""The catalog lookup for a field of view."""

from __future__ import annotations

import math
from functools import lru_cache

from ..kernels.sphere import SphereMatrix
from .catalog import Catalog


def sphere_matrix(catalog: Catalog, fov_deg: float) -> SphereMatrix:
    """Cells about half a square field's diagonal wide: 800 of 9 degrees for a field of 12."""
    return _shared(catalog, min(180 // math.ceil(fov_deg / math.sqrt(2)), 90))


@lru_cache(maxsize=4)
def _shared(catalog: Catalog, bands: int) -> SphereMatrix:
    return SphereMatrix(catalog, bands)
