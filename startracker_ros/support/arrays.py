"""Array type names."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray["np.integer[Any]"]  # numpy 1.21 cannot subscript it
Pixels = NDArray[Any]
