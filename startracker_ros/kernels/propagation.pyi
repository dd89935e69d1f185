from numpy.typing import ArrayLike

from ..support.arrays import Floats
from .values import Turn

def attitude_jacobian(
    turned: Turn, to_gain_axes: Floats, rate_rad_s: Floats, size: int, angle: int, bias: int, gain: int
) -> Floats: ...
def propagated_attitude(
    start: Floats,
    turned: Floats,
    jacobian: Floats,
    angle_rad: Floats,
    covariance: Floats,
    noise_rad2: float,
    more_rotvec: ArrayLike,
) -> tuple[Floats, Floats]: ...
def held_rate(held: Floats, measured: Floats, clear_rad2_s2: float) -> Floats: ...
def gain_matrices(errors: Floats, gain: Floats) -> tuple[Floats, Floats, float]: ...
