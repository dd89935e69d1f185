"""A frame as the filter's measurement: what its stars say of the path that they were drawn along."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels.evidence_values import Evidence
from ..kernels.geometry import inverse_of_covariance, matrix_of_rotvec
from ..kernels.measurement import Equations
from ..support.arrays import Floats
from .kalman import Innovation
from .path import GyroPath
from .state import ANGLE, ENDS, LOG_EXPOSURE, STRETCH, CameraState

_EXPOSURE_SCORE = 16.0  # four sigma: the exposure has jumped
EXPOSURE_JUMP_SIGMA, _LEAST_JUMP_SIGMA = 0.4, 0.08  # of its log
_JUMP_PER_CLARITY = 0.02  # a frame that measures the exposure to 5% may move it all the way
_LOOSE = 1e3  # times a frame's own variance: a prior this wide leaves the frame all its weight


class Wiggles(NamedTuple):
    """The share by which the path's wiggles were too large for the stars' shapes, and the inverse of its variance."""

    excess: float = 0.0
    information: float = 0.0


class Measurement:
    """A frame's evidence on a path that was drawn with the values of `model`."""

    def __init__(
        self, model: CameraState, path: GyroPath, matrix: Floats, covariance_rad2: Floats, evidence: Evidence
    ) -> None:
        """`matrix` is the attitude at the stamp that the frame's fit gave, and `covariance_rad2` the fit's own."""
        self._drawn = model.mean.copy()
        self._drawn[STRETCH] = self._drawn[ENDS] = 0  # the stars are drawn without the optics' own faults
        self.path, self.matrix, self.covariance_rad2 = path, matrix, covariance_rad2
        self._equations = Equations(self._drawn, path, matrix, covariance_rad2, evidence)

    @classmethod
    def of_mean(cls, model: CameraState, path: GyroPath, matrix: Floats, covariance_rad2: Floats) -> Measurement:
        """From plain centroids, which give only the mean attitude over the middle row's exposure."""
        information = path.mean_jacobian.T @ inverse_of_covariance(covariance_rad2) @ path.mean_jacobian
        evidence = Evidence(information, np.zeros(len(information)), 0.0)
        return cls(model, path, matrix @ matrix_of_rotvec(-path.mean_rotvec), covariance_rad2, evidence)

    def initialised(self, state: CameraState, imu_ns: int) -> CameraState:
        """With the attitude taken from this frame alone, so loosely that the frame can still be used for the rest."""
        jacobian, loose_rad2 = -self._equations.fitted_jacobian, _LOOSE * self._equations.fitted_rad2.trace()
        jacobian[:, ANGLE] = 0
        state = state.driven(ANGLE, jacobian, jacobian @ (state.mean - self._drawn), loose_rad2)
        return state.replaced(imu_ns=imu_ns, matrix_to_icrs=self._equations.reference)

    def innovation(self, state: CameraState) -> Innovation:
        """Of the fitted attitude alone, in radians."""
        equations = self._equations
        return state.innovation(equations.residual(state), equations.fitted_jacobian, equations.fitted_rad2)

    def update(self, state: CameraState, *, exposure_may_jump: bool) -> tuple[CameraState, Wiggles]:
        if not (updated := self._equations.update(state, LOG_EXPOSURE)):  # a wild gyro has left too much in doubt
            return self.initialised(state, state.imu_ns), Wiggles()
        mean, covariance, (pull, told), (wiggle_pull, sureness) = updated
        if exposure_may_jump and pull**2 > _EXPOSURE_SCORE * told > 0:
            # A path too short to measure may only have been drawn at the wrong time, so it moves the exposure by steps.
            sigma = min(max(_JUMP_PER_CLARITY * told**0.5, _LEAST_JUMP_SIGMA), EXPOSURE_JUMP_SIGMA)
            return self.update(state.inflated(LOG_EXPOSURE, sigma**2), exposure_may_jump=False)
        wiggles = Wiggles(-wiggle_pull / sureness, sureness) if sureness > 0 else Wiggles()
        return state.replaced(mean=mean, covariance=covariance, matrix_to_icrs=self._equations.reference), wiggles

    def own_attitude(self, model: CameraState) -> tuple[Floats, Floats]:
        """The frame's attitude at its stamp under a newer model, and its covariance. The filter's has no part."""
        return self._equations.own_attitude(model)

    def redrawn_rad(self, model: CameraState) -> float:
        """About how far a newer model would move any part of the path against the rest."""
        knots = self.path.knots
        times_s = abs(model.mean.item(LOG_EXPOSURE) - self._drawn.item(LOG_EXPOSURE)) * knots.exposure_s
        times_s += abs(model.readout_s - knots.readout_s)
        return (self._equations.knots_moved_rad(model, knots.number) + times_s * self.path.speed_rad_s) / 2
