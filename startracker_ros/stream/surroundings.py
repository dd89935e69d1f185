"""Where the camera is, how it moves and which air it looks through, from the settings, the topics and gravity."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..estimation.air.refraction import STANDARD_RAD, Expected, Refraction, sees_the_sky
from ..estimation.air.vertical import GRAVITY_M_S2, Up, Vertical
from ..estimation.navigation.position import Height, known_height
from ..estimation.navigation.samples import Samples
from ..formats.messages.read import ImuReading
from ..kernels.values import FittedPose, Lens
from ..sky.earth import Site
from ..sky.observer import Observer
from ..solution import Solution
from ..support.arrays import Floats
from ..support.clock import unix_ns
from .settings import StreamSettings

_KEPT_SAMPLES = 16_000
_AROUND_NS = 50_000_000  # of accelerometer samples on each side of a frame
_WEIGHTLESS_M_S2 = 0.5  # more than any bias, and less than gravity reads in units of g
_LEAST_GRAVITY, _MOST_GRAVITY = 0.5, 2.0  # of the Earth's; a vehicle is seldom outside these
# The air is weighed at each of the first frames, then at these intervals, and whenever the camera has swung far.
_FIRST_LOOKS, _EARLY_LOOKS, _EARLY_NS, _LATE_NS = 4, 20, 490_000_000, 1_990_000_000
_SWUNG = math.cos(0.15)
_SILENT_NS = 30 * 10**9  # for so long, the last up outlives its accelerometer
_SITE_SIGMA_RAD = 3e-4  # four seconds of the clock
_WRONG_SITE_RAD = math.radians(3)
_STATED_SIGMA, _WEATHER_SIGMA, _HEIGHT_SIGMA = 0.015, 0.03, 0.06  # of the air's strength, as less is known of it
_APPARENT = "so the attitude is to the sky as it appears"


class Imu(NamedTuple):
    """What the estimator knows of the IMU at a frame."""

    offset_ns: int  # its stamp minus the camera's
    to_camera: Floats | None  # the rotation; None while it is unknown
    sigma_rad: float  # of that
    shear_s: float  # how much of a rolling shutter's readout the fit may have missed


class Surroundings:
    def __init__(self, settings: StreamSettings) -> None:
        self._received_site: tuple[float, float, float] | None = None
        self.received_height: Height | None = None
        self._velocity_m_s: tuple[float, ...] = ()
        self.configure(settings)
        self.reset()

    def configure(self, settings: StreamSettings) -> None:
        place = settings.site or self._received_site
        self._settings, self._looks = settings, 0
        self.site: Site | None = settings.site_at(*place) if place else None

    def reset(self) -> None:
        self.samples, self.refraction, self._vertical = Samples(_KEPT_SAMPLES), Refraction(), Vertical()
        self.air_note, self.air_caution = f"up is unknown, {_APPARENT}", ""
        self._looks, self._looked_ns, self._boresight = 0, 0, np.zeros(3)
        self._up: tuple[int, Up] | None = None

    def add_imu(self, reading: ImuReading) -> None:
        force = reading.acceleration_m_s2
        if force and 0 < abs(force[0]) + abs(force[1]) + abs(force[2]) < 1e6:
            self.samples.add(reading.stamp_ns, force + (reading.rate_rad_s or (math.nan,) * 3))

    def add_site(self, fix: Any) -> bool:
        """Returns whether the NavSatFix holds a place."""
        if not (fix.status.status >= 0 and abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360):
            return False
        if -1e3 < fix.altitude < 1e5:
            variance_m2 = float(fix.position_covariance[8])  # 0 if unknown
            known = 0 < variance_m2 < math.inf
            self.received_height = Height(fix.altitude, variance_m2) if known else Height(fix.altitude)
        height_m = self.received_height.metres if self.received_height else 0.0
        self._received_site = fix.latitude, fix.longitude, height_m
        self.site = self._settings.site_at(*(self._settings.site or self._received_site))
        return True

    def add_velocity(self, twist: Any) -> None:
        velocity = twist.twist.linear.x, twist.twist.linear.y, twist.twist.linear.z
        if not math.hypot(*velocity) < 2e6:
            raise ValueError("the orbital velocity is not finite, or absurd; publish m/s")
        self._velocity_m_s = velocity

    def observer(self, stamp_ns: int) -> Observer | None:
        """For the next frame."""
        observer = Observer()
        if self.site:
            at_site = self.site.observer(unix_ns(stamp_ns, self._settings.epoch))
            observer = Observer(at_site.velocity_km_s)
            if not self._looked_ns:
                self.refraction.start(stamp_ns, np.array(at_site.zenith_icrs), self._expected().strength)
        if velocity := self._velocity_m_s or self._settings.orbital_velocity:
            x, y, z = (part / 1e3 for part in velocity)
            observer = replace(observer, velocity_km_s=(x, y, z))
        return self.refraction.observer(observer)

    def is_due(self, stamp_ns: int, matrix: Floats) -> bool:
        """Whether this frame should be shown to `weigh_air`, which costs too much for each frame of a video."""
        if not (self.samples or self.site):
            return False
        wait_ns = 0 if self._looks < _FIRST_LOOKS else _EARLY_NS if self._looks < _EARLY_LOOKS else _LATE_NS
        return abs(stamp_ns - self._looked_ns) >= wait_ns or float(matrix[:, 2] @ self._boresight) < _SWUNG

    def weigh_air(
        self, stamp_ns: int, solution: Solution, pose: FittedPose | None, stated: Lens | None, imu: Imu
    ) -> Floats:
        """Returns the rotation vector by which the frame's attitude changes with the refraction that now applies."""
        assert solution.matrix_camera_to_icrs is not None
        self._looks, self._looked_ns = self._looks + 1, stamp_ns
        self._boresight, refraction, self.air_caution = solution.matrix_camera_to_icrs[:, 2], self.refraction, ""
        at_ns = stamp_ns + imu.offset_ns
        half_ns = max(min(self.samples.newest_ns - at_ns, _AROUND_NS), _AROUND_NS // 4) if self.samples else 0
        near = self.samples.between(at_ns - half_ns, at_ns + half_ns)[1]
        sample = near.mean(axis=0) if len(near) else None
        falls = sample is not None and math.hypot(*sample[:3]) < _WEIGHTLESS_M_S2
        if not self._settings.pressure or (falls and not (self.site or self._remembered(stamp_ns))):
            self.air_note = "none, in free fall" if self._settings.pressure else "none, as pressure is 0"
            return refraction.stop(solution, in_air=False)
        up, source = self._by_gravity(stamp_ns, solution, sample, imu), "gravity"
        if self.site:
            zenith = np.array(self.site.observer(unix_ns(stamp_ns, self._settings.epoch)).zenith_icrs)
            by_site = Up(zenith, _SITE_SIGMA_RAD, _SITE_SIGMA_RAD)
            other = by_site if isinstance(up, str) else up
            apart_rad = math.dist(zenith, other.direction_icrs) - _WRONG_SITE_RAD
            if not sees_the_sky(solution, zenith) or apart_rad > 3 * other.worst_sigma_rad:
                self.air_caution = "up is not where the site and the date put it; check site, gps/fix and the clock"
            elif apart_rad < 3 * other.sigma_rad:
                up, source = by_site, "the site"
        if isinstance(up, str):
            self.air_note, self._looks = f"{up}, {_APPARENT}", min(self._looks, _FIRST_LOOKS)
            return refraction.stop(solution, in_air=True)
        rate_rad_s = math.hypot(*np.nan_to_num(sample[3:])) if sample is not None else 0.0
        turn = refraction.learn(stamp_ns, solution, pose, stated, up, self._expected(), rate_rad_s * imu.shear_s)
        self.air_note = (
            f"{refraction.strength:.2f} +- {refraction.strength_sigma:.2f} of standard, with up from {source}"
        )
        if refraction.strength + 3 * refraction.strength_sigma < self._expected().strength / 4:
            self.air_note = "none, as the stars show no refraction; in a simulator, set pressure to 0"
        return turn

    def _by_gravity(self, stamp_ns: int, solution: Solution, sample: Floats | None, imu: Imu) -> Up | str:
        """A text says why up is unknown."""
        if imu.to_camera is None:
            self._vertical, self._up = Vertical(), None
            return "the IMU's mounting is unknown, or in doubt"
        if sample is None:
            return self._remembered(stamp_ns) or "the accelerometer is silent"
        if not _LEAST_GRAVITY < (force_m_s2 := math.hypot(*sample[:3])) / GRAVITY_M_S2 < _MOST_GRAVITY:
            return self._remembered(stamp_ns) or f"the accelerometer reads {force_m_s2:.1f} where gravity is 9.8 m/s^2"
        assert solution.matrix_camera_to_icrs is not None
        force = solution.matrix_camera_to_icrs @ imu.to_camera @ sample[:3]
        sigma_rad = math.hypot(imu.sigma_rad, self._settings.accelerometer_bias / GRAVITY_M_S2)
        if not sees_the_sky(solution, force / force_m_s2):
            return self._remembered(stamp_ns) or "the accelerometer's sign or mounting puts the stars under the ground"
        self._up = stamp_ns, self._vertical.add(stamp_ns, force, sigma_rad)
        return self._up[1]

    def _remembered(self, stamp_ns: int) -> Up | None:
        return self._up[1] if self._up and abs(stamp_ns - self._up[0]) < _SILENT_NS else None

    def _expected(self) -> Expected:
        settings = self._settings
        air = settings.site_at(0, 0, known_height(settings, self.received_height).metres)
        has_height = settings.height or settings.site or self.received_height
        sigma = _STATED_SIGMA if settings.pressure >= 0 else _WEATHER_SIGMA if has_height else _HEIGHT_SIGMA
        strength = air.refraction_rad[0] / STANDARD_RAD[0]
        return Expected(strength, sigma * strength + 1e-6, bool(self.site) or settings.pressure >= 0)
