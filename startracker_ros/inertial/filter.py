"""The mathematics of a multiplicative Kalman filter on attitude and gyro bias.

The error state is a small rotation about the camera's axes (true = estimate x exp(error)), then the error of the bias.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..kernels.geometry import inverse_of_covariance, matrix_of_rotvec, rotvec_of_matrix
from ..kernels.values import Turn

_EYE = np.eye(6)
_ANGLE, _BIAS, _CROSS = np.diag([1.0] * 3 + [0] * 3), np.diag([0] * 3 + [1.0] * 3), np.eye(6, k=3) + np.eye(6, k=-3)


@dataclass(frozen=True)
class State:
    stamp_ns: int
    matrix_camera_to_icrs: Floats
    bias_rad_s: Floats  # in camera axes
    covariance: Floats  # 6x6


def started(
    stamp_ns: int, matrix: Floats, covariance_rad2: Floats, bias_rad_s: Floats, bias_sigma_rad_s: float
) -> State:
    covariance = _BIAS * bias_sigma_rad_s**2
    covariance[:3, :3] = covariance_rad2
    return State(stamp_ns, matrix, bias_rad_s, covariance)


def propagated(state: State, stamp_ns: int, turned: Turn, angle_rad2: float, bias_walk_rad2_s3: float) -> State:
    """`angle_rad2` is the variance that the gyro's noise adds."""
    turn, integral = turned.matrix, turned.integral_s
    dt = abs(stamp_ns - state.stamp_ns) * 1e-9
    transition = _EYE.copy()
    transition[:3, :3], transition[:3, 3:] = turn.T, -turn.T @ integral
    walk = bias_walk_rad2_s3 * dt
    noise = (angle_rad2 + walk * dt * dt / 3) * _ANGLE + walk * _BIAS - walk * dt / 2 * _CROSS
    covariance = transition @ state.covariance @ transition.T + noise
    return State(stamp_ns, state.matrix_camera_to_icrs @ turn, state.bias_rad_s, covariance)


def corrected(state: State, matrix: Floats, covariance_rad2: Floats) -> tuple[State, float]:
    """The state after a star solution at its stamp, and the solution's squared Mahalanobis distance."""
    innovation = rotvec_of_matrix(state.matrix_camera_to_icrs.T @ matrix)
    information = inverse_of_covariance(state.covariance[:3, :3] + covariance_rad2)
    gain = state.covariance[:, :3] @ information
    step, kept = gain @ innovation, _EYE.copy()
    kept[:, :3] -= gain
    # Joseph's form stays positive when the first stars shrink the covariance a millionfold.
    covariance = kept @ state.covariance @ kept.T + gain @ covariance_rad2 @ gain.T
    # Built on the measured attitude, the matrix gathers no rounding error from frame to frame.
    estimate = matrix @ matrix_of_rotvec(step[:3] - innovation)
    return State(state.stamp_ns, estimate, state.bias_rad_s + step[3:], covariance), float(
        innovation @ information @ innovation
    )
