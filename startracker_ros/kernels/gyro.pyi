import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats
from .values import Turn

class RateSpline:
    longest_gap_s: float
    largest_jump_rad_s: float
    def __init__(
        self,
        stamps_ns: NDArray[np.int64],
        rates: Floats,
        imu_to_camera: Floats,
        bias: Floats,
        origin_ns: int,
        from_s: float,
        to_s: float,
    ) -> None: ...
    def rates(self, start_s: float, step_s: float, count: int) -> Floats: ...
    def turned(self, from_s: float, to_s: float) -> Turn: ...
    def rotvecs(self, start_s: float, step_s: float, count: int) -> Floats: ...
    def shifted_rotvecs(self, start_s: float, shift_s: float, shifts: int, step_s: float, count: int) -> Floats: ...
