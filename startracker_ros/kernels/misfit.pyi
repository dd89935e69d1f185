from ..support.arrays import Floats
from .values import Lens

def near_misses(stars_xy: Floats, spots_xy: Floats, reach_px: float, lens: Lens) -> float: ...
