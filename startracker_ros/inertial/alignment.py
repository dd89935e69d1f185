"""Calibrate a gyro against the stars: mounting rotation, time offset, scale and bias.

1. For each offset on a grid, align the gyro's turns with the stars' in closed form. That needs no first guess.
2. Refine all ten unknowns from the best by least squares.
3. Refuse the result if its own covariance says that the motion did not reveal them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..errors import InputError
from ..kernels.gyro import RateSpline
from .buffer import GyroBuffer
from .rates import GAP_PERIODS, NO_BIAS
from .steps import Sighting, Step

_REACH_S, _GRID_S = 0.3, 0.002
_BASELINE_S = 0.4  # longer turns stand further above the stars' noise; much longer ones average the rocking away
_LEAST_STEPS, _MOST_STEPS = 15, 800
_MOST_SIGMA_DEG, _MOST_SIGMA_S, _MOST_SIGMA_SCALE = 0.12, 0.002, 0.004
GOOD_SIGMA_DEG = 0.03  # then the rotation is within 0.05 degrees 19 times in 20
ADVICE = "record a minute under stars, rocking the camera to and fro about all three axes at a few deg/s"


class PoorMotion(InputError):
    """The recording is readable, but does not determine the calibration."""


@dataclass(frozen=True)
class Alignment:
    imu_to_camera: Rotation
    scale: Floats
    offset_s: float
    sigma_rotation_deg: float  # RMS of the whole angle
    sigma_scale: float
    sigma_offset_s: float
    residual_arcsec: float
    steps: int


def align(sightings: Sequence[Sighting], gyro: GyroBuffer, near_offset_s: float = 0.0) -> Alignment:
    steps, overlap = _steps(sightings, gyro, near_offset_s)
    problem = _Problem(steps, gyro, near_offset_s)
    unknowns, sigmas = problem.solve()
    sigmas *= math.sqrt(overlap)
    rotation_deg, scale, offset_s = math.degrees(math.hypot(*sigmas[:3])), float(sigmas[3:6].max()), float(sigmas[9])
    if not (rotation_deg < _MOST_SIGMA_DEG and offset_s < _MOST_SIGMA_S and scale < _MOST_SIGMA_SCALE):
        raise PoorMotion(
            f"the motion was too poor: it leaves the rotation {min(rotation_deg, 180):.3g} degrees in doubt, "
            f"the scale {min(scale, 1):.2%} and the offset {min(offset_s, 1) * 1e3:.3g} ms; {ADVICE}"
        )
    residual_arcsec = math.degrees(np.sqrt(np.mean(problem.errors_rad(unknowns) ** 2))) * 3600
    return Alignment(
        *problem.mounting(unknowns), float(unknowns[9]), rotation_deg, scale, offset_s, residual_arcsec, len(steps)
    )


def _spline(
    gyro: GyroBuffer, step: Step, matrix: Floats, bias: Floats, offset_s: float, reach_s: float = 0
) -> RateSpline:
    margin_s = reach_s + step.exposure_s / 2
    return gyro.spline(matrix, bias, step.start_ns + round(offset_s * 1e9), -margin_s, step.duration_s + margin_s)


def _steps(sightings: Sequence[Sighting], gyro: GyroBuffer, offset_s: float) -> tuple[list[Step], float]:
    """The turns that the gyro covers, and how many of them share each of its samples."""
    steps, lag, stride = [], 1, 1
    if len(sightings) > _LEAST_STEPS and gyro.count > 1:
        interval_s = float(np.median(np.diff([sighting.middle_ns for sighting in sightings]))) * 1e-9
        lag, stride = max(round(_BASELINE_S / max(interval_s, 1e-3)), 1), -(-len(sightings) // _MOST_STEPS)
        steps = [
            step
            for pair in zip(sightings[::stride], sightings[lag::stride], strict=False)
            if (step := Step.between(*pair))
        ]
        longest_s = GAP_PERIODS * gyro.period_s
        steps = [
            step
            for step in steps
            if _spline(gyro, step, np.eye(3), NO_BIAS, offset_s, _REACH_S).longest_gap_s < longest_s
        ]
    if len(steps) < _LEAST_STEPS:
        raise PoorMotion(f"only {len(steps)} pairs of frames have both stars and gyro samples; {ADVICE}")
    return steps, max(lag / stride, 1)


class _Problem:
    """The unknowns: a rotation and a change of scale from the first guess, the bias, and the offset."""

    def __init__(self, steps: list[Step], gyro: GyroBuffer, near_offset_s: float) -> None:
        self._steps, self._gyro, self._turns = steps, gyro, np.array([step.turn_rad for step in steps])
        # A tiny scale keeps the turns linear in the rates, whatever their unit.
        shifts, tiny, durations = round(_REACH_S / _GRID_S), 1e-4, np.array([[step.duration_s] for step in steps])
        raw = [
            _spline(gyro, step, tiny * np.eye(3), NO_BIAS, near_offset_s, _REACH_S).mean_turns(
                0, step.duration_s, step.exposure_s, _GRID_S, shifts
            )
            for step in steps
        ]
        at, self._rotation, self._scale, bias = _first_guess(
            np.array(raw) / (tiny * durations[:, None]), self._turns / durations
        )
        self._start = np.r_[np.zeros(6), bias, near_offset_s + (at - shifts) * _GRID_S]
        self._sigmas_rad = np.ones(3)

    def mounting(self, unknowns: Floats) -> tuple[Rotation, Floats]:
        return Rotation.from_rotvec(unknowns[:3]) * self._rotation, self._scale * (1 + unknowns[3:6])

    def errors_rad(self, unknowns: Floats) -> Floats:
        rotation, scale = self.mounting(unknowns)
        matrix, bias = np.ascontiguousarray(rotation.as_matrix() * scale), unknowns[6:9].copy()
        turns = [
            _spline(self._gyro, step, matrix, bias, unknowns[9]).mean_turns(0, step.duration_s, step.exposure_s, 0, 0)[
                0
            ]
            for step in self._steps
        ]
        return np.asarray(np.array(turns) - self._turns)

    def solve(self) -> tuple[Floats, Floats]:
        """The unknowns and their standard deviations."""
        unknowns, least_rad = self._start, np.sqrt(np.median([step.variance_rad2 for step in self._steps], axis=0)) / 5
        for _ in range(2):  # the first fit shows how noisy each axis is
            self._sigmas_rad = np.maximum(1.5 * np.median(np.abs(self.errors_rad(unknowns)), axis=0), least_rad)
            fit = least_squares(
                self._weighted, unknowns, self._slopes, loss="soft_l1", f_scale=3, x_scale="jac", max_nfev=15
            )
            unknowns = fit.x
        covariance = np.linalg.inv(fit.jac.T @ fit.jac + 1e-9 * np.eye(10)) * 2 * fit.cost / (fit.fun.size - 10)
        return unknowns, np.sqrt(np.abs(covariance.diagonal()))

    def _weighted(self, unknowns: Floats) -> Floats:
        return (self.errors_rad(unknowns) / self._sigmas_rad).ravel()

    def _slopes(self, unknowns: Floats) -> Floats:
        # A wide step for the offset: the slope of the gyro's noise is no information.
        moves = np.diag([1e-4] * 9 + [self._gyro.period_s])
        return np.column_stack(
            [(self._weighted(unknowns + move) - self._weighted(unknowns - move)) / (2 * move.max()) for move in moves]
        )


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
