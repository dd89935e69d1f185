"""Settings of the simulated vehicle, its odometry and its GNSS receiver."""

from __future__ import annotations

from dataclasses import dataclass

from ..support.declare import Declared, setting


@dataclass(frozen=True, kw_only=True)
class VehicleSettings(Declared):
    vehicle: str = setting(
        "none",
        "What carries the camera away from `site`. A boat turns under way, a rover stops to turn, and a drone banks.",
        choices=("none", "boat", "rover", "drone"),
    )
    speed: float = setting(4.0, "Through the water or the air, or over the ground.", unit="m/s", low=0, high=300)
    heading: float = setting(0.0, "At the start, clockwise from north.", unit="deg", low=-360, high=360)
    straight_time: float = setting(30.0, "Before each turn. 0 circles.", unit="s", low=0, high=1e6)
    turn_time: float = setting(60.0, "Of each turn, with a rover's stop and start.", unit="s", low=1, high=1e6)
    turn_angle: float = setting(360.0, "Of each turn, to the right. 0 runs straight.", unit="deg", low=-3600, high=3600)
    current: tuple[float, ...] = setting(
        (0.0, 0.0), "Of the water or the air, to the east and north.", unit="m/s", low=-100, high=100, lengths=(2,)
    )
    wave_height: float = setting(0.0, "Significant height of the waves that carry it.", unit="m", low=0, high=20)
    vertical_deflection: tuple[float, ...] = setting(
        (0.0, 0.0),
        "Of the plumb line's zenith, to the east and north.",
        unit="arcsec",
        low=-600,
        high=600,
        lengths=(2,),
    )
    imu_position: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "The IMU's lever arm in `base_link`.", unit="m", low=-500, high=500, lengths=(3,)
    )

    odometry_rate: float = setting(5.0, "Messages a second on `odom`. 0 publishes none.", unit="Hz", low=0, high=1000)
    odometry_noise: float = setting(0.05, "Of each speed.", unit="m/s", low=0, high=100)
    wheel_slip: float = setting(0.0, "The mean share by which it reads too fast. It comes and goes.", low=-0.5, high=5)

    gnss_rate: float = setting(0.0, "Messages a second on `gps/fix`. 0 publishes none.", unit="Hz", low=0, high=100)
    gnss_noise: float = setting(2.0, "Of each fix, per axis.", unit="m", low=0, high=1e4)
    gnss_outage: tuple[float, ...] = setting(
        (), "Start and length of a time with no fixes.", unit="s", low=0, lengths=(0, 2)
    )
    gnss_spoof: tuple[float, ...] = setting(
        (),
        "False fixes: their start (s), the time that they take to move off (s), and how far east and north (m).",
        low=-1e6,
        high=1e6,
        lengths=(0, 4),
    )
