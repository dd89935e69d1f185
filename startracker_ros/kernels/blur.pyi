from ..support.arrays import Floats
from .values import BlurPath, Lens

class Blur:
    sweep_rad: float  # the length of the boresight's path over one row's exposure
    roll_rad: float
    def __init__(self, path: BlurPath) -> None: ...
    def offsets(self, given: Lens, xy: Floats, spacing_px: float) -> Floats: ...
