"""Start the sensor model from nothing: find the clocks' offset and the gyro's matrix from the turns between frames.

1. For every offset and exposure on a grid, fit the stars' rates with any matrix of the gyro's, and a bias.
2. Refine the best few, now with the matrix near a rotation and a common scale.
3. Answer only if one of them explains the stars clearly better than chance, and than the others do.

Only changes of rate count, so rest and a steady slew give no answer.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..kernels.geometry import rotvec_of_matrix
from ..support.arrays import Floats
from .buffer import GyroBuffer
from .layout import Layout
from .state import EYE, gain_covariance, gain_jacobian

LEAST_STEPS = 9
_GRID_S, _STRIDE = 0.001, 3  # the gyro's path is tabled this finely, and offsets are tried this many entries apart
_LONGEST_STEP_S = 1.5
_SLOW_S = 0.05  # the slow part is the mean over this, which has nothing at 20 Hz
_CANDIDATES = 4
_CLEAR_SCORE = 70.0  # twice the log-likelihood ratio; the best of thousands of chance fits reaches about 45
_RIVAL_SCORE = 16.0  # a fit this near the best is as good
_CAUTION = 25.0  # the sightings' variances allow for much that may not have happened, by up to this factor
_SLIGHT = 20.0  # times the variance of the gyro's noise in a step
_UNITS = (1.0, math.pi / 180)  # a scale that is near one of these times the stated one is likely just that
_EXPOSURE_SHARES = (0.1, 0.2, 0.3, 0.42, 0.55, 0.7, 0.85, 1.0)  # of the frames' period
_UNKNOWNS = Layout()
_BIAS, _GAIN, _SHIFT = _UNKNOWNS.vector(3, 1.0), _UNKNOWNS.vector(9, 1.0), _UNKNOWNS.scalar(1.0)


class Sighting(NamedTuple):
    """The mean attitude over an exposure. The centres of light give it, so it owes nothing to the gyro."""

    middle_ns: int
    matrix_camera_to_icrs: Floats
    variance_rad2: Floats  # about each axis


@dataclass(frozen=True)
class Guess:
    """The model in use, and where else to look."""

    gain: Floats
    offset_ns: int
    exposure_s: float
    windows_ns: Sequence[tuple[int, int]]  # of offsets
    frame_period_s: float  # 0 keeps the exposure
    keep_gain: bool
    noise_rad2_s: float


@dataclass(frozen=True)
class Alignment:
    gain: Floats
    bias_rad_s: Floats
    offset_ns: int
    exposure_s: float
    gain_covariance: Floats
    offset_s2: float  # its variance
    score: float  # twice the log-likelihood ratio against a steady turn
    fast: bool
    lead: float = 0.0  # the same for each step, against the model in use


class Steps:
    """The turns between consecutive sightings."""

    def __init__(self, sightings: Sequence[Sighting]) -> None:
        self.origin_ns = sightings[0].middle_ns
        self.times_s = np.array([one.middle_ns - self.origin_ns for one in sightings]) * 1e-9
        self.durations_s = np.diff(self.times_s)
        turns = [rotvec_of_matrix(a.matrix_camera_to_icrs.T @ b.matrix_camera_to_icrs) for a, b in pairwise(sightings)]
        self.rates_rad_s = np.array(turns) / self.durations_s[:, None]
        variances = np.array([one.variance_rad2 for one in sightings])
        self.least_rad2_s2 = (
            np.median((variances[1:] + variances[:-1]) / self.durations_s[:, None] ** 2, axis=0) / _CAUTION
        )
        self.short = self.durations_s < _LONGEST_STEP_S


class GyroTable:
    """The gyro's mean angle over any exposure, for offsets within a window. Its turns are taken to add."""

    def __init__(
        self, gyro: GyroBuffer, steps: Steps, window_ns: tuple[int, int], margin_s: float, fast: bool = False
    ) -> None:
        """`fast` leaves out the slow part, whose noise would drown what an exposure's mean keeps of a vibration."""
        self.fast = fast
        self.steps, self.first_ns, self.width_s = steps, window_ns[0], (window_ns[1] - window_ns[0]) * 1e-9
        origin_ns, end_s = steps.origin_ns + self.first_ns, steps.times_s[-1] + self.width_s + margin_s
        self._times_s = np.arange(-margin_s, end_s + 2 * _GRID_S, _GRID_S)
        self._known_s = (gyro.oldest_ns - origin_ns) * 1e-9, (gyro.newest_ns - origin_ns) * 1e-9
        rates = gyro.spline(EYE, np.zeros(3), origin_ns, -margin_s, end_s).rates(-margin_s, _GRID_S, len(self._times_s))
        self.level = rates.mean(axis=0)
        self._sums = _integral(_integral(rates - self.level))
        if fast:
            half, summed = round(_SLOW_S / 2 / _GRID_S), _integral(self._sums)
            self._sums[half:-half] -= (summed[2 * half :] - summed[: -2 * half]) / _SLOW_S
            self._sums[:half] = self._sums[-half:] = 0

    def covers(self, shifts_s: Floats, exposure_s: float) -> Floats:
        """(shifts, steps): which steps the gyro has samples for."""
        times_s = self.steps.times_s + shifts_s[:, None]
        known = (times_s - exposure_s / 2 >= self._known_s[0]) & (times_s + exposure_s / 2 <= self._known_s[1])
        return np.asarray(known[:, 1:] & known[:, :-1] & self.steps.short, float)

    def rates(self, shift_s: float, exposure_s: float) -> Floats:
        """(steps, 3), less `level`."""
        half_s = max(exposure_s / 2, 2 * _GRID_S)
        ends_s = self.steps.times_s + shift_s + np.array([[-half_s], [half_s]])
        early, late = np.stack([np.interp(ends_s, self._times_s, column) for column in self._sums.T], axis=-1)
        return np.asarray(np.diff(late - early, axis=0) / (2 * half_s * self.steps.durations_s[:, None]))

    def scores(self, shifts_s: Floats, exposure_s: float) -> Floats:
        """For each shift: twice the log-likelihood ratio of the best linear fit, against a steady turn."""
        steps, half = self.steps, max(round(exposure_s / 2 / _GRID_S), 1)
        means = (self._sums[2 * half :] - self._sums[: -2 * half]) / (2 * half * _GRID_S)
        rows = np.rint((steps.times_s - self._times_s[half]) / _GRID_S).astype(int)
        turns = np.diff(
            means.take(rows + np.rint(shifts_s / _GRID_S).astype(int)[:, None], axis=0, mode="clip"), axis=1
        )
        used = self.covers(shifts_s, exposure_s)
        count = used.sum(axis=1)
        both = np.empty((*used.shape, 6))
        both[..., :3] = turns / (np.maximum(np.diff(rows), 1) * _GRID_S)[:, None]
        both[..., 3:] = steps.rates_rad_s - steps.rates_rad_s.mean(axis=0)
        both *= used[..., None]
        sums = both.sum(axis=1)
        products = both.swapaxes(1, 2) @ both - sums[:, :, None] * sums[:, None] / np.maximum(count, 1)[:, None, None]
        before = products.diagonal(0, 1, 2)[:, 3:].copy()
        ridge = 1e-6 * products.diagonal(0, 1, 2)[:, :3].sum(axis=1) + 1e-30
        for k in range(3):
            products -= products[:, :, k, None] * products[:, None, k] / (products[:, k, k] + ridge)[:, None, None]
        least = count[:, None] * steps.least_rad2_s2
        ratios = np.log((before + least + 1e-30) / (np.abs(products.diagonal(0, 1, 2)[:, 3:]) + least + 1e-30))
        return np.asarray(np.where(count >= LEAST_STEPS, (count - 4) * ratios.sum(axis=1) - 9, 0))


