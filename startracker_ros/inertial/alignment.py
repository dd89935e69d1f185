"""Calibrate a gyro against the stars: mounting rotation, time offset, scale and bias.

1. For each offset on a grid, align the gyro's turns with the stars' in closed form. That needs no first guess.
2. Refine all ten unknowns from the best by least squares.
3. Refuse the result if its own covariance says that the motion did not reveal them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..errors import InputError
from .buffer import GyroBuffer
from .steps import Step

_REACH_S, _GRID_S = 0.3, 0.002
_LEAST_STEPS, _MOST_STEPS = 15, 600
_MOST_SIGMA_DEG, _MOST_SIGMA_S, _MOST_SIGMA_SCALE = 0.025, 0.002, 0.002
_ADVICE = "record half a minute or more under stars, rocking the camera to and fro about all three axes at a few deg/s"


class PoorMotion(InputError):
    """The recording is readable, but does not determine the calibration."""


@dataclass(frozen=True)
class Alignment:
    imu_to_camera: Rotation
    scale: Floats
    offset_s: float
    bias_rad_s: Floats  # in camera axes
    sigma_rotation_deg: float  # about the worst axis
    sigma_scale: float
    sigma_offset_s: float
    residual_arcsec: float
    steps: int


def align(steps: Sequence[Step], gyro: GyroBuffer, near_offset_s: float = 0.0) -> Alignment:
    period_s, zero = gyro.period_s, np.zeros(3)

    def spline(step: Step, matrix: Floats, bias: Floats, offset_s: float, reach_s: float = 0.0):  # type: ignore[no-untyped-def]  # noqa: ANN202
        margin_s = reach_s + step.exposure_s / 2
        return gyro.spline(matrix, bias, step.start_ns + round(offset_s * 1e9), -margin_s, step.duration_s + margin_s)

    steps = [
        step for step in steps if spline(step, np.eye(3), zero, near_offset_s, _REACH_S).longest_gap_s < 4.2 * period_s
    ]
    steps = steps[:: -(-len(steps) // _MOST_STEPS) or 1]
    if len(steps) < _LEAST_STEPS:
        raise PoorMotion(f"only {len(steps)} pairs of frames have both stars and gyro samples; {_ADVICE}")
    durations, turns = np.array([[step.duration_s] for step in steps]), np.array([step.turn_rad for step in steps])

    # A tiny scale keeps the turns linear in the rates, whatever their unit.
    shifts, tiny = round(_REACH_S / _GRID_S), 1e-4
    raw = [
        spline(step, tiny * np.eye(3), zero, near_offset_s, _REACH_S).mean_turns(
            0, step.duration_s, step.exposure_s, _GRID_S, shifts
        )
        for step in steps
    ]
    at, rotation, scale, bias = _first_guess(np.array(raw) / (tiny * durations[:, None]), turns / durations)

    def errors(unknowns: Floats) -> Floats:
        matrix = (Rotation.from_rotvec(unknowns[:3]) * rotation).as_matrix() * scale * (1 + unknowns[3:6])
        found = [
            spline(step, matrix, unknowns[6:9].copy(), unknowns[9]).mean_turns(
                0, step.duration_s, step.exposure_s, 0, 0
            )[0]
            for step in steps
        ]
        return np.asarray(np.array(found) - turns)

    def slopes(unknowns: Floats) -> Floats:
        # Wide steps: the slope of the gyro's noise with the offset is no information.
        sizes = np.diag([1e-4] * 9 + [2 * period_s])
        return np.column_stack(
            [
                ((errors(unknowns + size) - errors(unknowns - size)) / sigmas).ravel() / (2 * size.max())
                for size in sizes
            ]
        )

    unknowns = np.r_[np.zeros(6), bias, near_offset_s + (at - shifts) * _GRID_S]
    for _ in range(2):
        sigmas = np.maximum(
            1.5 * np.median(np.abs(errors(unknowns)), axis=0),
            np.sqrt(np.median([step.variance_rad2 for step in steps], axis=0)) / 3,
        )
        fit = least_squares(
            lambda trial: (errors(trial) / sigmas).ravel(),
            unknowns,
            slopes,
            loss="soft_l1",
            f_scale=3,
            x_scale="jac",
            max_nfev=15,
        )  # noqa: B023
        unknowns = fit.x
    sigma = np.sqrt(
        np.diag(np.linalg.inv(fit.jac.T @ fit.jac + 1e-9 * np.eye(10))) * 2 * fit.cost / (fit.fun.size - 10)
    )
    result = Alignment(
        Rotation.from_rotvec(unknowns[:3]) * rotation, scale * (1 + unknowns[3:6]), float(unknowns[9]), unknowns[6:9],
        float(np.degrees(sigma[:3].max())), float(sigma[3:6].max()), float(sigma[9]),
        float(np.degrees(np.sqrt(np.mean(errors(unknowns) ** 2))) * 3600), len(steps),
    )  # fmt: skip
    if not (
        result.sigma_rotation_deg < _MOST_SIGMA_DEG
        and result.sigma_offset_s < _MOST_SIGMA_S
        and result.sigma_scale < _MOST_SIGMA_SCALE
    ):
        raise PoorMotion(
            f"the motion was too poor: it leaves the rotation {min(result.sigma_rotation_deg, 180):.3g} degrees in doubt, "
            f"the scale {min(result.sigma_scale, 1):.2%} and the offset {min(result.sigma_offset_s, 1) * 1e3:.3g} ms; {_ADVICE}"
        )
    return result


def _first_guess(gyro_rates: Floats, star_rates: Floats) -> tuple[int, Rotation, Floats, Floats]:
    """The best shift of (steps, shifts, 3) rates, with its rotation, scale and bias. Only changes of rate count."""
    gyro, stars = gyro_rates - gyro_rates.mean(axis=0), star_rates - star_rates.mean(axis=0)
    left, strengths, right = np.linalg.svd(np.einsum("ni,nsj->sij", stars, gyro))
    power = np.square(gyro).sum(axis=(0, 2)) + 1e-30
    at = int(np.argmax(strengths.sum(axis=1) ** 2 / power))
    matrix, scale = left[at] @ right[at], np.full(3, max(strengths[at].sum() / power[at], 1e-9))
    if np.linalg.det(matrix) < 0:  # a left-handed gyro: one axis is reversed
        matrix[:, 2], scale[2] = -matrix[:, 2], -scale[2]
    bias = matrix * scale @ gyro_rates[:, at].mean(axis=0) - star_rates.mean(axis=0)
    return at, Rotation.from_matrix(matrix), scale, bias
