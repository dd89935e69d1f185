"""What a head and the rig's filter tell each other."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...support.arrays import Floats


@dataclass(frozen=True)
class Clock:
    """The IMU's stamp minus a head's, and how fast that grows."""

    offset_ns: int
    offset_sigma_s: float
    drift: float
    drift_sigma: float


@dataclass(frozen=True)
class HeadResult:
    """A frame's own solution, which no filter has smoothed, and how the head has found the IMU to relate to it."""

    stamp_ns: int
    frame: str
    matrix_camera_to_icrs: Floats | None
    covariance_rad2: Floats  # about the camera's axes
    shared_rad2: float  # the part of that about each axis which is the motion's, and so alike in every head
    late_ns: int  # the exposure less its jittery stamp
    late_sigma_s: float
    clock: Clock
    imu_to_camera: Floats  # from the gyro's samples to rad/s
    bias_rad_s: Floats
    has_gyro: bool
    gyro_fits: bool  # it has predicted this head's frames, so the three values above it can be believed
    # About each of the camera's axes, the variance that later frames share, as of the air or of a lens that misfits.
    lasting_rad2: Floats = field(default_factory=lambda: np.zeros(3))


@dataclass(frozen=True)
class Forecast:
    """The rig's attitude of one head, at a time on the IMU's clock."""

    imu_ns: int
    matrix_camera_to_icrs: Floats
    covariance_rad2: Floats
