from numpy.typing import ArrayLike

from ..support.arrays import Floats, Ints
from .sphere import SphereMatrix
from .values import Lens, Match, Viewpoint

LOG10_FALSE_MATCH_LIMIT: float
MOST_VERIFIED_SPOTS: int

class Verifier:
    least_log10_false_match: float
    work_s: float
    def __init__(
        self,
        sky: SphereMatrix,
        viewpoint: Viewpoint,
        lens: Lens,
        spots: Floats,
        sigma_px: float,
        least_focal_px: float,
        most_focal_px: float,
    ) -> None: ...
    def confine(self, direction: Floats, radius_rad: float, sky_share: float) -> None: ...
    def extend(self, matrix: Floats, lens: Lens, xy: Floats, rows: Ints) -> Match | None: ...
    def verify(self, spots: ArrayLike, rows: ArrayLike, mirrored: bool) -> Match | None: ...
    def verify_prediction(self, matrix: Floats, lens: Lens, windows: int, window_px: float) -> Match | None: ...
