from ..support.arrays import Floats
from .blur import Blur
from .faint_values import Expected, Sums
from .frame import Frame
from .sphere import SphereMatrix
from .values import Lens, Psf, Viewpoint

def expected_stars(sky: SphereMatrix, viewpoint: Viewpoint, matrix: Floats, lens: Lens, wanted: int) -> Expected: ...
def star_sums(
    frame: Frame, blur: Blur | None, matrix: Floats, given: Lens, psf: Psf, directions_icrs: Floats, flux: Floats
) -> Sums: ...
