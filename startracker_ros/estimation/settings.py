"""Settings of the exposure, the gyro and the attitude filter."""

from __future__ import annotations

from dataclasses import dataclass

from ..support.declare import Declared, Unstated, setting
from ..support.errors import InputError

# From the stamp to the middle of the middle row's exposure, as shares of the exposure and of the readout time.
STAMP_SHARES = {
    "start": (0.5, 0.0),
    "middle": (0.0, 0.0),
    "end": (-0.5, 0.0),
    "first_row_start": (0.5, 0.5),
    "last_row_end": (-0.5, -0.5),
}


@dataclass(frozen=True, kw_only=True)
class GyroSettings(Declared):
    """Those of every filter that a gyro drives."""

    gyro_noise: float = setting(
        0.0,
        "The gyro's angle random walk. 0 takes it from the messages' covariance, or learns it.",
        unit="deg/sqrt(h)",
        low=0,
        high=100,
        live=True,
    )
    gyro_bias: float = setting(
        0.5, "Standard deviation of the gyro's bias at start-up.", unit="deg/s", low=1e-9, high=10, live=True
    )
    gyro_bias_walk: float = setting(
        -1.0,
        "How fast the gyro's bias wanders. -1 is 200 for a MEMS gyro, and down to 10 for a quieter one.",
        unit="deg/h/sqrt(h)",
        low=-1,
        high=1e5,
        live=True,
    )
    max_coast_sigma: float = setting(
        0.5,
        "The filter stops publishing when its uncertainty about any axis passes this.",
        unit="deg",
        low=1e-5,
        high=10,
        live=True,
    )


@dataclass(frozen=True, kw_only=True)
class RigSettings(GyroSettings):
    mount_sigma: float = setting(
        0.5, "How far a stated mount may be off, about each axis.", unit="deg", low=1e-5, high=2
    )
    mount_walk: float = setting(
        5.0, "How fast the heads bend against the first.", unit="arcsec/sqrt(h)", low=0, high=1e4
    )


@dataclass(frozen=True, kw_only=True)
class InertialSettings(GyroSettings):
    exposure_time: float = setting(
        0.0, "Exposure of each row. 0 learns it from the stars.", unit="s", low=0, high=60, live=True
    )
    readout_time: float = setting(
        0.0,
        "Rolling shutter: delay from the top row to the bottom one. 0 is a global shutter.",
        unit="s",
        low=-2,
        high=2,
        live=True,
    )
    stamp_at: str = setting(
        "middle",
        "Where the image's stamp lies: in the middle row's exposure, or at an end of the whole frame's.",
        choices=tuple(STAMP_SHARES),
        live=True,
    )
    steady_frames: bool = setting(
        False, "The sensor takes its frames at a steady rate, and only their stamps jitter.", live=True
    )
    use_gyro: bool = setting(True, "Use the IMU's rates when there are any.", live=True)
    imu_to_camera: tuple[float, ...] = setting(
        (),
        "Quaternion (x, y, z, w) that rotates vectors from the IMU's frame into the camera's optical frame. "
        "Empty takes it from `/tf_static`, or learns it.",
        lengths=(0, 4),
        live=True,
    )
    gyro_scale: tuple[float, ...] = setting(
        (1.0, 1.0, 1.0), "Factors that turn the IMU's x, y and z rates into rad/s.", lengths=(3,), live=True
    )
    gyro_skew: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0),
        "Half of the angle by which the gyro's x and y, x and z, and y and z axes are not square.",
        unit="rad",
        low=-0.3,
        high=0.3,
        lengths=(3,),
        live=True,
    )
    gyro_response: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0),
        "Undoes the gyro's low-pass filter: weights of the second, third and fourth differences of its path.",
        low=-100,
        high=100,
        lengths=(3,),
        live=True,
    )
    time_offset: float = setting(
        Unstated(0.0),
        "The IMU's stamp minus the camera's, for the same instant. It includes the lag of the gyro's filter.",
        unit="s",
        low=-5e9,
        high=5e9,
        live=True,
    )
    time_offset_at: float = setting(
        0.0, "The image stamp at which `time_offset` holds. 0 is the first.", unit="s", low=0, high=5e9, live=True
    )
    clock_drift: float = setting(0.0, "How fast `time_offset` grows.", unit="ppm", low=-1e5, high=1e5, live=True)
    estimate_time_offset: bool = setting(True, "Off pins `time_offset` and `clock_drift`.", live=True)
    pin_calibration: bool = setting(
        False,
        "Keep the values from `exposure_time` to here, whatever the stars show. "
        "An unset `exposure_time` or `imu_to_camera` is learned.",
        live=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_quaternion("imu_to_camera", self.imu_to_camera)


def to_middle_s(stamp_at: str, exposure_s: float, readout_s: float) -> float:
    of_exposure, of_readout = STAMP_SHARES[stamp_at]
    return of_exposure * exposure_s + of_readout * abs(readout_s)


def check_quaternion(name: str, xyzw: tuple[float, ...]) -> None:
    if xyzw and not 0.9 < sum(part * part for part in xyzw) < 1.1:
        raise InputError(f"{name} is {list(xyzw)}, which is no rotation; give a unit quaternion (x, y, z, w)")
