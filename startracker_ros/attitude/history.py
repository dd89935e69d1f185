"""Without a gyro, expect the camera to go on turning as it did."""

from __future__ import annotations

import math

from ..arrays import Floats
from ..kernels.geometry import matrix_of_rotvec, rotvec_of_matrix

_STALE_NS = 5 * 10**9


class History:
    def __init__(self) -> None:
        self._stamp_ns = 0
        self._matrix: Floats | None = None
        self._rate_rad_ns: Floats | None = None

    def add(self, stamp_ns: int, matrix: Floats) -> None:
        recent = self._matrix is not None and 0 < stamp_ns - self._stamp_ns < _STALE_NS
        if recent and self._matrix is not None:
            self._rate_rad_ns = rotvec_of_matrix(self._matrix.T @ matrix) / (stamp_ns - self._stamp_ns)
        else:
            self._rate_rad_ns = None
        self._stamp_ns, self._matrix = stamp_ns, matrix

    def predict(self, stamp_ns: int) -> tuple[Floats, float] | None:
        """The attitude, and a rough bound on its error in radians."""
        if self._matrix is None or not 0 <= stamp_ns - self._stamp_ns < _STALE_NS:
            return None
        if self._rate_rad_ns is None:
            return self._matrix, 0.0
        turn = self._rate_rad_ns * (stamp_ns - self._stamp_ns)
        return self._matrix @ matrix_of_rotvec(turn), 0.2 * math.hypot(*turn)