def _integral(values: Floats) -> Floats:
    return np.asarray((np.cumsum(values, axis=0) - values / 2) * _GRID_S)


def search(sightings: Sequence[Sighting], gyro: GyroBuffer, guess: Guess) -> Alignment | None:
    steps, peaks = Steps(sightings), []
    if (steps.rates_rad_s.var(axis=0) < 2 * _CAUTION * steps.least_rad2_s2).all():  # the turn is steady
        return None
    exposures_s = [
        guess.exposure_s,
        *(share * guess.frame_period_s for share in _EXPOSURE_SHARES if guess.frame_period_s),
    ]
    margin_s = max(exposures_s) / 2 + 0.04 + _SLOW_S
    # Where the stars move little more from frame to frame than the gyro's noise, the motion may be a fast one.
    speeds = (
        (False, True)
        if (steps.rates_rad_s[:, :2].var(axis=0) < _SLIGHT * guess.noise_rad2_s / np.median(steps.durations_s)).all()
        else (False,)
    )
    for window_ns, fast in product(guess.windows_ns, speeds):
        table = GyroTable(gyro, steps, window_ns, margin_s, fast)
        shifts_s = np.arange(0, table.width_s + _GRID_S / 2, _STRIDE * _GRID_S)
        if not (table.covers(shifts_s, guess.exposure_s).sum(axis=1) >= LEAST_STEPS).any():
            continue
        scores = np.array([table.scores(shifts_s, exposure_s) for exposure_s in exposures_s])
        scores[1:] -= _RIVAL_SCORE  # the exposure in use stands unless another is clearly better
        best = np.r_[-np.inf, scores.max(axis=0), -np.inf]
        for at in np.flatnonzero((best[1:-1] >= best[:-2]) & (best[1:-1] > best[2:]) & (best[1:-1] > _CLEAR_SCORE / 2)):
            peaks.append((best[at + 1], table, shifts_s[at], exposures_s[scores[:, at].argmax()]))
    peaks.sort(key=lambda peak: -peak[0])
    fits = [fit for _, table, at_s, long_s in peaks[:_CANDIDATES] if (fit := _refined(table, at_s, long_s, guess))]
    if not fits or (best_score := max(fit.score for fit in fits)) < _CLEAR_SCORE:
        return None
    # Periodic motion fits again a period later. Then only an offset that was in use already is believed.
    rivals = sorted(
        (fit for fit in fits if fit.score > best_score - _RIVAL_SCORE),
        key=lambda fit: abs(fit.offset_ns - guess.offset_ns),
    )
    found, reach_ns = rivals[0], 4e9 * math.sqrt(rivals[0].offset_s2) + 2e9 * _STRIDE * _GRID_S
    if abs(found.offset_ns - guess.offset_ns) > reach_ns and any(
        abs(fit.offset_ns - found.offset_ns) > reach_ns for fit in rivals
    ):
        return None
    table = GyroTable(gyro, steps, (guess.offset_ns, guess.offset_ns), margin_s, found.fast)
    used = table.covers(np.zeros(1), guess.exposure_s)[0] > 0
    in_use = _score(steps, used, table.rates(0, guess.exposure_s) @ guess.gain.T) if used.sum() >= LEAST_STEPS else 0.0
    return replace(found, lead=(found.score - in_use) / len(used))


