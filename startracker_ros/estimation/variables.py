"""The variables of the sensor model, and a Gaussian belief about them.

A rate in the camera's axes is (I + GAIN) x `gain` x the gyro's sample, less BIAS. The instant that a frame's stamp
stands for is, on the IMU's clock, the stamp + `clock_ns` + OFFSET + PHASE - JITTER x the stamp's scatter.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..kernels.algebra import solved
from ..support.arrays import Floats

ANGLE = slice(0, 3)  # rad: the attitude is `matrix_camera_to_icrs` x exp(ANGLE)
BIAS = slice(3, 6)  # rad/s, in the camera's axes
GAIN = slice(6, 15)  # a 3x3 matrix, row by row: the error of the mounting, the scales and the skew together
OFFSET, DRIFT = 15, 16  # s, and s/s
PHASE, PERIOD = 17, 18  # s: by how much the line through the stamps misses the sensor's own frame clock
JITTER = 19  # the share of the stamps' scatter about that line that is false: 1 if they are set on arrival
LOG_EXPOSURE, READOUT = 20, 21  # of seconds, and in seconds
DIMMING = 22  # the share of a change in the stars' brightness that is the exposure's, rather than gain or cloud
RESPONSE = slice(23, 26)  # undoes the gyro's low-pass filter: weights of the path's 2nd, 3rd and 4th differences
STRETCH = slice(26, 28)  # px^2: how far the optics are from round, which must not be taken for motion
ENDS = 28  # px: how much longer a trail looks than it is, where the stars are not quite as the PSF says
COUNT = 29

IDENTITY = np.eye(COUNT)
EYE = np.eye(3)


@dataclass(frozen=True)
class Belief:
    mean: Floats
    covariance: Floats
    gain: Floats
    clock_ns: int
    imu_ns: int = 0  # when the attitude holds
    matrix_camera_to_icrs: Floats | None = None

    def having(self, mean: Floats, covariance: Floats) -> Belief:
        return Belief(mean, covariance, self.gain, self.clock_ns, self.imu_ns, self.matrix_camera_to_icrs)

    def forgetting(self, where: slice, values: Floats | float, covariance: Floats) -> Belief:
        """With these variables started afresh, and independent of the rest."""
        mean, whole = self.mean.copy(), self.covariance.copy()
        whole[where], whole[:, where] = 0, 0
        mean[where], whole[where, where] = values, covariance
        return self.having(mean, whole)

    def sigma(self, variable: int) -> float:
        return math.sqrt(max(self.covariance[variable, variable], 0))

    @cached_property
    def imu_to_camera(self) -> Floats:
        """From the gyro's samples to rad/s about the camera's axes."""
        return (EYE + self.mean[GAIN].reshape(3, 3)) @ self.gain

    @cached_property
    def to_gain_axes(self) -> Floats:
        """From a rate that includes the bias, to the vector that GAIN multiplies."""
        errors = self.mean[GAIN]
        return solved(EYE + errors.reshape(3, 3), EYE) if errors.any() else EYE

    @cached_property
    def bias_rad_s(self) -> Floats:
        return self.mean[BIAS]

    @cached_property
    def offset_ns(self) -> int:
        """The IMU's stamp minus the camera's."""
        return self.clock_ns + round(self.mean[OFFSET] * 1e9)

    @cached_property
    def exposure_s(self) -> float:
        return math.exp(min(max(self.mean[LOG_EXPOSURE], -14), 5))

    @cached_property
    def readout_s(self) -> float:
        return float(self.mean[READOUT])


def only(variable: int) -> slice:
    return slice(variable, variable + 1)


def gain_covariance(rotation_rad: float, common_scale: float, scale: float, skew_rad: float) -> Floats:
    """Of GAIN, from standard deviations of its parts. `scale` is each axis's own."""
    covariance = np.zeros((3, 3, 3, 3))
    for row, column in np.ndindex(3, 3):
        covariance[row, row, column, column] = common_scale**2 + (row == column) * scale**2
        if row != column:
            covariance[row, column, row, column] = skew_rad**2 + rotation_rad**2
            covariance[row, column, column, row] = skew_rad**2 - rotation_rad**2
    return covariance.reshape(9, 9)
