"""What the simulated sensors send. `ready_ns` is when, on a clock that no fault touches."""

from __future__ import annotations

from dataclasses import dataclass

from ..support.arrays import Floats, Pixels


@dataclass(frozen=True)
class ImuSample:
    stamp_ns: int
    rate_rad_s: Floats
    rate_variance: float
    acceleration_m_s2: Floats | None
    ready_ns: int


@dataclass(frozen=True)
class Shot:
    stamp_ns: int
    ready_ns: int  # when its last row has been read
    image: Pixels
    matrix_camera_to_icrs: Floats  # at the instant that the stamp stands for
    exposure_s: float
    position: Floats | None = None  # a vehicle's: latitude and longitude in degrees, and height in metres
    time_s: float = 0.0  # that instant
    clock_error_ns: int = 0  # what faults have added to the stamp


@dataclass(frozen=True)
class Odometry:
    stamp_ns: int
    ready_ns: int
    speed_m_s: float  # along the body's x, through the water or the air, or as the wheels turn
    variance_m2_s2: float  # of the noise alone: it knows nothing of a current or of slip


@dataclass(frozen=True)
class GnssFix:
    stamp_ns: int
    ready_ns: int
    position: Floats  # latitude and longitude in degrees, and height in metres
    variance_m2: float


Reading = ImuSample | Odometry | GnssFix
Event = Reading | Shot
