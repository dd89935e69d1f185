"""A vehicle under way on the WGS 84 ellipsoid. Its x is ahead and its z up; the world is east-north-up around it."""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from ..sky.earth import EARTH_RAD_S
from ..support.arrays import Floats
from .settings import SimSettings

_EQUATOR_M, _ECCENTRICITY2 = 6_378_137.0, 6.69437999014e-3
_RAMP_SHARE = 0.1  # of a turn's time, in which a rate or a speed changes
_WAVES, _WAVE_PERIODS_S, _WAVE_SPREAD_RAD = 8, (4.0, 10.0), 0.5
_LEG_S, _KNOTS = 100.0, 1001  # the track is integrated a leg at a time
_MOST_LEGS_SKIPPED = 1000  # a longer step is a jump of the clock, in which the vehicle goes nowhere
_STEP_S = 1e-4


class Vehicle:
    def __init__(self, settings: SimSettings, rng: np.random.Generator) -> None:
        self._settings, self._height_m = settings, settings.site[2]
        self._leg_starts_rad = {0: np.radians(settings.site[:2])}
        self._legs: dict[int, CubicHermiteSpline] = {}
        self._wave_rad_s = 2 * np.pi / rng.uniform(*_WAVE_PERIODS_S, _WAVES)
        self._wave_phases = rng.uniform(0, 2 * np.pi, _WAVES)
        towards = rng.uniform(0, 2 * np.pi) + rng.normal(0, _WAVE_SPREAD_RAD, _WAVES)
        # Deep water moves in upright circles. The significant height is four times the RMS heave.
        circles = np.column_stack([1j * np.cos(towards), 1j * np.sin(towards), np.ones(_WAVES)])
        self._wave_circles_m = circles * settings.wave_height / 4 * math.sqrt(2 / _WAVES)

    def speed_m_s(self, times_s: Floats) -> Floats:
        """Along its heading, through the water or the air."""
        settings = self._settings
        stops = settings.vehicle == "rover" and settings.turn_angle
        return settings.speed * (1 - self._in_turn(times_s, 0)[0] if stops else np.ones(len(times_s)))

    def body_to_world(self, times_s: Floats) -> Rotation:
        """Without the rocking, which `Motion` adds."""
        heading_rad, rate_rad_s = self._heading(times_s)
        bank_rad = np.arctan(rate_rad_s * self._settings.speed / 9.81) * (self._settings.vehicle == "drone")
        return Rotation.from_euler("ZX", np.column_stack([np.pi / 2 - heading_rad, bank_rad]))

    def velocity_m_s(self, times_s: Floats) -> Floats:
        """Over the ground."""
        return self._steady_velocity_m_s(times_s) + self._waves(times_s, 1)

    def position(self, times_s: Floats) -> Floats:
        """(n, 3): latitude and longitude in degrees, and height in metres."""
        legs, angles = np.maximum(times_s // _LEG_S, 0), np.empty((len(times_s), 2))
        for leg in np.unique(legs):
            angles[legs == leg] = self._leg(int(leg))(times_s[legs == leg] - leg * _LEG_S)
        return displaced(
            np.column_stack([np.degrees(angles), np.full(len(angles), self._height_m)]), self._waves(times_s, 0)
        )

    def itrs_to_world(self, times_s: Floats) -> Rotation:
        latitude, longitude, _ = self.position(times_s).T
        return Rotation.from_euler("ZX", np.column_stack([longitude + 90, 90 - latitude]), degrees=True).inv()

    def specific_force_m_s2(self, times_s: Floats, arm_m: Floats, arm_m_s: Floats, arm_m_s2: Floats) -> Floats:
        """What an accelerometer feels at a point with this offset from the body's origin, and its derivatives."""
        position, velocity = self.position(times_s), self.velocity_m_s(times_s)
        latitude_rad, height_m = np.radians(position[:, 0]), position[:, 2] + arm_m[:, 2]
        acceleration = (self.velocity_m_s(times_s + _STEP_S) - self.velocity_m_s(times_s - _STEP_S)) / (2 * _STEP_S)
        pole = np.column_stack([0 * latitude_rad, np.cos(latitude_rad), np.sin(latitude_rad)])
        north_rad_s, east_rad_s = (velocity[:, 1::-1] / _metres_per_rad(latitude_rad, height_m)).T
        transport_rad_s = pole * east_rad_s[:, None] - np.outer(north_rad_s, [1, 0, 0])
        coriolis = np.cross(2 * EARTH_RAD_S * pole + transport_rad_s, velocity + arm_m_s)
        up = np.append(np.radians(self._settings.vertical_deflection) / 3600, 1)
        return np.asarray(acceleration + arm_m_s2 + coriolis + np.outer(_normal_gravity(latitude_rad, height_m), up))

    def _in_turn(self, times_s: Floats, margin: float) -> tuple[Floats, Floats]:
        """A level that rises smoothly to 1 in each turn, less this share of it at both ends; and the turns made."""
        settings = self._settings
        ramp_s, length_s = _RAMP_SHARE * settings.turn_time, (1 - 2 * margin) * settings.turn_time
        cycles, within_s = np.divmod(times_s, settings.straight_time + settings.turn_time)
        begun = (within_s - settings.straight_time - margin * settings.turn_time) / ramp_s
        (rise, risen), (fall, fallen) = _smooth_step(begun), _smooth_step(begun - length_s / ramp_s + 1)
        return rise - fall, cycles + (risen - fallen) * ramp_s / (length_s - ramp_s)

    def _heading(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Clockwise from north, and its rate."""
        settings, angle_rad = self._settings, math.radians(self._settings.turn_angle)
        if settings.vehicle != "rover" and not settings.straight_time:
            level, turns, share = np.ones(len(times_s)), times_s / settings.turn_time, 1.0
        else:
            margin = 2 * _RAMP_SHARE * (settings.vehicle == "rover")  # it brakes, and then rests as long
            (level, turns), share = self._in_turn(times_s, margin), 1 - 2 * margin - _RAMP_SHARE
        return math.radians(settings.heading) + angle_rad * turns, level * angle_rad / (share * settings.turn_time)

    def _steady_velocity_m_s(self, times_s: Floats) -> Floats:
        heading_rad = self._heading(times_s)[0]
        ahead = np.column_stack([np.sin(heading_rad), np.cos(heading_rad), 0 * heading_rad])
        return np.asarray(self.speed_m_s(times_s)[:, None] * ahead + (*self._settings.current, 0))

    def _waves(self, times_s: Floats, derivative: int) -> Floats:
        phasors = np.exp(1j * (times_s[:, None] * self._wave_rad_s + self._wave_phases))
        return np.asarray(((phasors * (1j * self._wave_rad_s) ** derivative) @ self._wave_circles_m).real)

    def _leg(self, leg: int) -> CubicHermiteSpline:
        """Latitude and longitude in radians, by the time since the leg began."""
        if leg not in self._legs:
            starts = self._leg_starts_rad
            known = max(one for one in starts if one <= leg)
            if leg - known > _MOST_LEGS_SKIPPED:
                starts[leg], known = starts[known], leg
            for one in range(known, leg + 1):
                track = self._integrated(one * _LEG_S, starts[one])
                starts[one + 1] = track(_LEG_S)
            self._legs = {one: kept for one, kept in self._legs.items() if abs(one - leg) == 1} | {leg: track}
        return self._legs[leg]

    def _integrated(self, start_s: float, start_rad: Floats) -> CubicHermiteSpline:
        """By Simpson's rule. The radii depend on the latitude, so a second pass takes that from the first."""
        times_s = np.linspace(0, _LEG_S, 2 * _KNOTS - 1)
        north_east_m_s = self._steady_velocity_m_s(start_s + times_s)[:, 1::-1]
        latitude_rad = np.full(len(times_s), start_rad[0])
        for _ in range(2):
            rates = north_east_m_s / _metres_per_rad(latitude_rad, self._height_m)
            steps = (rates[:-2:2] + 4 * rates[1::2] + rates[2::2]) * times_s[1] / 3
            track = CubicHermiteSpline(times_s[::2], np.cumsum(np.vstack([start_rad, steps]), axis=0), rates[::2])
            latitude_rad = track(times_s)[:, 0]
        return track


def displaced(positions: Floats, offsets_m: Floats) -> Floats:
    """Geodetic positions, moved a short way east, north and up."""
    angles_rad = offsets_m[:, 1::-1] / _metres_per_rad(np.radians(positions[:, 0]), positions[:, 2])
    moved = positions + np.column_stack([np.degrees(angles_rad), offsets_m[:, 2]])
    moved[:, 1] = (moved[:, 1] + 180) % 360 - 180
    return np.asarray(moved)


def _metres_per_rad(latitude_rad: Floats, height_m: Floats | float) -> Floats:
    """(n, 2): of latitude and of longitude."""
    squeeze = 1 - _ECCENTRICITY2 * np.sin(latitude_rad) ** 2
    meridian_m, normal_m = _EQUATOR_M * (1 - _ECCENTRICITY2) / squeeze**1.5, _EQUATOR_M / np.sqrt(squeeze)
    return np.column_stack([meridian_m + height_m, (normal_m + height_m) * np.cos(latitude_rad)])


def _normal_gravity(latitude_rad: Floats, height_m: Floats) -> Floats:
    """Somigliana's formula with the free-air gradient. It includes the centrifugal part."""
    sine2 = np.sin(latitude_rad) ** 2
    on_ellipsoid = 9.7803253359 * (1 + 0.00193185265 * sine2) / np.sqrt(1 - _ECCENTRICITY2 * sine2)
    return np.asarray(on_ellipsoid - 3.086e-6 * height_m)


def _smooth_step(x: Floats) -> tuple[Floats, Floats]:
    """From 0 to 1 as x goes from 0 to 1, with no jump in slope or curvature; and its integral."""
    within, phase = np.clip(x, 0, 1), 2 * np.pi * np.clip(x, 0, 1)
    integral = within**2 / 2 + (np.cos(phase) - 1) / (2 * np.pi) ** 2 + np.maximum(x - 1, 0)
    return within - np.sin(phase) / (2 * np.pi), integral
