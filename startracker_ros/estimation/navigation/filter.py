"""The stellar-inertial filter. The stars give the attitude, so gravity's direction is the position.

An error of the position tilts gravity, and so adds a steady acceleration in the Earth's axes. The accelerometer's bias
adds one in the vehicle's. The vehicle's known motion shows their sum, and a turn tells them apart.

Vectors are in level axes, which are carried along with the vehicle and do not point north, so the poles are no trouble.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...kernels.geometry import matrix_of_rotvec
from ...sky.earth import EARTH_RAD_S, Site
from ...support.arrays import Floats
from ..kalman import Gaussian, Innovation, identity
from ..layout import Layout
from ..state import EYE, gain_covariance
from .settings import PositionSettings
from .strapdown import CELLS
from .vehicle import SWAY_S, Motion, Speed

EARTH_M = 6_371_000.0
_DEFLECTION_M, _DEFLECTION_REACH_M = 150.0, 20_000.0  # it is typically 5", and another after so many metres
_UNKNOWN_M_S, _CLIMB_M_S = 20.0, 0.5
_SPEED_CHANGE_S = 10.0  # with no log, the speed may change by as much as the sway in this time
_LOGGED_SHARE, _CURRENT_SHARE = 0.005, 0.03  # of that, what a log misses and what the current changes by
_UNNOTICED_SHARE = 0.05  # of a log's noise, by which the speed may walk in a stride without its showing
_SIDESLIP = 0.05  # of a change of speed
_LOG_SHARE, _LOG_M_S, _LOG_CHI2 = 0.004, 0.004, 9.0  # what a sound log misses, and the test of that
_WIND_SHARE = 0.3  # a fast vehicle is in the air, whose current may be this share of its speed
_TURNING_RAD = 3e-4  # in a stride; a slower turn gives no lever arm a speed that matters
_NONLINEAR_S = 10.0  # for which an error of linearisation stays the same
_STILL_M, _STILL_WALK_M_S = 3e-4, 1e-4  # what is left to a vehicle at rest

NAVIGATION = Layout()
# In metres from the origin of the level axes, and in m/s.
POSITION, VELOCITY = NAVIGATION.vector(2, EARTH_M / 2), NAVIGATION.vector(3, 0.0)
# The accelerometer reads the force + BIAS + GAIN x (the force - the first force). So BIAS is its whole error as it
# first stood, and GAIN, row by row, holds its scales and its alignment.
BIAS, GAIN = NAVIGATION.vector(3, 0.0), NAVIGATION.vector(9, gain_covariance(0.003, 0.003, 0.005, 0.002))
# The velocity that turns with the heading and that the log misses, and that of the water or the air.
OWN, CURRENT = NAVIGATION.vector(3, 0.0), NAVIGATION.vector(2, 1.0)
# The share by which the log reads too slow. It may be in the wrong unit, or reversed.
SLIP = NAVIGATION.scalar(1.0, walk=2e-4)
# In metres and the IMU's axes: its place from the point that the vehicle turns about, beyond what TF says.
ARM = NAVIGATION.vector(3, 2.0)
# In metres: the IMU's place less that on the steady track, which is zero but for the tossing.
TOSS = NAVIGATION.vector(3, 0.0)
# Gravity's anomaly in m/s^2, which includes an unknown height's, and its deflection as a shift of the position.
ANOMALY, DEFLECTION = NAVIGATION.scalar(0.005), NAVIGATION.vector(2, _DEFLECTION_M)
# In seconds: how far the clock is behind.
CLOCK = NAVIGATION.scalar(0.0)
_ERRORS, _SIZE = slice(BIAS.start, GAIN.stop), NAVIGATION.size
_ROWS = identity(_SIZE)
# Over a stride, the weights of each cell's acceleration in the last velocity and in the mean one.
_WEIGHTS = np.array([np.ones(CELLS), 1 - (np.arange(CELLS) + 0.5) / CELLS]) / CELLS


@dataclass(frozen=True)
class Reckoning(Gaussian):
    itrs_to_level: Floats
    first_force_m_s2: Floats
    transition: Floats  # since the smoother last looked
    fastest_m_s: float = 0.0

    @classmethod
    def start(cls, settings: PositionSettings, up_itrs: Floats, force_m_s2: Floats, bias_m_s2: float) -> Reckoning:
        prior = NAVIGATION.prior().reset(BIAS, 0, bias_m_s2**2).reset(CLOCK, 0, settings.clock_sigma**2)
        return cls(prior.mean, prior.covariance, site_below(up_itrs).itrs_to_enu, force_m_s2, _ROWS)

    @cached_property
    def site(self) -> Site:
        return site_below(self.itrs_to_level[2])

    @property
    def position_m2(self) -> Floats:
        return self.covariance[POSITION, POSITION]

    def resumed(self, motion: Motion, lost_s: float) -> Reckoning:
        """Before a stride that does not follow on the last one."""
        transition, noise = _ROWS.copy(), np.zeros(_SIZE)
        transition[VELOCITY], transition[TOSS] = _ROWS[OWN], 0
        transition[VELOCITY.start : VELOCITY.start + 2] += _ROWS[CURRENT]
        turning = np.abs(motion.stride.imu_to_itrs[-1] - motion.stride.imu_to_itrs[0]).max() > _TURNING_RAD
        noise[VELOCITY] = _UNKNOWN_M_S**2 if motion.speed or turning else motion.sway_m_s**2
        noise[TOSS] = _toss_m2(motion)
        noise[POSITION] = (lost_s * (_UNKNOWN_M_S + self.fastest_m_s)) ** 2
        return self.with_any_speed()._stepped(transition, np.diag(noise))

    def with_any_speed(self) -> Reckoning:
        return self.inflated(OWN, np.diag([_UNKNOWN_M_S, _UNKNOWN_M_S, _CLIMB_M_S]) ** 2)

    def advanced(self, motion: Motion, arm_m: Floats, height_m: float, bias_m2_s4: float) -> Reckoning:
        """Over a stride, in which the bias has walked by this variance."""
        stride, level, length_s = motion.stride, self.itrs_to_level, motion.stride.length_s
        attitudes = level @ (stride.imu_to_itrs[1:] + stride.imu_to_itrs[:-1]) / 2
        gravity_m_s2 = replace(self.site, height_m=height_m).gravity_m_s2
        # Each is an affine function of the state, with the constant as its last column.
        last, mean = np.eye(3, _SIZE + 1, VELOCITY.start) + length_s * self._pushes(motion, attitudes, gravity_m_s2)
        step, (cosine, sine) = np.eye(_SIZE, _SIZE + 1), _phasor(motion.headings_rad[-1:])
        step[VELOCITY], step[OWN, OWN][:2, :2] = last, [[cosine, -sine], [sine, cosine]]
        step[POSITION] += length_s * mean[:2]
        step[TOSS] += length_s * (mean - self._steady_velocity(motion, attitudes, arm_m))
        speed_m_s = math.hypot(*self.mean[VELOCITY])
        kept = math.exp(-speed_m_s * length_s / _DEFLECTION_REACH_M)
        step[DEFLECTION] *= kept
        # The tilt of gravity is linear only while it is small.
        tilt_rad2 = min(self.position_m2.trace() / EARTH_M**2, self.covariance[BIAS, BIAS].trace() / gravity_m_s2**2)
        noise = _noise(motion, gravity_m_s2, (gravity_m_s2 * tilt_rad2) ** 2 * _NONLINEAR_S)
        state = self._loosened(motion).inflated(BIAS, bias_m2_s4)._stepped(step[:, :_SIZE], noise)
        state = replace(state, mean=state.mean + step[:, _SIZE]).inflated(DEFLECTION, (1 - kept**2) * _DEFLECTION_M**2)
        return NAVIGATION.aged(state, length_s)

    def on_track(self, motion: Motion) -> Innovation:
        return self.innovation(-self.mean[TOSS], _ROWS[TOSS], EYE * _toss_m2(motion))

    def at(self, up_itrs: Floats, variance_m2: float, ago_s: float = 0.0) -> Innovation:
        """Of a place where the vehicle was so long ago."""
        x, y, z = (self.itrs_to_level @ up_itrs).tolist()
        offset_m = np.array([x + 1e-15, y]) * EARTH_M * math.atan2(math.hypot(x, y), z) / math.hypot(x + 1e-15, y)
        jacobian = _ROWS[POSITION] - ago_s * _ROWS[VELOCITY][:2]
        return self.innovation(offset_m - jacobian @ self.mean, jacobian, variance_m2 * identity(2))

    def trusting(self, speed: Speed | None) -> Reckoning:
        """As if the log were known to be nearly right, unless the turns have shown that it is not.

        The filter itself takes the log loosely, so a wrong one cannot lead it astray, and the covariance stays its.
        """
        if not speed or speed.is_frozen or not speed.is_oriented:
            return self
        missed_m_s = _LOG_SHARE * math.hypot(*speed.held_m_s) + _LOG_M_S
        jacobian, sigmas = np.vstack([_ROWS[OWN][:2], _ROWS[SLIP]]), np.array([missed_m_s, missed_m_s, _LOG_SHARE])
        innovation = self.innovation(-jacobian @ self.mean, jacobian, np.diag(sigmas**2))
        return replace(self, mean=self.updated(innovation).mean) if innovation.chi2 < _LOG_CHI2 else self

    def centred(self) -> Reckoning:
        """With the level axes moved to the position."""
        return replace(self.with_mean(POSITION, 0), itrs_to_level=moved(self.itrs_to_level, self.mean[POSITION]))

    def _stepped(self, transition: Floats, noise: Floats) -> Reckoning:
        return replace(self.predicted(transition, noise), transition=transition @ self.transition)

    def _pushes(self, motion: Motion, attitudes: Floats, gravity_m_s2: float) -> Floats:
        """(2, 3, size + 1): the acceleration over the ground, under each of `_WEIGHTS`."""
        forces, pole = motion.stride.forces_m_s2, self.itrs_to_level[:, 2]
        changes = (attitudes[..., None] * (forces - self.first_force_m_s2)[:, None, None]).reshape(CELLS, 3, 9)
        cells = np.concatenate([-attitudes, -changes, attitudes @ forces[..., None]], axis=2)
        felt = (_WEIGHTS @ cells.reshape(CELLS, -1)).reshape(2, 3, -1)
        rest, tilt = np.zeros((3, _SIZE + 1)), gravity_m_s2 / EARTH_M
        rest[:2, POSITION] = rest[:2, DEFLECTION] = -tilt * identity(2)
        rest[:2, CLOCK] = -gravity_m_s2 * EARTH_RAD_S * np.array([pole[1], -pole[0]])
        rest[2, ANOMALY], rest[2, _SIZE] = -1, -gravity_m_s2
        # Coriolis's acceleration, and that of following the Earth's curve.
        along_x, along_y, _ = self.mean[VELOCITY] / EARTH_M
        x, y, z = 2 * EARTH_RAD_S * pole + (-along_y, along_x, 0)
        midway = tilt * motion.stride.length_s / 2
        rest[:, VELOCITY] = [[-midway, z, -y], [-z, -midway, x], [y, -x, 0]]
        pushes = _WEIGHTS.sum(axis=1)[:, None, None] * rest
        pushes[..., _ERRORS], pushes[..., _SIZE] = felt[..., :-1], pushes[..., _SIZE] + felt[..., -1]
        return np.asarray(pushes)

    def _steady_velocity(self, motion: Motion, attitudes: Floats, arm_m: Floats) -> Floats:
        """(3, size + 1): the IMU's mean velocity over a stride, if it were not tossed."""
        stride, velocity = motion.stride, np.zeros((3, _SIZE + 1))
        cosine, sine = _phasor((motion.headings_rad[1:] + motion.headings_rad[:-1]) / 2)
        velocity[:, OWN], velocity[:2, CURRENT] = [[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]], identity(2)
        velocity[:, ARM] = self.itrs_to_level @ (stride.imu_to_itrs[-1] - stride.imu_to_itrs[0]) / stride.length_s
        velocity[:, _SIZE] = velocity[:, ARM] @ arm_m
        if motion.speed and motion.speed.is_oriented:
            # A hull pitches without climbing, which must not pass for evidence against the log.
            velocity[:2, SLIP] = attitudes.mean(axis=0)[:2] @ motion.speed.held_m_s
            velocity[:, _SIZE] += (attitudes @ motion.speed.cells_m_s[..., None]).mean(axis=0)[:, 0]
        return velocity

    def _loosened(self, motion: Motion) -> Reckoning:
        """By what the vehicle's velocity and the current may have changed."""
        speed, free_m2_s2 = motion.speed, motion.sway_m_s**2 * motion.stride.length_s / _SPEED_CHANGE_S
        own_m2_s2 = free_m2_s2 * (_LOGGED_SHARE**2 if speed and not speed.is_frozen else 1)
        own_m2_s2 += _STILL_WALK_M_S**2
        if speed and speed.is_oriented:
            own_m2_s2 += (_SIDESLIP * speed.change_m_s) ** 2
        elif speed:  # a change shows only once it is clear of the noise
            own_m2_s2 += (2 * speed.change_m_s) ** 2 + _UNNOTICED_SHARE**2 * speed.variance_m2_s2
        known = self.mean[OWN] * (self.sigma(OWN.start) < 1)
        fastest_m_s = max(self.fastest_m_s, math.hypot(*(speed.held_m_s if speed else known)))
        current_m2_s2 = _CURRENT_SHARE**2 * free_m2_s2 + _WIND_SHARE**2 * (fastest_m_s**2 - self.fastest_m_s**2)
        return replace(self.inflated(OWN, own_m2_s2).inflated(CURRENT, current_m2_s2), fastest_m_s=fastest_m_s)


