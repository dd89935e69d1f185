"""Without a gyro, expect the camera to go on turning as it did."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from ..kernels.geometry import matrix_of_rotvec, rotvec_of_matrix
from ..solution import Solution

_STALE_NS = 5 * 10**9
_ACROSS = np.diag([1.0, 1.0, 0.0])


class History:
    def __init__(self) -> None:
        self._stamp_ns = 0
        self._matrix: Floats | None = None
        self._rate_rad_ns: Floats | None = None
        self._jitter_rad2 = 0.0

    def add(self, stamp_ns: int, solution: Solution) -> None:
        matrix, covariance, rate = solution.matrix_camera_to_icrs, solution.covariance_rad2, None
        assert matrix is not None and covariance is not None
        if self._matrix is not None and 0 < (interval_ns := stamp_ns - self._stamp_ns) < _STALE_NS:
            rate = rotvec_of_matrix(self._matrix.T @ matrix) / interval_ns
            if self._rate_rad_ns is not None and solution.status == "tracking":
                # A second difference has six times the variance of what it is made of.
                x, y, _ = ((rate - self._rate_rad_ns) * interval_ns).tolist()
                excess_rad2 = (x * x + y * y) / 12 - 2 * (covariance[0, 0] + covariance[1, 1])
                self._jitter_rad2 += (excess_rad2 - self._jitter_rad2) * (0.2 if self._jitter_rad2 else 1)
        if solution.status != "tracking":
            self._jitter_rad2 = 0.0
        self._stamp_ns, self._matrix, self._rate_rad_ns = stamp_ns, matrix, rate

    def shake_rad2(self, stretch_rad2: float) -> Floats:
        """How far the attitude at the stamp may be from the exposure's mean, which is all that plain centroids give.

        It takes both an uneven turn from frame to frame and stretched stars to show shake.
        """
        return _ACROSS * max(min(self._jitter_rad2, stretch_rad2), 0.0)

    def predict(self, stamp_ns: int) -> tuple[Floats, float] | None:
        """The attitude, and a rough bound on its error in radians."""
        if self._matrix is None or not 0 <= stamp_ns - self._stamp_ns < _STALE_NS:
            return None
        if self._rate_rad_ns is None:
            return self._matrix, 0.0
        turn = self._rate_rad_ns * (stamp_ns - self._stamp_ns)
        return self._matrix @ matrix_of_rotvec(turn), 0.2 * math.hypot(*turn)
