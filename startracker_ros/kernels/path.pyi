from ..support.arrays import Floats
from .path_values import NoiseLevels, PathGrid, PathTiming, ShapedPath

def shaped_path(
    shifted: Floats,
    response: Floats,
    bias_rad_s: Floats,
    to_gain_axes: Floats,
    grid: PathGrid,
    timing: PathTiming,
    levels: NoiseLevels,
    before: Floats,
    frames: int,
) -> ShapedPath: ...
