from ..support.arrays import Ints
from .frame import Frame

def spikes(frame: Frame, least_counts: float, most: int) -> Ints: ...