def _score(steps: Steps, used: Floats, predicted_rad_s: Floats) -> float:
    before, after = steps.rates_rad_s[used].var(axis=0), (steps.rates_rad_s - predicted_rad_s)[used].var(axis=0)
    return float((used.sum() - 3) * np.log((before + steps.least_rad2_s2) / (after + steps.least_rad2_s2)).sum())


def _refined(table: GyroTable, shift_s: float, exposure_s: float, guess: Guess) -> Alignment | None:
    steps, start_s = table.steps, shift_s
    used = table.covers(np.array([shift_s]), exposure_s)[0] > 0
    stars, count, variances = steps.rates_rad_s[used], int(used.sum()), None
    for _ in range(4):
        samples = table.rates(shift_s, exposure_s)[used]
        if variances is None:
            linear = np.column_stack([samples, np.ones(count)])
            misses = stars - linear @ np.linalg.lstsq(linear, stars, rcond=1e-4)[0]
            variances = np.square(misses).sum(axis=0) / (count - 4) + steps.least_rad2_s2
        gain, common_scale = _nearest_rotation(samples, stars, variances, guess)
        slope = (
            (table.rates(shift_s + 0.002, exposure_s) - table.rates(shift_s - 0.002, exposure_s))[used] @ gain.T / 0.004
        )
        rates = (samples + table.level) @ gain.T
        design = np.zeros((count, 3, _UNKNOWNS.size))
        design[:, :, _BIAS], design[:, :, _SHIFT] = -EYE, slope
        design[:, :, _GAIN] = gain_jacobian(rates)
        prior = np.eye(_UNKNOWNS.size)
        prior[_SHIFT, _SHIFT] = 0.05**2 if table.width_s else 1e-18
        prior[_GAIN, _GAIN] = 1e-14 * np.eye(9) if guess.keep_gain else gain_covariance(0.5, common_scale, 0.03, 0.01)
        weighted = (design / variances[:, None]).reshape(-1, _UNKNOWNS.size)
        covariance = np.linalg.inv(weighted.T @ design.reshape(-1, _UNKNOWNS.size) + np.linalg.inv(prior))
        step = covariance @ weighted.T @ (stars - rates).ravel()
        variances = np.square(stars - rates - design @ step).sum(axis=0) / (count - 4) + steps.least_rad2_s2
        shift_s += min(max(step[_SHIFT], -0.01), 0.01)
    if abs(shift_s - start_s) > 0.03:
        return None
    gain = (EYE + step[_GAIN].reshape(3, 3)) @ gain
    score = _score(steps, used, table.rates(shift_s, exposure_s) @ gain.T) - float(
        step[_GAIN] @ np.linalg.solve(prior[_GAIN, _GAIN], step[_GAIN])
    )
    offset_ns, offset_s2 = table.first_ns + round(shift_s * 1e9), float(covariance[_SHIFT, _SHIFT])
    return Alignment(gain, step[_BIAS], offset_ns, exposure_s, covariance[_GAIN, _GAIN], offset_s2, score, table.fast)


def _nearest_rotation(samples: Floats, stars: Floats, variances: Floats, guess: Guess) -> tuple[Floats, float]:
    """The gain in use, turned and scaled to fit best; and how far its common scale may still be off."""
    if guess.keep_gain:
        return guess.gain, 0.0
    rates, seen = (samples - samples.mean(axis=0)) @ guess.gain.T, stars - stars.mean(axis=0)
    power = np.square(rates).sum() + 1e-30
    chance = math.sqrt(power / 3 * variances.mean())  # about what noise adds to each product
    # What the motion does not reveal stays as it is, the handedness too.
    left, strengths, right = np.linalg.svd(seen.T @ rates + 0.3 * chance * EYE)
    if (
        np.linalg.det(left @ right) < 0
        and strengths[2] < 3 * chance * math.sqrt(3 * np.square(rates @ right[2]).sum() / power) + 0.3 * chance
    ):
        left[:, 2] *= -1
    scale = float(strengths.sum() / power)
    known = [unit for unit in _UNITS if abs(math.log(scale / unit + 1e-300)) < 0.2]
    return left @ right @ guess.gain * (known[0] if known else scale), 0.03 if known else 0.3
