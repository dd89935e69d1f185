"""The camera's path through one exposure, as the gyro and the sensor model give it, and how it depends on the model.

Two things keep the gyro's noise from passing for motion. The path's wiggles about a straight line are shrunk by the
share of them that is noise. And the Jacobian counts only the motion that stands clear of it, or else a camera at rest
would "learn" that the gyro's scale is zero.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..kernels.algebra import solved
from ..kernels.evidence_values import Extra, Knots
from ..kernels.path import shaped_path
from ..kernels.path_values import TAPS, Effect, NoiseLevels, PathGrid, PathTiming
from ..kernels.values import BlurPath
from ..support.arrays import Floats
from . import state as x
from .buffer import GAP_PERIODS
from .propagation import CLEAR_FOR_GAIN, Propagator
from .settings import STAMP_SHARES, to_middle_s
from .state import CameraState

LEAST_TAP_S = 0.005  # between the points whose differences RESPONSE weights; a slower gyro's period takes its place
_KNOTS_PER_EXPOSURE, _MOST_KNOTS = 8, 13
_CLEAR_POWER = 25.0  # of the wiggles over the noise, from which timing and response are learned
_ZOOM_SIGMA, _WIDTH_SIGMA_PX2 = 3e-4, 0.3  # what a frame's own fit may leave of the focal length and the PSF
_LEAST_ENDS = 0.001  # the variance of a trail's length from frame to frame, over that of the PSF


def _steady_effects() -> Floats:
    """How much of each effect each quantity has, as far as that is the same for every frame."""
    effects = np.zeros((Effect.EXTRA + len(Extra), x.CAMERA.size))
    for one in x.CAMERA.quantities:
        if one.effect is not None:
            first = Effect.EXTRA + len(Extra) + one.effect if isinstance(one.effect, Extra) else one.effect
            effects[first : first + len(one.covariance), one.place] = np.eye(len(one.covariance))
    effects[:, x.BIAS] *= -1  # it is taken off the rate
    return effects


_EFFECTS = _steady_effects()


class Motion:
    """What the frames so far have shown of the motion, beside the noise."""

    def __init__(self) -> None:
        self.held = np.zeros((3, 3))  # see `ShapedPath.motion`
        self.wiggle_rad2 = np.zeros(3)  # in a typical frame
        self.frames = 0

    def remember(self, path: GyroPath) -> None:
        self.held, self.frames = path.motion, self.frames + 1
        self.wiggle_rad2 = self.wiggle_rad2 + (path.wiggle_rad2 - self.wiggle_rad2) / min(self.frames, 5)


class GyroPath(NamedTuple):
    """The rows of `jacobian` and `noise` are a frame's `Evidence`, then a rotation at the stamp."""

    blur: BlurPath
    knots: Knots
    jacobian: Floats  # by the state's quantities
    noise: Floats  # the covariance that those leave
    # The rest are as in `ShapedPath`.
    mean_jacobian: Floats
    wiggle: Floats
    motion: Floats
    wiggle_rad2: Floats
    stamp_rotvec: Floats
    mean_rotvec: Floats
    speed_rad_s: float
    is_smooth: bool

    def with_loose_ends(self, length_px: float, width_px: float, unexplained: float) -> GyroPath:
        """For stars of this size, of whose light the PSF misses this share, which blurs where their trails end."""
        jacobian, noise, row = self.jacobian.copy(), self.noise.copy(), Extra.LOG_LENGTH - 3
        jacobian[row, x.ENDS] = per_px = length_px / (length_px**2 + 4 * width_px**2)
        noise[row, row] = (per_px * width_px) ** 2 * min(_LEAST_ENDS + 4 * unexplained, 0.1)
        return self._replace(jacobian=jacobian, noise=noise)

    @property
    def extent_rad(self) -> float:
        """From the boresight's first place to its last, within one row's exposure."""
        extent_rad = math.dist(self.blur.rotvecs[-1, :2].tolist(), self.blur.rotvecs[0, :2].tolist())
        return extent_rad * self.blur.exposure_s / (self.blur.exposure_s + abs(self.blur.readout_s))

    @property
    def mean_square_rate(self) -> float:
        """In (rad/s)^2, of the three axes together."""
        return float(np.square(self.knots.rates_rad_s).sum()) / len(self.knots.rates_rad_s)


