"""The camera's path through one exposure, as the gyro and the sensor model give it, and how it depends on the model.

Two things keep the gyro's noise from passing for motion. The path's wiggles about a straight line are shrunk by the
share of them that is noise. And the slopes count only the motion that stands clear of it, or else a camera at rest
would "learn" that the gyro's scale is zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..kernels.algebra import solved
from ..kernels.evidence_values import Extra, Knots
from ..kernels.propagation import held_rate
from ..kernels.values import BlurPath
from ..support.arrays import Floats, Ints
from . import state as x
from .propagation import CLEAR_FOR_GAIN, Propagator
from .settings import STAMP_SHARES, to_middle_s
from .state import CameraState

LEAST_TAP_S = 0.005  # between the points whose differences RESPONSE weights; a slower gyro's period takes its place
TAPS = np.array([[0, 1, -2, 1, 0], [-0.5, 1, 0, -1, 0.5], [1, -4, 6, -4, 1]])
_END_SLOPE = np.array([-1.5, 2, -0.5])
_KNOTS_PER_EXPOSURE, _MOST_KNOTS = 8, 13
_CLEAR_POWER = 25.0  # of the wiggles over the noise, from which timing and response are learned
_ZOOM_SIGMA, _WIDTH_SIGMA_PX2 = 3e-4, 0.3  # what a frame's own fit may leave of the focal length and the PSF
_LEAST_ENDS = 0.001  # the variance of a trail's length from frame to frame, over that of the PSF
_MEASURED = np.zeros((len(Extra), x.CAMERA.size))  # the quantities that a frame's extra unknowns measure directly
for _one in x.CAMERA.quantities:
    if _one.evidence is not None:
        _MEASURED[_one.evidence + np.arange(len(_one.covariance)), _one.place] = np.eye(len(_one.covariance))


class Motion:
    """What the frames so far have shown of the motion, beside the noise."""

    def __init__(self) -> None:
        # Rates that change only when the measured one clearly has: for the timing, and with the bias for the gain.
        self.held_rad_s = np.zeros(3), np.zeros(3)
        self.power_rad2_s = np.zeros(3)  # of the wiggles, as the noise that would draw them
        self.wiggle_rad2 = np.zeros(3)  # in a typical frame
        self.frames = 0

    def remember(self, path: GyroPath) -> None:
        self.held_rad_s = path.held_rad_s
        self.power_rad2_s, self.frames = path.power_rad2_s, self.frames + 1
        self.wiggle_rad2 = self.wiggle_rad2 + (path.wiggle_rad2 - self.wiggle_rad2) / min(self.frames, 5)


@dataclass(frozen=True)
class GyroPath:
    """The rows of `jacobian` and `noise` are a frame's `Evidence`, then a rotation at the stamp."""

    blur: BlurPath
    knots: Knots
    jacobian: Floats  # by the state's quantities
    noise: Floats  # the covariance that those leave
    stamp_rotvec: Floats  # from the filter's attitude to the path's at the stamp
    mean_rotvec: Floats  # from there to the mean over the middle row's exposure
    mean_jacobian: Floats  # of that mean with the evidence's unknowns
    wiggle: Floats  # in the evidence's unknowns, as far as it is clear of the noise
    wiggle_rad2: Floats  # about each axis
    held_rad_s: tuple[Floats, Floats]
    power_rad2_s: Floats

    def with_loose_ends(self, length_px: float, width_px: float, unexplained: float) -> GyroPath:
        """For stars of this size, of whose light the PSF misses this share, which blurs where their trails end."""
        jacobian, noise, row = self.jacobian.copy(), self.noise.copy(), Extra.LOG_LENGTH - 3
        jacobian[row, x.ENDS] = per_px = length_px / (length_px**2 + 4 * width_px**2)
        noise[row, row] = (per_px * width_px) ** 2 * min(_LEAST_ENDS + 4 * unexplained, 0.1)
        return replace(self, jacobian=jacobian, noise=noise)

    @property
    def extent_rad(self) -> float:
        """From the boresight's first place to its last, within one row's exposure."""
        extent_rad = math.hypot(*(self.blur.rotvecs[-1, :2] - self.blur.rotvecs[0, :2]))
        return extent_rad * self.blur.exposure_s / (self.blur.exposure_s + abs(self.blur.readout_s))

    @property
    def mean_square_rate(self) -> float:
        """In (rad/s)^2, of the three axes together."""
        return float(np.square(self.knots.rates_rad_s).sum()) / len(self.knots.rates_rad_s)

    @property
    def speed_rad_s(self) -> float:
        return float(np.abs(self.knots.rates_rad_s[:, :2]).max())


@dataclass(frozen=True)
class _Grid:
    """Dense points over a span of one, and knots among them."""

    times: Floats  # about the middle
    to_knots: Floats  # least squares
    from_knots: Floats
    to_slope: Floats
    wiggle_noise: Floats  # the covariance of a random walk about its straight line


