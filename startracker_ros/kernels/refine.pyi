from ..support.arrays import Floats
from .blur import Blur
from .frame import Frame
from .sphere import SphereMatrix
from .values import Lens, PixelFit, Psf, Trust, Viewpoint

def refine(
    frame: Frame,
    blur: Blur | None,
    sky: SphereMatrix,
    viewpoint: Viewpoint,
    matrix: Floats,
    lens: Lens,
    given: Lens,
    psf: Psf,
    wanted: int,
    by_centre: bool,
    fit_lens: bool,
    trust: Trust,
) -> PixelFit | None: ...
