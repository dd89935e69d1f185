"""The turn between two frames as the stars show it, for comparison with the gyro's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..kernels.geometry import matrix_of_rotvec, rotvec_of_matrix
from ..solution import Solution
from .path import GyroPath

_UNAIDED_PX = 0.07  # how far the fit of a round star to a shaken one may be from its centre of light


@dataclass(frozen=True)
class Sighting:
    """The mean attitude over an exposure. The centres of light give it, so it owes nothing to the gyro."""

    middle_ns: int
    exposure_s: float
    matrix_camera_to_icrs: Floats
    variance_rad2: Floats  # about each axis

    @classmethod
    def of(cls, middle_ns: int, exposure_s: float, solution: Solution, path: GyroPath | None) -> Sighting:
        matrix, covariance, camera = solution.matrix_camera_to_icrs, solution.covariance_rad2, solution.camera
        assert matrix is not None and covariance is not None and camera is not None
        if path is None:
            # What scatters the stars, such as a rolling shutter's shear, also shifts them together.
            shift_px2 = _UNAIDED_PX**2 + float(np.median(np.square(solution.stars.residual_px))) / 4
            return cls(middle_ns, exposure_s, matrix, covariance.diagonal() + shift_px2 / camera.fy**2)
        return cls(middle_ns, exposure_s, matrix @ matrix_of_rotvec(path.mean_rotvec), covariance.diagonal().copy())


@dataclass(frozen=True)
class Step:
    start_ns: int
    duration_s: float
    exposure_s: float
    turn_rad: Floats
    variance_rad2: Floats

    @classmethod
    def between(cls, first: Sighting | None, second: Sighting) -> Step | None:
        """None unless the frames are close enough for a drifting bias not to matter."""
        if first is None or not 0 < (duration_s := (second.middle_ns - first.middle_ns) * 1e-9) <= 3:
            return None
        if abs(first.exposure_s - second.exposure_s) > 0.05 * second.exposure_s:  # their means would not compare
            return None
        turn = rotvec_of_matrix(first.matrix_camera_to_icrs.T @ second.matrix_camera_to_icrs)
        return cls(
            first.middle_ns, duration_s, second.exposure_s, turn, np.add(first.variance_rad2, second.variance_rad2)
        )