@lru_cache(maxsize=8)
def _grid(knots: int, per_knot: int) -> _Grid:
    times = np.linspace(-0.5, 0.5, (knots - 1) * per_knot + 1)
    hats = np.maximum(1 - np.abs(times[:, None] - np.linspace(-0.5, 0.5, knots)) * (knots - 1), 0)
    to_slope = times / (times @ times)
    walk = -np.abs(times[:, None] - times) / 2
    for _ in range(2):
        walk = (walk - walk.mean(axis=0) - times[:, None] * (to_slope @ walk)).T
    return _Grid(times, solved(hats.T @ hats, hats.T), hats, to_slope, walk)


@lru_cache(maxsize=32)
def _rows(knots: int, per_knot: int, stamp: float) -> tuple[Floats, Floats, Floats]:
    """From dense points to the knots and the stamp, and there the covariances of a random walk's wiggles and slope."""
    grid = _grid(knots, per_knot)
    rows = np.vstack([grid.to_knots, _at(grid.times, stamp)])
    times = rows @ grid.times
    return (
        rows,
        np.einsum("ij,kj->ik", np.einsum("ij,jk->ik", rows, grid.wiggle_noise), rows),
        1.2 * np.outer(times, times),
    )


def _at(times: Floats, time: float) -> Floats:
    """Weights that interpolate evenly spaced points."""
    return np.asarray(np.maximum(1 - np.abs(times - min(max(time, times[0]), times[-1])) * (len(times) - 1), 0))


def _gradient(values: Floats) -> Floats:
    """For each step, to second order. numpy's takes ten times as long."""
    slopes = np.empty_like(values)
    slopes[1:-1] = (values[2:] - values[:-2]) / 2
    slopes[0], slopes[-1] = _END_SLOPE @ values[:3], -_END_SLOPE @ values[:-4:-1]
    return slopes


@lru_cache(maxsize=16)
def _turned_rows(knots: int) -> Ints:
    """Of `GyroPath.jacobian`: the rotations at the knots, and at the stamp."""
    return np.r_[: 3 * knots, 3 * knots + len(Extra) : 3 * knots + len(Extra) + 3]


def reach_s(model: CameraState, stamp_at: str) -> tuple[float, float]:
    """From the stamp to the start of the first row's exposure, and to the end of the last row's."""
    middle_s, half_s = (
        to_middle_s(stamp_at, model.exposure_s, model.readout_s),
        (model.exposure_s + abs(model.readout_s)) / 2,
    )
    return middle_s - half_s, middle_s + half_s


