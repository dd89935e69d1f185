from ..support.arrays import Floats
from .sphere import SphereMatrix
from .values import FittedPose, Lens, Match, Viewpoint

def clear_chi2(terms: int) -> float: ...
def predicted_xy(sky: SphereMatrix, viewpoint: Viewpoint, matrix: Floats, lens: Lens, wanted: int) -> Floats: ...
def fit_spots(
    sky: SphereMatrix,
    viewpoint: Viewpoint,
    match: Match,
    given: Lens,
    xy: Floats,
    flux: Floats,
    sigma_px: float,
    fit_lens: bool,
) -> FittedPose | None: ...
