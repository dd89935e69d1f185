"""A star catalog in memory, and the built-in Hipparcos-2."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..support.arrays import Floats
from .pairs import Pairs

MAS_RAD = np.pi / 180 / 3600e3
HIPPARCOS_FILE = Path(__file__).parent / "data" / "hipparcos2.npz"


@dataclass(frozen=True, eq=False)
class Catalog:
    """Stars, brightest first, so that a star's row is also its rank."""

    ids: NDArray[Any]  # integers or text
    directions: Floats  # (n, 3) unit vectors in ICRS at `epoch_year`
    motions_rad_per_year: Floats  # (n, 3)
    magnitudes: Floats
    epoch_year: float
    pairs: Pairs | None = None  # if its file stored them

    @classmethod
    def from_columns(
        cls,
        ids: ArrayLike,
        ra_deg: ArrayLike,
        dec_deg: ArrayLike,
        magnitudes: ArrayLike,
        pm_ra_mas_per_year: ArrayLike = 0.0,
        pm_dec_mas_per_year: ArrayLike = 0.0,
        epoch_year: float = 2000.0,
    ) -> Catalog:
        """`pm_ra_mas_per_year` includes the factor cos(dec)."""
        order = np.argsort(np.asarray(magnitudes), kind="stable")
        ra, dec, pm_ra, pm_dec, magnitude = (
            np.broadcast_to(np.asarray(column, dtype=float), order.shape)[order]
            for column in (ra_deg, dec_deg, pm_ra_mas_per_year, pm_dec_mas_per_year, magnitudes)
        )
        ra, dec, east, north = np.radians(ra), np.radians(dec), pm_ra * MAS_RAD, pm_dec * MAS_RAD
        sin_ra, cos_ra, sin_dec, cos_dec = np.sin(ra), np.cos(ra), np.sin(dec), np.cos(dec)
        directions = np.column_stack([cos_dec * cos_ra, cos_dec * sin_ra, sin_dec])
        motions = np.column_stack(
            [-east * sin_ra - north * sin_dec * cos_ra, east * cos_ra - north * sin_dec * sin_ra, north * cos_dec]
        )
        return cls(np.asarray(ids)[order], directions, motions, magnitude, epoch_year)

    def __len__(self) -> int:
        return len(self.ids)

    def subset(self, rows: slice | NDArray[Any]) -> Catalog:
        """`rows` must keep the order of brightness: a slice, a mask or ascending rows."""
        columns = (self.ids, self.directions, self.motions_rad_per_year, self.magnitudes)
        ids, directions, motions, magnitudes = (np.ascontiguousarray(column[rows]) for column in columns)
        return Catalog(ids, directions, motions, magnitudes, self.epoch_year)

    def brighter_than(self, magnitude: float) -> Catalog:
        return self.subset(slice(int(np.searchsorted(self.magnitudes, magnitude, side="right"))))

    def directions_at(self, year: float) -> Floats:
        """Mean places: ICRS directions with proper motion applied."""
        moved = self.directions + (year - self.epoch_year) * self.motions_rad_per_year
        return np.asarray(moved / np.linalg.norm(moved, axis=1, keepdims=True))

    @cached_property
    def digest(self) -> str:
        """Names this catalog's search indexes in the cache."""
        return hashlib.sha1(self.directions.astype(np.float32).tobytes()).hexdigest()[:12]


@cache
def hipparcos() -> Catalog:
    """Hipparcos, the New Reduction (ESA 1997; van Leeuwen 2007), as `scripts/derive_catalog.py` packs it."""
    with np.load(HIPPARCOS_FILE) as file:
        return Catalog.from_columns(
            file["hip"],
            file["ra_mas"] / 3600e3,
            file["dec_mas"] / 3600e3,
            file["v_mmag"] / 1e3,
            file["pm_ra_mas_per_year"],
            file["pm_dec_mas_per_year"],
            epoch_year=1991.25,
        )