def gyro_path(
    propagator: Propagator, model: CameraState, imu_ns: int, stamp_at: str, scatter_s: float, motion: Motion
) -> GyroPath:
    """Of the frame whose stamp stands for `imu_ns`, and lies `scatter_s` off the line through the stamps."""
    gyro, period_s, whole = propagator.gyro, propagator.period_s, propagator.noise.rad2_s
    (start_s, end_s), exposure_s = reach_s(model, stamp_at), model.exposure_s
    white = min(propagator.noise.white_rad2_s, whole)
    bridged_rad2 = gyro.variances(imu_ns + round(start_s * 1e9), imu_ns + round(end_s * 1e9))[0] * model.scale2
    span_s, middle_s = end_s - start_s, (start_s + end_s) / 2
    knots = min(round(_KNOTS_PER_EXPOSURE * span_s / exposure_s) + 1, _MOST_KNOTS)
    per_knot = min(8 * math.ceil(3 * span_s / period_s / (8 * (knots - 1))), 1024 // _MOST_KNOTS)
    grid, (rows, wiggle_noise, slope_noise) = (
        _grid(knots, per_knot),
        _rows(knots, per_knot, round(-middle_s / span_s, 2)),
    )
    count, times_s, tap_s = len(grid.times), middle_s + grid.times * span_s, max(LEAST_TAP_S, period_s)
    step_s, at_stamp = span_s / (count - 1), _at(grid.times, -middle_s / span_s)

    spline = gyro.spline(model.imu_to_camera, model.bias_rad_s, imu_ns, start_s - 2 * tap_s, end_s + 2 * tap_s)
    shifted = np.array([spline.rotvecs(start_s + tap * tap_s, step_s, count) for tap in range(-2, 3)])
    differences = (TAPS @ shifted.reshape(5, -1)).reshape(3, count, 3)
    path = shifted[2] + (model.mean[x.RESPONSE] @ differences.reshape(3, -1)).reshape(count, 3)
    centre, mean_rate = path.sum(axis=0) / count, grid.to_slope @ path / span_s
    wiggle = path - centre - (times_s - middle_s)[:, None] * mean_rate
    wiggle_rad2 = np.square(wiggle).sum(axis=0) / count
    now = wiggle_rad2 * 15 / span_s  # a random walk's variance about its line is a fifteenth of that of its end
    power = motion.power_rad2_s + (now - motion.power_rad2_s) * max(0.15, 1 / (motion.frames + 1))
    power = np.where(now > 6 * np.maximum(motion.power_rad2_s, white), now, power)  # a jolt
    real = np.maximum(1 - 1.3 * white / (power + 1e-30), 0)
    path -= (1 - real) * wiggle
    stamp_rotvec = at_stamp @ path
    path -= stamp_rotvec

    held = (
        held_rate(motion.held_rad_s[0], mean_rate, _CLEAR_POWER * whole / span_s),
        held_rate(motion.held_rad_s[1], mean_rate + model.bias_rad_s, CLEAR_FOR_GAIN * whole / span_s),
    )
    clear = power > _CLEAR_POWER * whole
    wiggle_rates = _gradient(wiggle) / step_s
    dense_rates = held[0] + clear * (wiggle_rates + (mean_rate - held[0]))
    rates = rows @ dense_rates
    turns = times_s[:, None] * held[1]
    turns += (power > CLEAR_FOR_GAIN * whole) * (path + times_s[:, None] * model.bias_rad_s - turns)

    turning = np.zeros((knots + 1, 3, x.CAMERA.size))
    turning[:, :, x.ANGLE] = x.EYE
    turning[:, :, x.BIAS] = -(rows @ times_s)[:, None, None] * x.EYE
    turning[:, :, x.GAIN] = x.gain_jacobian(rows @ turns @ model.to_gain_axes.T)
    turning[:, :, x.OFFSET] = turning[:, :, x.PHASE] = rates
    turning[:, :, x.JITTER] = -scatter_s * rates
    of_exposure, of_readout = STAMP_SHARES[stamp_at]  # they move the exposure, but not the stamp
    turning[:-1, :, x.LOG_EXPOSURE] = of_exposure * exposure_s * rates[:-1]
    turning[:-1, :, x.READOUT] = of_readout * math.copysign(1, model.readout_s) * rates[:-1]
    turning[:, :, x.RESPONSE] = (rows @ differences * clear).transpose(1, 2, 0)
    size = 3 * knots + len(Extra)
    jacobian = np.zeros((size + 3, x.CAMERA.size))
    turned = _turned_rows(knots)
    jacobian[turned] = turning.reshape(-1, x.CAMERA.size)
    jacobian[3 * knots : size] = _MEASURED

    # While the timing or the exposure is far from known, the slopes do not tell all that they do to the wiggles.
    timing_s2 = sum(
        model.covariance[k, k] * share for k, share in ((x.OFFSET, 1), (x.PHASE, 1), (x.JITTER, scatter_s**2))
    )
    phase2 = timing_s2 * np.square(wiggle_rates).sum(axis=0) / count / (wiggle_rad2 + 1e-30)
    curved = real * wiggle_rad2 * np.minimum(phase2**2 / 2 + 10 * model.sigma(x.LOG_EXPOSURE) ** 4, 2)
    kept = np.minimum(real + max(0.15, 1 / (motion.frames + 1)), 1)
    levels = (white * kept + max(whole - white, 0)) * span_s + 6 * bridged_rad2
    noise = np.zeros((size + 3, size + 3))
    blocks = wiggle_noise[..., None] * (levels + 15 * curved) + curved / 4
    blocks += slope_noise[..., None] * (whole * span_s + bridged_rad2)
    noise[turned.reshape(-1, 1, 3), turned.reshape(-1, 3)] = blocks
    noise[size + Extra.ZOOM, size + Extra.ZOOM] = _ZOOM_SIGMA**2
    noise[size + Extra.WIDTH, size + Extra.WIDTH] = _WIDTH_SIGMA_PX2**2

    within = np.minimum(np.maximum((exposure_s / 2 - np.abs(times_s - middle_s)) / step_s + 0.5, 0), 1)
    within /= within.sum()
    mean_rotvec, mean_jacobian = within @ path, np.zeros((3, size))
    mean_jacobian[:, : 3 * knots] = ((within @ grid.from_knots)[:, None] * x.EYE[:, None]).reshape(3, -1)
    ends = _at(grid.times, -exposure_s / span_s / 2) + _at(grid.times, exposure_s / span_s / 2)
    mean_jacobian[:, Extra.LOG_EXPOSURE] = clear * (ends @ path / 2 - mean_rotvec)
    blur = BlurPath(path, start_s, step_s, middle_s, exposure_s, model.readout_s)
    return GyroPath(
        blur, Knots(knots, dense_rates, exposure_s, model.readout_s), jacobian, noise, stamp_rotvec, mean_rotvec,
        mean_jacobian, np.append(rows[:-1] @ wiggle * clear, np.zeros(len(Extra))), real * wiggle_rad2, held, power,
    )  # fmt: skip
