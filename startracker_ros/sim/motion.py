"""How the simulated camera turns. Times are seconds from the start."""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from ..sky.earth import Site, icrs_to_itrs
from ..solution import matrix_of_ra_dec_roll
from ..support.arrays import Floats
from ..support.clock import unix_ns
from .settings import SimSettings
from .vehicle import Vehicle

_RANDOM_TONES = 100  # this many, of random phase, pass for band-limited Gaussian noise
_ROCKING_HZ = (0.15, 1.0)
_KEPT_POSES = 20_000
_ARM_STEP_S = 2e-4
_NORTH_TO_BOW = Rotation.from_euler("z", -90, degrees=True)


class Vibration:
    def __init__(self, settings: SimSettings, rng: np.random.Generator) -> None:
        tones = settings.vibration_tones
        count = tones + (_RANDOM_TONES if settings.vibration_random else 0)
        low_hz, high_hz = settings.vibration_band
        self._rad_s = 2 * np.pi * rng.uniform(low_hz, high_hz, (count, 3))
        self._phases = rng.uniform(0, 2 * np.pi, (count, 3))
        times = np.linspace(0, 20 / low_hz, 4000)[:, None, None]
        peak = np.linalg.norm(np.cos(self._rad_s[:tones] * times + self._phases[:tones]).sum(axis=1), axis=1).max()
        rates_deg_s = np.full((count, 3), settings.vibration_random * math.sqrt(2 / _RANDOM_TONES))
        rates_deg_s[:tones] = settings.vibration_peak / peak
        self._amplitudes_rad = np.radians(rates_deg_s) / self._rad_s
        if any(settings.rocking):
            rad_s, phases = 2 * np.pi * rng.uniform(*_ROCKING_HZ, (3, 3)), rng.uniform(0, 2 * np.pi, (3, 3))
            self._rad_s, self._phases = np.vstack([self._rad_s, rad_s]), np.vstack([self._phases, phases])
            self._amplitudes_rad = np.vstack([self._amplitudes_rad, np.radians(settings.rocking) / 3 / rad_s])

    def at(self, times_s: Floats) -> Rotation:
        waves = self._amplitudes_rad * np.sin(self._rad_s * times_s[:, None, None] + self._phases)
        return Rotation.from_rotvec(waves.sum(axis=1))


class Poses:
    """Another simulator's body, between its samples.

    Each stretch depends only on the poses next to it, so later ones never change what the gyro has reported.
    """

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._quaternions: list[Floats] = []

    def add(self, time_s: float, xyzw: Floats) -> None:
        if self._times_s and time_s <= self._times_s[-1]:
            return
        flip = self._quaternions and self._quaternions[-1] @ xyzw < 0
        self._times_s.append(time_s)
        self._quaternions.append((-xyzw if flip else xyzw) / np.linalg.norm(xyzw))
        if len(self._times_s) > 2 * _KEPT_POSES:
            del self._times_s[:_KEPT_POSES], self._quaternions[:_KEPT_POSES]

    @property
    def known_until_s(self) -> float:
        return self._times_s[-2] if len(self._times_s) > 2 else -math.inf

    def at(self, times_s: Floats) -> Rotation:
        first = min(max(bisect_left(self._times_s, times_s.min()) - 2, 0), len(self._times_s) - 3)
        span = slice(first, max(bisect_left(self._times_s, times_s.max()) + 2, first + 3))
        knots, values = np.array(self._times_s[span]), np.array(self._quaternions[span])
        spline = CubicHermiteSpline(knots, values, np.gradient(values, knots, axis=0))
        return Rotation.from_quat(spline(np.maximum(times_s, knots[0] - 1e-3)))


class Motion:
    """Camera to world, then world to ICRS. The world is east-north-up at the site, or ICRS itself without one."""

    def __init__(self, settings: SimSettings, start_ns: int, rng: np.random.Generator) -> None:
        self.site = settings.site_at(*settings.site) if settings.site else None
        self.poses = Poses() if settings.follow else None
        self._date_ns = unix_ns(start_ns, settings.epoch)
        self.vehicle = (
            None if settings.vehicle == "none" else Vehicle(settings, np.random.default_rng([settings.seed, 7]))
        )
        # From the camera's frame to the body that carries it, or else to the world at the start.
        self.mount = Rotation.from_quat(settings.camera_to_body) if settings.follow else self._pointed(settings, rng)
        if self.vehicle:
            self.mount = _NORTH_TO_BOW * self.mount
        self._slew_rad_s = np.radians(settings.slew)
        self._vibration = Vibration(settings, rng)

    def _pointed(self, settings: SimSettings, rng: np.random.Generator) -> Rotation:
        least_sine = 0.6 if self.site else -1  # well above the horizon
        drawn = rng.uniform(0, 360), math.degrees(math.asin(rng.uniform(least_sine, 1))), rng.uniform(0, 360)
        around, up, roll = settings.pointing or drawn
        return Rotation.from_matrix(matrix_of_ra_dec_roll(90 - around if self.site else around, up, roll))

    def camera_to_world(self, times_s: Floats) -> Rotation:
        own = self.mount * Rotation.from_rotvec(times_s[:, None] * self._slew_rad_s) * self._vibration.at(times_s)
        if self.vehicle:
            return self.vehicle.body_to_world(times_s) * own
        return self.poses.at(times_s) * own if self.poses else own

    def body_to_world(self, times_s: Floats) -> Rotation:
        """A vehicle rocks and vibrates as one with its camera."""
        return self.camera_to_world(times_s) * self.mount.inv()

    def site_at(self, time_s: float) -> Site | None:
        if not (self.site and self.vehicle):
            return self.site
        latitude_deg, longitude_deg, height_m = self.vehicle.position(np.array([time_s]))[0].tolist()
        return replace(self.site, latitude_deg=latitude_deg, longitude_deg=longitude_deg, height_m=height_m)

    def specific_force_m_s2(self, times_s: Floats, arm_m: tuple[float, ...]) -> Floats:
        """In the world's axes, at a point of the body."""
        if not self.vehicle:
            return np.array([0, 0, self.site.gravity_m_s2 if self.site else 0.0])
        before, now, after = (self.body_to_world(times_s + step * _ARM_STEP_S).apply(arm_m) for step in (-1, 0, 1))
        rate, acceleration = (after - before) / (2 * _ARM_STEP_S), (after - 2 * now + before) / _ARM_STEP_S**2
        return self.vehicle.specific_force_m_s2(times_s, now, rate, acceleration)

    def camera_to_icrs(self, times_s: Floats) -> Rotation:
        if not self.site:
            return self.camera_to_world(times_s)
        to_itrs = np.array([icrs_to_itrs(self._date_ns + round(time_s * 1e9)) for time_s in times_s])
        to_world = self.vehicle.itrs_to_world(times_s).as_matrix() if self.vehicle else self.site.itrs_to_enu
        return Rotation.from_matrix(to_world @ to_itrs).inv() * self.camera_to_world(times_s)


class Mounted(Motion):
    """A further camera, fixed to another."""

    def __init__(self, carrier: Motion, to_carrier: Floats) -> None:
        self.site, self.poses, self._date_ns = carrier.site, carrier.poses, carrier._date_ns
        self._carrier, self.to_carrier = carrier, Rotation.from_matrix(to_carrier)
        self.vehicle, self.mount = carrier.vehicle, carrier.mount * self.to_carrier

    def camera_to_world(self, times_s: Floats) -> Rotation:
        return self._carrier.camera_to_world(times_s) * self.to_carrier
