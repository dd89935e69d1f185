import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Ints
from .values import FeatureMatch, Roll

FEATURE_UNIT: int
RINGS: int
SECTORS: int

def best_features(
    features: NDArray[np.int16], starts: Ints, first: int, end: int, seen: NDArray[np.complex128], tolerance: float
) -> FeatureMatch: ...
def exact_rotations(library: NDArray[np.uint64], pattern: NDArray[np.uint64]) -> list[Roll]: ...
def most_shared_bits(
    library: NDArray[np.uint64], seen: NDArray[np.complex128], slack: float, most: int
) -> list[Roll]: ...
