"""`hash`: look four-star patterns up by their shape. `kernels/quads.pyx` has the algorithm."""

from __future__ import annotations

from functools import lru_cache

from ...camera.model import Camera
from ...kernels.quads import MOST_ROWS, QuadIndex, build_index
from ...kernels.values import Match
from ...sky.catalog import Catalog
from ...sky.deep import NARROW_DEG
from ...sky.grid import rows_for_stars_per_frame, sphere_matrix
from ...support.cache import Arrays, building_bar, cached_arrays
from ..settings import VisionSettings
from .field import SEARCHED_SPOTS, Field

# Four sizes of index serve all cameras. The last holds every scale from 5 degrees up, so it also solves blind.
# A narrow field takes the whole catalog.
_TIERS = (3_000, 12_000, 36_000, 80_000)
# Searches of growing effort: the brightest spots, and the brighter neighbours that each makes quads with.
_EFFORTS = ((0, 0), *zip(SEARCHED_SPOTS, (7, 10, 15), strict=True))


class Hashing:
    efforts = len(_EFFORTS) - 1

    def __init__(self, catalog: Catalog, camera: Camera | None, settings: VisionSettings) -> None:
        needed = rows_for_stars_per_frame(catalog, camera, 70) if camera else _TIERS[-1]
        rows = min(next((tier for tier in _TIERS if tier >= needed), _TIERS[-1]), len(catalog))
        if camera and camera.fov_deg < NARROW_DEG:
            rows = min(len(catalog), MOST_ROWS)
        self._index, self.index_bytes = _load(catalog, rows)

    def identify(self, field: Field) -> Match | None:
        tried, effort = _EFFORTS[field.effort : field.effort + 2]
        return self._index.search(field.verifier, *effort, *tried, field.most_work_s, field.within_px)


@lru_cache(maxsize=4)
def _load(catalog: Catalog, rows: int) -> tuple[QuadIndex, int]:
    def build() -> Arrays:
        with building_bar() as show:
            return build_index(sphere_matrix(catalog, 5), rows, show)

    arrays = cached_arrays(f"hash-2-{catalog.digest}-{rows}", build)
    return QuadIndex(arrays), sum(array.nbytes for array in arrays.values())
