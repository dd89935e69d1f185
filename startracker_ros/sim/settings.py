"""The simulator's settings."""

from __future__ import annotations

from dataclasses import dataclass

from ..estimation.settings import STAMP_SHARES, check_quaternion
from ..sky.settings import SiteSettings
from ..support.clock import DEFAULT_EPOCH, parse_time_ns
from ..support.declare import setting
from ..support.errors import InputError
from .faults import parse_faults
from .imager_settings import ImagerSettings
from .vehicle_settings import VehicleSettings

_MOST_LATITUDE_DEG = 85  # nearer a pole, a course by the compass is a tight spiral


@dataclass(frozen=True, kw_only=True)
class SimSettings(VehicleSettings, SiteSettings, ImagerSettings):
    seed: int = setting(1, "Seeds everything random.", low=0, high=2**31 - 1)
    epoch: str = setting(DEFAULT_EPOCH, "The date at stamp zero of simulated time (ISO 8601, UTC).")

    frame_rate: float = setting(10.0, "Frames a second.", unit="Hz", low=0.01, high=1000)
    exposure_time: float = setting(0.05, "Exposure of each row.", unit="s", low=1e-5, high=60)
    readout_time: float = setting(0.0, "Rolling shutter: from the first row to the last.", unit="s", low=0, high=2)
    exposure_swing: float = setting(
        0.0, "Automatic exposure: twice a second it steps, by up to this share either way.", low=0, high=0.9
    )
    publish_exposure: bool = setting(False, "Publish each frame's exposure on `camera/exposure`.")
    stamp_at: str = setting("middle", "Where the images' stamps lie.", choices=tuple(STAMP_SHARES))
    stamp_jitter: float = setting(0.0, "Standard deviation of the images' stamps.", unit="s", low=0, high=1)
    stamp_offset: float = setting(0.0, "How far the camera's own clock is ahead.", unit="s", low=-2e9, high=2e9)
    frame_loss: float = setting(0.0, "The share of frames that are dropped.", low=0, high=0.9)
    outage: tuple[float, ...] = setting(
        (), "Start and length of a time with no stars.", unit="s", low=0, lengths=(0, 2)
    )

    pointing: tuple[float, ...] = setting(
        (),
        "At the start: RA, Dec and roll; with a `site`, azimuth (from a `vehicle`'s bow), altitude and roll. "
        "Empty draws it from the seed.",
        unit="deg",
        low=-360,
        high=360,
        lengths=(0, 3),
    )
    slew: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "A steady turn about the camera's axes.", unit="deg/s", low=-360, high=360, lengths=(3,)
    )
    rocking: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0),
        "Peak rate of a slow rocking about each axis, at 0.15 to 1 Hz.",
        unit="deg/s",
        low=0,
        high=360,
        lengths=(3,),
    )
    vibration_peak: float = setting(0.0, "Peak rate of the tones together.", unit="deg/s", low=0, high=360)
    vibration_tones: int = setting(4, "Tones on each axis, drawn from the band.", low=1, high=100)
    vibration_random: float = setting(0.0, "RMS rate of random vibration, per axis.", unit="deg/s", low=0, high=100)
    vibration_band: tuple[float, ...] = setting(
        (5.0, 40.0), "Lowest and highest frequency of both.", unit="Hz", low=0.001, high=5000, lengths=(2,)
    )

    imu_rate: float = setting(200.0, "IMU samples a second. 0 publishes none.", unit="Hz", low=0, high=10_000)
    gyro_drift: float = setting(10.0, "Standard deviation of the constant bias.", unit="deg/h", low=0, high=1e5)
    gyro_walk: float = setting(0.1, "Angle random walk.", unit="deg/sqrt(h)", low=0, high=100)
    gyro_gain: tuple[float, ...] = setting((1.0, 1.0, 1.0), "What the gyro reports of 1 rad/s.", lengths=(3,))
    imu_mounting: tuple[float, ...] = setting(
        (), "Quaternion from the IMU's frame to the camera's. Empty aligns them.", lengths=(0, 4)
    )
    gyro_cutoff: float = setting(0.0, "Of its second-order low-pass filter. 0 has none.", unit="Hz", low=0, high=1e4)
    gyro_step: float = setting(0.0, "Its rates are rounded to this.", unit="deg/s", low=0, high=10)
    gyro_noise_stated: bool = setting(True, "Off leaves the messages' covariance at zero.")
    imu_delay: float = setting(0.0, "Each sample is stamped and sent this late.", unit="s", low=0, high=5)
    imu_uptime: float = setting(
        0.0, "If set, the IMU stamps with its own clock, which reads this at the start.", unit="s", low=0, high=2e9
    )
    imu_clock_drift: float = setting(0.0, "How fast the IMU's clock gains.", unit="ppm", low=-1e4, high=1e4)
    imu_loss: float = setting(0.0, "The share of samples that are lost.", low=0, high=0.9)
    accelerometer_offset: float = setting(0.0, "Standard deviation of the constant bias.", unit="m/s^2", low=0, high=10)
    accelerometer_noise: float = setting(0.0, "Noise of each sample.", unit="m/s^2", low=0, high=10)
    accelerometer_scale_error: float = setting(0.0, "Standard deviation of each axis's scale.", low=0, high=0.5)
    accelerometer_misalignment: float = setting(
        0.0, "Standard deviation of each axis's tilt towards each other.", unit="deg", low=0, high=10
    )
    free_fall: bool = setting(False, "The accelerometer reports, but feels no weight, as in orbit.")
    camera_frame: str = setting("camera_optical_frame", "`frame_id` of the images, and of an aligned IMU.")

    faults: str = setting(
        "", "[What breaks, and when](simulation.md#faults), such as `imu_frozen at=3 for=2; image_torn`."
    )
    rig_file: str = setting("", "Render each head of this [rig file](rig.md#the-rig-file).")
    follow: bool = setting(False, "Ride on the body whose pose or odometry arrives on `pose`.")
    camera_to_body: tuple[float, ...] = setting(
        (-0.5, 0.5, -0.5, 0.5),
        "With `follow`: quaternion from the optical frame to the body's. The default looks along the body's x.",
        lengths=(4,),
    )
    publish_clock: bool = setting(False, "Start at time zero and publish `/clock`.")
    real_time_factor: float = setting(1.0, "With `publish_clock`: its speed. 0 pauses.", low=0, high=1000, live=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_time_ns(self.epoch)
        parse_faults(self.faults)
        check_quaternion("imu_mounting", self.imu_mounting)
        check_quaternion("camera_to_body", self.camera_to_body)
        if self.vibration_band[0] > self.vibration_band[1]:
            raise InputError(f"vibration_band is {list(self.vibration_band)}; give the lower frequency first")
        if (self.extinction or self.twinkle) and not self.site:
            raise InputError("extinction and twinkle need to know where up is; set site")
        if self.vehicle != "none" and not (self.site and abs(self.site[0]) <= _MOST_LATITUDE_DEG):
            raise InputError(f"the {self.vehicle} needs a start; set site, within {_MOST_LATITUDE_DEG} deg of latitude")
        if self.vehicle != "none" and (self.follow or self.free_fall or any(self.slew)):
            raise InputError(f"the {self.vehicle} has its own motion; leave out follow, free_fall and slew")
        if self.follow and self.publish_clock:
            raise InputError("follow and publish_clock are both set; the simulator that is followed owns the clock")
