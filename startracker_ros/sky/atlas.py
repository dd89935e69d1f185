"""The catalogs of one tracker, each with its lookup."""

from __future__ import annotations

from ..kernels.sphere import SphereMatrix
from .catalog import Catalog, hipparcos
from .deep import deep_catalog, deep_is_installed
from .grid import sphere_matrix

_DEEP_CELLS_FOR_DEG = 5


class Atlas:
    """A user's catalog serves every field. The built-in one gives way to the deep one in narrow fields."""

    def __init__(self, catalog: Catalog, sky: SphereMatrix) -> None:
        self._catalog, self._sky = catalog, sky
        self.has_deep = catalog is hipparcos() and deep_is_installed()

    def catalog(self, deep: bool) -> Catalog:
        return deep_catalog() if deep else self._catalog

    def sky(self, deep: bool) -> SphereMatrix:
        return sphere_matrix(deep_catalog(), _DEEP_CELLS_FOR_DEG) if deep else self._sky