def site_below(up_itrs: Floats) -> Site:
    x, y, z = up_itrs.tolist()
    return Site(math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x)))


def moved(itrs_to_level: Floats, offset_m: Floats) -> Floats:
    """Level axes, carried along a great circle."""
    return matrix_of_rotvec((offset_m[1] / EARTH_M, -offset_m[0] / EARTH_M, 0.0)) @ itrs_to_level


def _phasor(angles_rad: Floats) -> tuple[float, float]:
    return float(np.cos(angles_rad).mean()), float(np.sin(angles_rad).mean())


def _toss_m2(motion: Motion) -> float:
    return (SWAY_S * motion.sway_m_s) ** 2 + _STILL_M**2


def _noise(motion: Motion, gravity_m_s2: float, more_m2_s3: float) -> Floats:
    """Of the accelerometer, of the attitude and of the log, over a stride."""
    stride, length_s, noise = motion.stride, motion.stride.length_s, np.zeros((_SIZE, _SIZE))
    tilt_m2_s3 = gravity_m_s2**2 * stride.attitude_rad2 * stride.attitude_s
    speed_m2_s2 = EYE * length_s * (stride.force_m2_s3 + tilt_m2_s3 + more_m2_s3)
    noise[VELOCITY, VELOCITY], noise[TOSS, TOSS] = speed_m2_s2, speed_m2_s2 * length_s**2 / 3
    noise[VELOCITY, TOSS] = noise[TOSS, VELOCITY] = speed_m2_s2 * length_s / 2
    noise[TOSS, TOSS] += EYE * (motion.speed.variance_m2_s2 * length_s**2 if motion.speed else 0)
    return noise
