"""Without a gyro: a Kalman filter of the attitude and a nearly steady rate."""

from __future__ import annotations

import numpy as np

from ...kernels.geometry import inverse_of_covariance, matrix_of_rotvec, rotvec_of_matrix
from ...support.arrays import Floats

_GOAL = 0.2  # of the PSF's sigma: the filter remembers just enough frames for this error
_LEAST_FRAMES = 4.0
_HIDDEN_SHAKE = 0.25  # of the PSF's sigma: less would not show in stars this faint
_LAG_MEMORY = 0.15  # the newest frame's share


class Steady:
    def __init__(self, matrix: Floats, covariance_rad2: Floats, rate_rad_s: Floats, rate_covariance: Floats) -> None:
        self.matrix, self._rate_rad_s = matrix, rate_rad_s
        self._covariance = np.block([[covariance_rad2, np.zeros((3, 3))], [np.zeros((3, 3)), rate_covariance]])
        self._lag_rad = np.zeros(3)  # the running mean of the misses, which shows a change of rate

    def predict(self, interval_s: float) -> tuple[Floats, Floats]:
        self.matrix = self.matrix @ matrix_of_rotvec(self._rate_rad_s * interval_s)
        transition = np.eye(6) + np.eye(6, k=3) * interval_s
        self._covariance = transition @ self._covariance @ transition.T
        return self.matrix, self._covariance[:3, :3]

    def update(self, matrix: Floats, covariance_rad2: Floats, interval_s: float, psf_rad: float) -> Floats:
        """With a frame's own attitude. Returns the covariance of `matrix` after it."""
        miss = rotvec_of_matrix(self.matrix.T @ matrix)
        gain = self._covariance[:, :3] @ inverse_of_covariance(self._covariance[:3, :3] + covariance_rad2)
        step, after = gain @ miss, self._covariance - gain @ self._covariance[:3]
        self.matrix, self._rate_rad_s = self.matrix @ matrix_of_rotvec(step[:3]), self._rate_rad_s + step[3:]
        frames = max(1.5 * covariance_rad2[:2, :2].trace() / 2 / (_GOAL * psf_rad) ** 2, _LEAST_FRAMES)
        self._covariance = (after + after.T) / 2
        self._covariance[3:, 3:] += np.diag(covariance_rad2.diagonal()) / (frames**2 * interval_s) ** 2
        self._lag_rad += _LAG_MEMORY * (miss - self._lag_rad)
        chance_rad2 = covariance_rad2.diagonal() * _LAG_MEMORY / 2
        lag_rad2 = np.maximum(self._lag_rad**2 - chance_rad2, 0)
        return np.asarray(self._covariance[:3, :3] + np.diag(lag_rad2 + (_HIDDEN_SHAKE * psf_rad) ** 2))
