from ..support.arrays import Floats, Pixels
from .blur import Blur
from .frame import Frame
from .values import Lens, Psf

RAY_COUNT: int

class Cutouts:
    count: int
    def __init__(
        self, frame: Frame, blur: Blur | None, given: Lens, xy: Floats, sigma_px: float, reach_px: float
    ) -> None: ...
    def places(self) -> Floats: ...
    def excess_chi2(self, given: Psf) -> Floats: ...
    def slopes(self, s: int, given: Psf) -> Pixels | None: ...
