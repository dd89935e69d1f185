"""`bit_string` (Li et al.): the sky around each star as a string of bits, one for each cell that holds a star.

The cells are 32 rings by 64 sectors, so a roll only rotates the string. Knuth-Morris-Pratt on the doubled string
finds an exact match and the roll at once; failing that, the highest count of shared bits wins, less a share for
crowded strings. The paper matches only at a stored pointing and roll, and takes 53 KB a region; this takes 260 bytes.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...camera.model import Camera
from ...kernels.patterns import RINGS, SECTORS, exact_rotations, most_shared_bits
from ...sky.catalog import Catalog
from ...support.cache import Arrays, cached_arrays
from ..settings import VisionSettings
from .primaries import AroundPrimaries, Points

_SECTOR_RAD = 2 * np.pi / SECTORS


class BitString(AroundPrimaries):
    def __init__(self, catalog: Catalog, camera: Camera, settings: VisionSettings) -> None:
        super().__init__(catalog, camera, stars_per_frame=24, radius_in_sides=0.65)
        self._library = cached_arrays(self.cache_name("bit_string-1"), self._build)
        self.index_bytes = sum(array.nbytes for array in self._library.values())

    def _build(self) -> Arrays:
        patterns = [pack(self.neighbours(row)[1]) for row in range(self.rows)]
        return {
            "bits": np.array([bits for bits, _ in patterns]),
            "phases": np.array([phase_rad for _, phase_rad in patterns], np.float32),
        }

    def look_up(self, points: Points, tolerance: float) -> Iterator[tuple[int, complex]]:
        bits, phase_rad = pack(points)

        def proposal(row: int, sectors: int) -> tuple[int, complex]:
            return row, complex(np.exp(1j * (sectors * _SECTOR_RAD + phase_rad - float(self._library["phases"][row]))))

        for row, sectors in exact_rotations(self._library["bits"], bits):
            yield proposal(row, sectors)
        turned = np.ascontiguousarray(points * np.exp(-1j * phase_rad))
        for row, sectors in most_shared_bits(self._library["bits"], turned, tolerance / 4, 4):
            yield proposal(row, sectors)


def pack(points: Points) -> tuple[NDArray[np.uint64], float]:
    """One word for each ring, and the angle at which sector 0 starts.

    The sectors are centred on the furthest star of the inner half, so that any roll gives the same bits.
    """
    inner = points[np.abs(points) < 0.5]
    phase_rad = float(np.angle(inner[-1]) % _SECTOR_RAD - _SECTOR_RAD / 2) if len(inner) else 0.0
    rings = np.minimum(np.abs(points) * RINGS, RINGS - 1).astype(int)
    sectors = np.floor((np.angle(points) - phase_rad) / _SECTOR_RAD).astype(int) % SECTORS
    bits = np.zeros(RINGS, np.uint64)
    np.bitwise_or.at(bits, rings, np.uint64(1) << sectors.astype(np.uint64))
    return bits, phase_rad
