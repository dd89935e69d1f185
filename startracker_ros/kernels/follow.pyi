from ..support.arrays import Floats
from .blur import Blur
from .frame import Frame
from .sphere import SphereMatrix
from .values import Blobs, Lens, Viewpoint

LARGEST_WINDOW_PX: int

def spots_near(
    frame: Frame,
    blur: Blur | None,
    sky: SphereMatrix,
    viewpoint: Viewpoint,
    matrix: Floats,
    lens: Lens,
    windows: int,
    radius_px: int,
) -> Blobs: ...
