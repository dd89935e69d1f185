from ..support.arrays import Floats
from .blur import Blur
from .evidence_values import Evidence, Knots
from .frame import Frame
from .values import FittedPose, Psf

def path_evidence(
    frame: Frame, blur: Blur | None, pose: FittedPose, psf: Psf | None, knots: Knots, leaders: int
) -> Evidence: ...
def excess_variances_px2(frame: Frame, blur: Blur | None, pose: FittedPose, psf: Psf, leaders: int) -> Floats: ...
