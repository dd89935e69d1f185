"""A frame as the filter's measurement: what its stars say of the path that they were drawn along."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels.algebra import solved
from ..kernels.evidence_values import Evidence, Extra
from ..kernels.geometry import inverse_of_covariance, matrix_of_rotvec, rotvec_of_matrix
from ..support.arrays import Floats
from .kalman import Innovation, identity
from .path import GyroPath
from .state import ANGLE, ENDS, EYE, LOG_EXPOSURE, READOUT, STRETCH, CameraState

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
        self._information, self._pull, size = evidence.information, evidence.pull, len(evidence.pull)
        self._jacobian, self._noise = path.jacobian[:size], path.noise[:size, :size]
        together = self._jacobian[:, ANGLE]  # a turn of the whole path
        weights = together.T @ self._information
        own_rad2 = inverse_of_covariance(weights @ together)
        self._shares = own_rad2 @ weights  # how far the fitted attitude follows each unknown
        self._shares[:, Extra.ZOOM :] = 0  # what the lens and the PSF do to it is in the fit's covariance
        # The fit may know of more doubt than its stars' positions hold, as of the lens.
        more_rad2 = np.maximum((covariance_rad2 - own_rad2).diagonal(), 0)
        self._noise = self._noise + together * more_rad2 @ together.T
        self._fitted_jacobian = self._shares @ self._jacobian
        self._fitted_rad2 = own_rad2 + self._shares @ self._noise @ self._shares.T
        self._reference = matrix @ matrix_of_rotvec(-path.stamp_rotvec)

    @classmethod
    def of_mean(cls, model: CameraState, path: GyroPath, matrix: Floats, covariance_rad2: Floats) -> Measurement:
        """From plain centroids, which give only the mean attitude over the middle row's exposure."""
        information = path.mean_jacobian.T @ inverse_of_covariance(covariance_rad2) @ path.mean_jacobian
        evidence = Evidence(information, np.zeros(len(information)), 0.0)
        return cls(model, path, matrix @ matrix_of_rotvec(-path.mean_rotvec), covariance_rad2, evidence)

    def initialised(self, state: CameraState, imu_ns: int) -> CameraState:
        """With the attitude taken from this frame alone, so loosely that the frame can still be used for the rest."""
        jacobian = -self._fitted_jacobian
        jacobian[:, ANGLE] = 0
        state = state.driven(ANGLE, jacobian, jacobian @ (state.mean - self._drawn), _LOOSE * self._fitted_rad2.trace())
        return state.replaced(imu_ns=imu_ns, matrix_to_icrs=self._reference)

    def innovation(self, state: CameraState) -> Innovation:
        """Of the fitted attitude alone, in radians."""
        return state.innovation(-self._fitted_jacobian @ self._apart(state), self._fitted_jacobian, self._fitted_rad2)

    def update(self, state: CameraState, *, exposure_may_jump: bool) -> tuple[CameraState, Wiggles]:
        jacobian, information, apart = self._jacobian, self._information, self._apart(state)
        spread = state.covariance @ jacobian.T
        expected = jacobian @ spread + self._noise
        scale = np.sqrt(np.abs(expected.diagonal()) + 1e-30)[:, None]  # radians beside square pixels
        # The information is singular, so it is never inverted: this is the inverse of (1 + information x expected).
        damping = (
            solved(identity(len(scale)) + scale * (information @ expected) / scale.T, np.diag(scale[:, 0])) / scale
        )
        pull, weighted = damping @ (self._pull - information @ (jacobian @ apart)), information @ jacobian
        exposure = jacobian[:, LOG_EXPOSURE]
        told = float(exposure @ damping @ weighted[:, LOG_EXPOSURE])  # this frame's information on the exposure
        if exposure_may_jump and (exposure @ pull) ** 2 > _EXPOSURE_SCORE * told > 0:
            # A path too short to measure may only have been drawn at the wrong time, so it moves the exposure by steps.
            sigma = min(max(_JUMP_PER_CLARITY * told**0.5, _LEAST_JUMP_SIGMA), EXPOSURE_JUMP_SIGMA)
            return self.update(state.inflated(LOG_EXPOSURE, sigma**2), exposure_may_jump=False)
        gain, step = spread @ damping, spread @ pull
        taken = gain @ information
        # Built on the fitted attitude, the matrix gathers no rounding error from frame to frame.
        step[ANGLE] += apart[ANGLE] - state.mean[ANGLE]
        after = state.corrected(step, gain @ weighted, taken @ gain.T + taken @ self._noise @ taken.T)
        wiggle = self.path.wiggle
        sureness = float(wiggle @ damping @ (information @ wiggle))
        wiggles = Wiggles(-float(wiggle @ pull) / sureness, sureness) if sureness > 0 else Wiggles()
        return after.replaced(matrix_to_icrs=self._reference), wiggles

    def own_attitude(self, model: CameraState) -> tuple[Floats, Floats]:
        """The frame's attitude at its stamp under a newer model, and its covariance. The filter's has no part."""
        jacobian = self.path.jacobian[len(self._pull) :] - self._fitted_jacobian
        carried = np.hstack([-self._shares, EYE])
        covariance = jacobian @ model.covariance @ jacobian.T + carried @ self.path.noise @ carried.T
        return self.matrix @ matrix_of_rotvec(jacobian @ (model.mean - self._drawn)), self.covariance_rad2 + covariance

    def redrawn_rad(self, model: CameraState) -> float:
        """About how far a newer model would move any part of the path against the rest."""
        change, knots = model.mean - self._drawn, self.path.knots
        moves = (self._jacobian[: 3 * knots.number] @ change).reshape(-1, 3)[:, :2]
        times_s = abs(change[LOG_EXPOSURE]) * knots.exposure_s + abs(change[READOUT])
        return float((moves.max(axis=0) - moves.min(axis=0)).max() + times_s * self.path.speed_rad_s) / 2

    def _apart(self, state: CameraState) -> Floats:
        """A state's mean, less the values that the path and the fit stand for."""
        assert state.matrix_to_icrs is not None
        apart, turn = state.mean - self._drawn, rotvec_of_matrix(self.matrix.T @ state.matrix_to_icrs)
        apart[ANGLE] = state.mean[ANGLE] + self.path.stamp_rotvec + turn
        return apart