@lru_cache(maxsize=32)
def _grid(knots: int, per_knot: int, stamp: float) -> PathGrid:
    """Over a span of one, whose middle is zero. `stamp` is the stamp's time in that."""
    times = np.linspace(-0.5, 0.5, (knots - 1) * per_knot + 1)
    hats = np.maximum(1 - np.abs(np.linspace(-0.5, 0.5, knots)[:, None] - times) * (knots - 1), 0)
    at_stamp = np.maximum(1 - np.abs(times - min(max(stamp, -0.5), 0.5)) * (len(times) - 1), 0)
    rows = np.vstack([solved(hats @ hats.T, hats), at_stamp])
    about_line = rows - rows.sum(axis=1)[:, None] / len(times) - np.outer(rows @ times, times / (times @ times))
    walk = -np.abs(times[:, None] - times) / 2
    return PathGrid(rows, hats, np.einsum("ij,kj->ik", np.einsum("ij,jk->ik", about_line, walk), about_line, order="C"))


def reach_s(model: CameraState, stamp_at: str) -> tuple[float, float]:
    """From the stamp to the start of the first row's exposure, and to the end of the last row's."""
    exposure_s, readout_s = model.exposure_s, model.readout_s
    middle_s, half_s = to_middle_s(stamp_at, exposure_s, readout_s), (exposure_s + abs(readout_s)) / 2
    return middle_s - half_s, middle_s + half_s


def gyro_path(
    propagator: Propagator, model: CameraState, imu_ns: int, stamp_at: str, scatter_s: float, motion: Motion
) -> GyroPath | None:
    """Of the frame whose stamp stands for `imu_ns`, and lies `scatter_s` off the line through the stamps.

    None if the gyro has a gap at the exposure.
    """
    gyro, period_s, whole = propagator.gyro, propagator.period_s, propagator.noise.rad2_s
    (start_s, end_s), exposure_s, tap_s = reach_s(model, stamp_at), model.exposure_s, max(LEAST_TAP_S, period_s)
    span_s, middle_s = end_s - start_s, (start_s + end_s) / 2
    knots = min(round(_KNOTS_PER_EXPOSURE * span_s / exposure_s) + 1, _MOST_KNOTS)
    per_knot = min(8 * math.ceil(3 * span_s / period_s / (8 * (knots - 1))), 1024 // _MOST_KNOTS)
    steps = (knots - 1) * per_knot

    spline = gyro.spline(model.imu_to_camera, model.bias_rad_s, imu_ns, start_s - 2 * tap_s, end_s + 2 * tap_s)
    if spline.longest_gap_s(start_s, end_s) > GAP_PERIODS * period_s:
        return None
    shifted = spline.shifted_rotvecs(start_s - 2 * tap_s, tap_s, TAPS.shape[1], span_s / steps, steps + 1)
    bridged_rad2 = gyro.variances(imu_ns + round(start_s * 1e9), imu_ns + round(end_s * 1e9))[0] * model.scale2
    variances = model.covariance.diagonal().tolist()
    timing_s2 = variances[x.OFFSET] + variances[x.PHASE] + variances[x.JITTER] * scatter_s**2
    levels = NoiseLevels(whole, min(propagator.noise.white_rad2_s, whole), bridged_rad2, _CLEAR_POWER, CLEAR_FOR_GAIN)
    path = shaped_path(
        shifted,
        model.mean[x.RESPONSE],
        model.bias_rad_s,
        model.to_gain_axes,
        _grid(knots, per_knot, round(-middle_s / span_s, 2)),
        PathTiming(middle_s, span_s, exposure_s, timing_s2, model.sigma(x.LOG_EXPOSURE)),
        levels,
        motion.held,
        motion.frames,
    )

    effects, (of_exposure, of_readout) = _EFFECTS.copy(), STAMP_SHARES[stamp_at]
    effects[Effect.DELAY, x.JITTER] = -scatter_s
    effects[Effect.EXPOSURE_DELAY, x.LOG_EXPOSURE] = of_exposure * exposure_s
    effects[Effect.EXPOSURE_DELAY, x.READOUT] = of_readout * math.copysign(1, model.readout_s)
    zoom, width = Extra.ZOOM - 3, Extra.WIDTH - 3
    path.noise[zoom, zoom], path.noise[width, width] = _ZOOM_SIGMA**2, _WIDTH_SIGMA_PX2**2
    noise_rad2 = levels.white_rad2_s * exposure_s / 12  # of a random walk's middle about its mean
    blur = BlurPath(path.rotvecs, start_s, span_s / steps, middle_s, exposure_s, model.readout_s, noise_rad2)
    return GyroPath(
        blur, Knots(knots, path.rates_rad_s, exposure_s, model.readout_s), path.effects @ effects, *path[3:]
    )
