"""Settings of the exposure, the gyro and the attitude filter."""

from __future__ import annotations

from dataclasses import dataclass

from ..declare import Declared, setting
from ..errors import InputError


@dataclass(frozen=True, kw_only=True)
class InertialSettings(Declared):
    exposure_time: float = setting(
        0.0,
        "Exposure of each row. The gyro aids centroiding only when this is set.",
        unit="s",
        low=0,
        high=60,
        live=True,
    )
    readout_time: float = setting(
        0.0,
        "Rolling shutter: delay from the first row to the last. 0 is a global shutter.",
        unit="s",
        low=0,
        high=2,
        live=True,
    )
    stamp_at: str = setting(
        "middle",
        "Where in the middle row's exposure the image's stamp lies.",
        choices=("start", "middle", "end"),
        live=True,
    )
    use_gyro: bool = setting(True, "Use the IMU's rates when there are any.", live=True)
    imu_to_camera: tuple[float, ...] = setting(
        (),
        "Quaternion (x, y, z, w) that rotates vectors from the IMU's frame into the camera's optical frame. "
        "Empty takes it from `/tf_static`, or takes the two as aligned.",
        lengths=(0, 4),
        live=True,
    )
    gyro_scale: tuple[float, ...] = setting(
        (1.0, 1.0, 1.0), "Factors that turn the IMU's x, y and z rates into rad/s.", lengths=(3,), live=True
    )
    time_offset: float = setting(
        0.0, "The IMU's stamp minus the camera's, for the same instant.", unit="s", low=-5, high=5, live=True
    )
    estimate_time_offset: bool = setting(
        True, "Correct `time_offset` by up to 0.2 s while running, when the motion reveals it.", live=True
    )
    gyro_noise: float = setting(
        0.0,
        "The gyro's angle random walk. 0 takes it from the messages' covariance, or learns it from the stars.",
        unit="deg/sqrt(h)",
        low=0,
        high=100,
        live=True,
    )
    gyro_bias: float = setting(
        0.5, "Standard deviation of the gyro's bias at start-up.", unit="deg/s", low=1e-9, high=10, live=True
    )
    gyro_bias_walk: float = setting(
        10.0, "How fast the gyro's bias wanders.", unit="deg/h/sqrt(h)", low=0, high=1e5, live=True
    )
    max_coast_sigma: float = setting(
        0.5,
        "The filter stops publishing when its uncertainty about any axis passes this.",
        unit="deg",
        low=1e-5,
        high=10,
        live=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_quaternion("imu_to_camera", self.imu_to_camera)


def check_quaternion(name: str, xyzw: tuple[float, ...]) -> None:
    if xyzw and not 0.9 < sum(part * part for part in xyzw) < 1.1:
        raise InputError(f"{name} is {list(xyzw)}, which is no rotation; give a unit quaternion (x, y, z, w)")
