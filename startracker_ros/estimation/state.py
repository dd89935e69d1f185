"""The quantities that the filter estimates. To add one, declare it here with its effect on the stars.

A rate in the camera's axes is (I + GAIN) x `gain` x the gyro's sample, less BIAS. The instant that a frame's stamp
stands for is, on the IMU's clock, the stamp + `clock_ns` + OFFSET + PHASE - JITTER x the stamp's scatter.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..kernels.evidence_values import Extra
from ..kernels.path_values import Effect
from ..kernels.propagation import gain_matrices
from ..support.arrays import Floats
from .kalman import Gaussian, identity
from .layout import Layout, Shown, Stated

EYE = identity(3)
OFFSET_SIGMA_S = 0.005  # a larger error is for the alignment's search to find
OFFSET_WALK_S, DRIFT_WALK = 1e-6, 1e-7  # as clocks warm up and are steered


def gain_covariance(rotation_rad: float, common_scale: float, scale: float, skew_rad: float) -> Floats:
    """Of GAIN, from standard deviations of its parts. `scale` is each axis's own."""
    covariance = np.zeros((3, 3, 3, 3))
    for row, column in np.ndindex(3, 3):
        covariance[row, row, column, column] = common_scale**2 + (row == column) * scale**2
        if row != column:
            covariance[row, column, row, column] = skew_rad**2 + rotation_rad**2
            covariance[row, column, column, row] = skew_rad**2 - rotation_rad**2
    return covariance.reshape(9, 9)


def gain_jacobian(vectors: Floats) -> Floats:
    """(n, 3, 9): of GAIN times each of n vectors, by GAIN."""
    return (EYE[:, :, None] * vectors[:, None, None]).reshape(-1, 3, 9)


# Every filter that a gyro drives begins with these.
GYRO = Layout()
# In radians: the attitude is `matrix_to_icrs` x exp(ANGLE).
ANGLE = GYRO.vector(3, 0.0, effect=Effect.TURN)
# In rad/s about the camera's axes. The settings give its real prior and its walk.
BIAS = GYRO.vector(
    3, math.radians(0.5), unit=math.radians(1) / 3600, stated=Stated("gyro_bias", 1e-5, 0.7, rank=0),
    shown=Shown("gyro_bias_deg_h"), effect=Effect.RATE,
)  # fmt: skip
# A 3x3 matrix, row by row: the errors of the mounting, the scales and the skew together.
GAIN = GYRO.vector(
    9,
    gain_covariance(math.radians(2), 0.01, 0.015, 0.005),
    walk=3e-6,
    stated=Stated("imu_to_camera", 2e-4, 0.2, rank=3),
    effect=Effect.GAIN,
)

# One camera's filter adds these.
CAMERA = Layout(GYRO)
# In seconds: the IMU's clock less the camera's. DRIFT is its rate.
OFFSET = CAMERA.scalar(
    OFFSET_SIGMA_S, walk=OFFSET_WALK_S, stated=Stated("time_offset", 1e-5, 0.2, rank=7), effect=Effect.DELAY
)
DRIFT = CAMERA.scalar(
    1e-4, walk=DRIFT_WALK, rate_of=OFFSET, unit=1e-6, stated=Stated("clock_drift", 1e-6, 0.2, rank=4),
    shown=Shown("clock_drift_ppm", 20, "keep the camera moving for a minute"),
)  # fmt: skip
# In seconds: by how much the line through the stamps misses the sensor's own frame clock.
PHASE, PERIOD = CAMERA.scalar(0.0, effect=Effect.DELAY), CAMERA.scalar(0.0)
# The share of the stamps' scatter about that line that is false. It is 1 if they are set on arrival.
JITTER = CAMERA.scalar(0.7, stated=Stated("steady_frames", 0.02, 0.5, rank=1))
# The logarithm of the exposure in seconds, and the rolling shutter's readout time.
LOG_EXPOSURE = CAMERA.scalar(
    0.3, walk=1e-3, stated=Stated("exposure_time", 0.01, 0.1, rank=6), effect=Extra.LOG_EXPOSURE
)
READOUT = CAMERA.scalar(0.015, stated=Stated("readout_time", 1e-4, 0.2, rank=5), effect=Extra.READOUT)
# The share of a change in the stars' brightness that is the exposure's, rather than gain or cloud.
DIMMING = CAMERA.scalar(0.5, mean=0.5)
# Weights of the path's second, third and fourth differences, which undo the gyro's low-pass filter.
RESPONSE = CAMERA.vector(
    3,
    np.diag([0.1, 0.15, 0.08]) ** 2,
    walk=1e-4,
    stated=Stated("gyro_response", 0.003, 0.2, rank=2),
    effect=Effect.DIFFERENCES,
)
# In square pixels: how far the optics are from round, which must not be taken for motion.
STRETCH = CAMERA.vector(2, 0.15, walk=2e-3, effect=Extra.PLUS)
# In pixels: how much longer a trail looks than it is, where the stars are not quite as the PSF says.
ENDS = CAMERA.scalar(0.3, walk=3e-3)


@dataclass(frozen=True)
class State(Gaussian):
    """The quantities of a layout that begins with GYRO, and the values that they are errors of."""

    gain: Floats = field(default_factory=lambda: EYE)
    imu_ns: int = 0  # when the attitude holds
    matrix_to_icrs: Floats | None = None  # None while the attitude is unknown
    held_rate_rad_s: Floats = field(default_factory=lambda: np.zeros(3))  # see `Propagation`

    @cached_property
    def _gains(self) -> tuple[Floats, Floats, float]:
        return gain_matrices(self.mean[GAIN], self.gain)

    @property
    def imu_to_camera(self) -> Floats:
        """From the gyro's samples to rad/s about the camera's axes."""
        return self._gains[0]

    @property
    def to_gain_axes(self) -> Floats:
        """From a rate that includes the bias, to the vector that GAIN multiplies."""
        return self._gains[1]

    @property
    def scale2(self) -> float:
        """The square of rad/s for each unit of the gyro's samples."""
        return self._gains[2]

    @property
    def bias_rad_s(self) -> Floats:
        return self.mean[BIAS]


@dataclass(frozen=True)
class CameraState(State):
    clock_ns: int = 0
    overruled: tuple[str, ...] = ()  # the settings that the stars have shown to be wrong

    @property
    def offset_ns(self) -> int:
        """The IMU's stamp minus the camera's."""
        return self.clock_ns + round(self.mean.item(OFFSET) * 1e9)

    @property
    def exposure_s(self) -> float:
        return math.exp(min(max(self.mean.item(LOG_EXPOSURE), -14), 5))

    @property
    def readout_s(self) -> float:
        return self.mean.item(READOUT)
