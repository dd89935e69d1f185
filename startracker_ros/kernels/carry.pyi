from numpy.typing import ArrayLike

from ..support.arrays import Floats
from .values import Turn

def carry_slopes(turned: Turn, to_gain_axes: Floats, rate_rad_s: Floats, variables: int) -> Floats: ...
def carried(
    start: Floats,
    turned: Floats,
    slopes: Floats,
    mean: Floats,
    covariance: Floats,
    noise_rad2: float,
    stamp_rotvec: ArrayLike = ...,
) -> tuple[Floats, Floats]: ...
def held_rate(held: Floats, measured: Floats, clear_rad2_s2: float) -> Floats: ...
