"""What `path.pyx` takes and gives back."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats

# The second, third and fourth differences of five evenly spaced points.
TAPS = np.array([[0, 1, -2, 1, 0], [-0.5, 1, 0, -1, 0.5], [1, -4, 6, -4, 1]])


class Effect(IntEnum):
    """The ways in which a quantity can move a frame's unknowns. Each is the first of its columns."""

    TURN = 0  # of the whole path, about each axis
    RATE = TURN + 3  # a steady one about each axis
    GAIN = RATE + 3  # a 3x3 matrix on the gyro's rates
    DELAY = GAIN + 9  # of the whole frame
    EXPOSURE_DELAY = DELAY + 1  # of the exposure, but not of the stamp
    DIFFERENCES = EXPOSURE_DELAY + 1  # adding the path's second, third and fourth
    EXTRA = DIFFERENCES + 3  # each of the `Extra` unknowns itself


class PathGrid(NamedTuple):
    """Dense points through the exposure, and knots among them."""

    rows: Floats  # from the points to each knot by least squares, and then to the stamp
    hats: Floats  # how much each point follows each knot
    wiggle_noise: Floats  # at those rows, the covariance of a unit random walk about its straight line


class PathTiming(NamedTuple):
    middle_s: float  # from the stamp
    span_s: float  # from the first row's start to the last row's end
    exposure_s: float
    variance_s2: float  # of the frame's time
    log_exposure_sigma: float


class NoiseLevels(NamedTuple):
    whole_rad2_s: float
    white_rad2_s: float  # the part that surely is noise in the samples
    bridged_rad2: float
    clear_power: float  # motion over noise, from which timing and response are learned
    clear_for_gain: float


class ShapedPath(NamedTuple):
    """The rows of `effects` and `noise` are a frame's `Evidence`, then a rotation at the stamp."""

    rotvecs: Floats
    rates_rad_s: Floats
    effects: Floats
    noise: Floats
    mean_jacobian: Floats  # of the mean attitude over the middle row's exposure, by the evidence's unknowns
    wiggle: Floats  # in those unknowns, as far as it is clear of the noise
    motion: Floats  # rows: the rate held for the timing, that for the gain, and the power of the wiggles
    wiggle_rad2: Floats  # about each axis
    stamp_rotvec: Floats  # from the filter's attitude to the path's at the stamp
    mean_rotvec: Floats  # from there to that mean
    speed_rad_s: float  # the boresight's greatest, about either axis
    is_smooth: bool  # no wiggle is clear of the noise
