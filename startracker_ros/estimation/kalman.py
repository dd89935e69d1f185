"""The mathematics of the estimator: a Kalman filter on all of `variables.py`, linearised about the values in use."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels.algebra import observe, solved
from ..kernels.carry import carry_slopes
from ..kernels.evidence_values import ZOOM
from ..kernels.geometry import inverse_of_covariance, matrix_of_rotvec, rotvec_of_matrix
from ..kernels.values import Turn
from ..support.arrays import Floats
from . import variables as v
from .frame_clock import Tick
from .path import GyroPath
from .variables import Belief

_EXPOSURE_SCORE = 16.0  # four sigma: the exposure has jumped
EXPOSURE_JUMP_SIGMA, _LEAST_JUMP_SIGMA = 0.4, 0.08  # of its log
_JUMP_PER_CLARITY = 0.02  # a frame that measures the exposure to 5% may move it all the way
_DIMMING_SLACK = 0.1  # the share of a change in brightness that DIMMING does not foretell


def aged(belief: Belief, tick: Tick, walks: Floats, line_is_new: bool) -> Belief:
    """At the next frame's stamp, but for the attitude. `walks` are the variances that a second adds."""
    if line_is_new or (belief.covariance[v.PHASE, v.PHASE] and not tick.jitter_s):
        belief = belief.forgetting(slice(v.PHASE, v.PERIOD + 1), 0, np.diag([1.0, 0.5]) * tick.jitter_s**2)
    transition = v.IDENTITY.copy()
    transition[v.OFFSET, v.DRIFT] = tick.interval_s
    if not line_is_new:
        transition[v.PHASE, v.PERIOD] = tick.periods
        transition[v.PHASE, v.JITTER], transition[v.PERIOD, v.JITTER] = -tick.phase_step_s, -tick.period_step_s
    mean, covariance = transition @ belief.mean, transition @ belief.covariance @ transition.T
    covariance += np.diag(walks * tick.interval_s)
    if tick.jitter_s and not line_is_new:  # the stamps are right on average
        covariance[v.PHASE, v.PHASE] += (0.005 * tick.jitter_s) ** 2
        observe(mean, covariance, v.PHASE, np.zeros(1), np.array([tick.jitter_s**2]))
    return belief.having(mean, covariance)


def dimmed(belief: Belief, log_flux_step: float) -> Belief:
    """After the stars have become brighter or fainter."""
    transition = v.IDENTITY.copy()
    transition[v.LOG_EXPOSURE, v.DIMMING] = log_flux_step
    covariance = transition @ belief.covariance @ transition.T
    covariance[v.LOG_EXPOSURE, v.LOG_EXPOSURE] += (_DIMMING_SLACK * log_flux_step) ** 2
    return belief.having(transition @ belief.mean, covariance)


def loosened(belief: Belief, where: slice, covariance: Floats | float) -> Belief:
    whole = belief.covariance.copy()
    whole[where, where] += covariance
    return belief.having(belief.mean, whole)


class Carry(NamedTuple):
    """The gyro's turn up to `imu_ns`, integrated with the values of `model`."""

    model: Belief
    imu_ns: int
    turn: Turn
    gain_rate_rad_s: Floats  # the mean rate with the bias, as far as it is clear of the noise
    end_rate_rad_s: Floats
    noise_rad2: float

    def slopes(self) -> Floats:
        """Of the attitude at the end."""
        return carry_slopes(self.turn, self.model.to_gain_axes, self.gain_rate_rad_s, v.COUNT)

    def of(self, belief: Belief) -> Belief:
        assert belief.matrix_camera_to_icrs is not None
        transition, mean, apart = v.IDENTITY.copy(), belief.mean.copy(), belief.mean - self.model.mean
        transition[v.ANGLE] = slopes = self.slopes()
        apart[v.ANGLE] = mean[v.ANGLE]
        mean[v.ANGLE] = slopes @ apart
        covariance = transition @ belief.covariance @ transition.T
        covariance[v.ANGLE, v.ANGLE] += v.EYE * self.noise_rad2
        matrix = belief.matrix_camera_to_icrs @ self.turn.matrix
        return Belief(mean, covariance, belief.gain, belief.clock_ns, self.imu_ns, matrix)


class Update(NamedTuple):
    belief: Belief
    wiggle_excess: float  # the share by which the path's wiggles were too large
    wiggle_information: float


class Measurement:
    """A frame's evidence on a path that was drawn with the values of `model`."""

    def __init__(
        self, model: Belief, path: GyroPath, matrix: Floats, covariance_rad2: Floats, information: Floats, pull: Floats
    ) -> None:
        """`matrix` is the attitude at the stamp that the frame's fit gave, and `covariance_rad2` the fit's own."""
        drawn = model.mean.copy()
        drawn[v.STRETCH] = drawn[v.ENDS] = 0  # the stars are drawn without the optics' own faults
        self.model, self.path = model.having(drawn, model.covariance), path
        self.matrix, self.covariance_rad2 = matrix, covariance_rad2
        self._information, self._pull, size = information, pull, len(pull)
        self._slopes, self._noise = path.slopes[:size], path.noise[:size, :size]
        together = self._slopes[:, v.ANGLE]  # a turn of the whole path
        weights = together.T @ information
        own_rad2 = inverse_of_covariance(weights @ together)
        self._shares = own_rad2 @ weights  # how far the fitted attitude follows each unknown
        self._shares[:, ZOOM:] = 0  # what the lens and the PSF do to it is in the fit's covariance
        # The fit may know of more doubt than its stars' positions hold, as of the lens.
        more_rad2 = np.maximum((covariance_rad2 - own_rad2).diagonal(), 0)
        self._noise = self._noise + together * more_rad2 @ together.T
        self._fitted_slopes = self._shares @ self._slopes
        self._fitted_rad2 = own_rad2 + self._shares @ self._noise @ self._shares.T

    @classmethod
    def of_mean(cls, model: Belief, path: GyroPath, matrix: Floats, covariance_rad2: Floats) -> Measurement:
        """From plain centroids, which give only the mean attitude over the middle row's exposure."""
        information = path.mean_slopes.T @ inverse_of_covariance(covariance_rad2) @ path.mean_slopes
        at_stamp = matrix @ matrix_of_rotvec(-path.mean_rotvec)
        return cls(model, path, at_stamp, covariance_rad2, information, np.zeros(len(information)))

    def anchored(self, belief: Belief, imu_ns: int) -> Belief:
        """With the attitude taken from this frame alone, so loosely that the frame can still be used for the rest."""
        transition = v.IDENTITY.copy()
        transition[v.ANGLE] = -self._fitted_slopes
        transition[v.ANGLE, v.ANGLE] = 0
        mean, covariance = belief.mean.copy(), transition @ belief.covariance @ transition.T
        mean[v.ANGLE] = transition[v.ANGLE] @ (belief.mean - self.model.mean)
        covariance[v.ANGLE, v.ANGLE] += v.EYE * (1e3 * self._fitted_rad2.trace())
        matrix = self.matrix @ matrix_of_rotvec(-self.path.stamp_rotvec)
        return Belief(mean, covariance, belief.gain, belief.clock_ns, imu_ns, matrix)

    def miss(self, belief: Belief) -> tuple[Floats, Floats]:
        """The fitted attitude less the foretold one, and the inverse of the covariance expected of that."""
        slopes = self._fitted_slopes
        return -slopes @ self._apart(belief), inverse_of_covariance(
            slopes @ belief.covariance @ slopes.T + self._fitted_rad2
        )

    def updated(self, belief: Belief, *, exposure_may_jump: bool) -> Update:
        slopes, information, apart = self._slopes, self._information, self._apart(belief)
        spread = belief.covariance @ slopes.T
        expected = slopes @ spread + self._noise
        scale = np.sqrt(np.abs(expected.diagonal()) + 1e-30)[:, None]  # radians beside square pixels
        # The information is singular, so it is never inverted: this is the inverse of (1 + information x expected).
        damping = solved(np.eye(len(scale)) + scale * (information @ expected) / scale.T, np.diag(scale[:, 0])) / scale
        pull, weighted = damping @ (self._pull - information @ (slopes @ apart)), information @ slopes
        exposure = slopes[:, v.LOG_EXPOSURE]
        told = float(exposure @ damping @ weighted[:, v.LOG_EXPOSURE])  # this frame's information on the exposure
        if exposure_may_jump and (exposure @ pull) ** 2 > _EXPOSURE_SCORE * told > 0:
            # A path too short to measure may only have been drawn at the wrong time, so it moves the exposure by steps.
            sigma = min(max(_JUMP_PER_CLARITY * told**0.5, _LEAST_JUMP_SIGMA), EXPOSURE_JUMP_SIGMA)
            loose = loosened(belief, v.only(v.LOG_EXPOSURE), sigma**2)
            return self.updated(loose, exposure_may_jump=False)
        # Joseph's form stays positive when the first stars shrink the covariance a millionfold.
        gain = spread @ damping
        kept, taken = v.IDENTITY - gain @ weighted, gain @ information
        covariance = kept @ belief.covariance @ kept.T + taken @ gain.T + taken @ self._noise @ taken.T
        mean = belief.mean + spread @ pull
        # Built on the fitted attitude, the matrix gathers no rounding error from frame to frame.
        mean[v.ANGLE] += apart[v.ANGLE] - belief.mean[v.ANGLE]
        matrix = self.matrix @ matrix_of_rotvec(-self.path.stamp_rotvec)
        after = Belief(mean, (covariance + covariance.T) / 2, belief.gain, belief.clock_ns, belief.imu_ns, matrix)
        wiggle = self.path.wiggle
        sureness = float(wiggle @ damping @ (information @ wiggle))
        return Update(after, -float(wiggle @ pull) / sureness if sureness > 0 else 0.0, sureness)

    def own_attitude(self, model: Belief) -> tuple[Floats, Floats]:
        """The frame's attitude at its stamp under a newer model, and its covariance. The filter's has no part."""
        size = len(self._pull)
        slopes, carried = self.path.slopes[size:] - self._fitted_slopes, np.hstack([-self._shares, v.EYE])
        covariance = self.covariance_rad2 + slopes @ model.covariance @ slopes.T + carried @ self.path.noise @ carried.T
        return self.matrix @ matrix_of_rotvec(slopes @ (model.mean - self.model.mean)), covariance

    def redrawn_rad(self, model: Belief) -> float:
        """About how far a newer model would move any part of the path against the rest."""
        change, knots = model.mean - self.model.mean, self.path.knots
        moves = (self._slopes[: 3 * knots.number] @ change).reshape(-1, 3)[:, :2]
        times_s = abs(change[v.LOG_EXPOSURE]) * knots.exposure_s + abs(change[v.READOUT])
        return float((moves.max(axis=0) - moves.min(axis=0)).max() + times_s * self.path.speed_rad_s) / 2

    def _apart(self, belief: Belief) -> Floats:
        """A belief's mean, less the values that the path and the fit stand for."""
        assert belief.matrix_camera_to_icrs is not None
        apart = belief.mean - self.model.mean
        apart[v.ANGLE] = (
            belief.mean[v.ANGLE]
            + self.path.stamp_rotvec
            + rotvec_of_matrix(self.matrix.T @ belief.matrix_camera_to_icrs)
        )
        return apart
