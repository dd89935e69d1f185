"""The mathematics of a rig's filter: an error-state Kalman filter on the attitude, the gyro and each head's seat.

The rig's frame is the first head's as it was first seen. In it, a rate is `gain` x the gyro's sample, less the bias.
The true attitude is `matrix_to_icrs` x exp(ANGLE), and a head's true mount is exp(its variables) x `mounts[head]`.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import numpy as np

from ...estimation.buffer import GAP_PERIODS, GyroBuffer
from ...estimation.noise import Noise
from ...estimation.variables import ANGLE, BIAS, EYE, GAIN, gain_covariance
from ...kernels.geometry import inverse_of_covariance, matrix_of_rotvec, rotvec_of_matrix
from ...solution import ARCSEC_RAD
from ...support.arrays import Floats
from .head import Clock, HeadResult
from .settings import FusionSettings

_SEAT, _SEATS_AT = (
    8,
    GAIN.stop,
)  # a head's variables: mount (3), clock offset, drift, and field error (3)
# Part of a frame's error stays while the same stars are in view, as that of a star with a faint neighbour. So it does
# not average out. It is this share of the frame's sigma, and fades with the rig's turn and with time.
_FIELD_SHARE, _FIELD_RAD, _FIELD_S = 0.15, 0.5, 600.0
_OFFSETS, _DRIFTS = slice(_SEATS_AT + 3, None, _SEAT), slice(_SEATS_AT + 4, None, _SEAT)
_GAIN_COVARIANCE = gain_covariance(math.radians(2), 0.01, 0.015, 0.005)  # about what a head says of it
_GAIN_WALK, _OFFSET_WALK_S, _DRIFT_WALK = 3e-6, 1e-6, 1e-7  # for each square root of a second
_LEAST_OFFSET_SIGMA_S, _LEAST_DRIFT_SIGMA = 2e-5, 1e-6
_CLOCK_SIGMAS, _SHARPER = 5.0, 3.0  # a head's word on its clock is taken anew if it is this far off, or this much surer
_LONGEST_GAP_S, _UNSEEN_RAD_S2 = 1.0, math.radians(10)  # how fast the rate may change while the gyro is silent
_LOST_PERIODS, _SPLINE_SHARE = 1.6, 0.25  # across a short gap the spline misses this share of the rate's largest step
_MOST_SHARED = 0.75  # of a frame's least variance: the rest is surely its own


def mount_at(head: int) -> slice:
    return slice(_SEATS_AT + _SEAT * head, _SEATS_AT + _SEAT * head + 3)


def offset_at(head: int) -> int:
    return _SEATS_AT + _SEAT * head + 3


def _field_at(head: int) -> slice:
    return slice(offset_at(head) + 2, offset_at(head) + 5)


@dataclass(frozen=True)
class Carry:
    """The gyro's turn from a belief's time to another."""

    turn: Floats
    slopes: Floats  # of the attitude at the end, by the variables up to GAIN
    noise_rad2: float
    rate_rad_s: Floats  # at the end, as far as it is clear of the noise


@dataclass(frozen=True)
class Miss:
    """A head's attitude of the rig less the foretold one, about the rig's axes."""

    rad: Floats
    covariance: Floats  # expected of it
    slopes: Floats
    noise: Floats

    def chi2(self, other: Miss | None = None) -> float:
        """How badly it fits the filter, or else the attitude that another miss points to."""
        apart = self.rad - other.rad if other else self.rad
        return float(apart @ inverse_of_covariance(self.covariance + (other.noise if other else 0)) @ apart)


class RigBelief:
    def __init__(self, settings: FusionSettings, heads: int) -> None:
        size = _SEATS_AT + _SEAT * heads
        self.imu_ns = 0
        self.matrix_to_icrs: Floats | None = None
        self.gain: Floats = EYE
        self.mean: Floats = np.zeros(size)
        self.covariance: Floats = np.zeros((size, size))
        self.mounts: list[Floats | None] = [None] * heads
        self.clocks_ns: list[int | None] = [None] * heads  # to which the offsets' variables add
        self.noise = Noise(settings.gyro_noise)
        self.rate_rad_s: Floats = np.zeros(3)
        self._bias_rad2_s2, self._identity = math.radians(settings.gyro_bias) ** 2, np.eye(size, dtype=float)
        self._fields = np.ravel([np.arange(size)[_field_at(head)] for head in range(heads)])
        self.covariance[self._fields, self._fields] = 1
        self._walks: Floats = np.zeros(size)
        self._walks[_SEATS_AT + _SEAT :] = (settings.mount_walk * ARCSEC_RAD / 60) ** 2
        self._walks[BIAS] = (math.radians(settings.gyro_bias_walk) / 3600 / 60) ** 2
        self._walks[GAIN], self._walks[_OFFSETS] = _GAIN_WALK**2, _OFFSET_WALK_S**2
        self._walks[_DRIFTS], self._walks[self._fields] = _DRIFT_WALK**2, 0

    def copy(self) -> RigBelief:
        other = copy.copy(self)
        other.mean, other.covariance, other.noise = self.mean.copy(), self.covariance.copy(), copy.copy(self.noise)
        other.mounts, other.clocks_ns = list(self.mounts), list(self.clocks_ns)
        return other

    def mount(self, head: int) -> Floats | None:
        """From the head's frame to the rig's."""
        start = self.mounts[head]
        return None if start is None else matrix_of_rotvec(self.mean[mount_at(head)]) @ start

    def offset_ns(self, head: int, stamp_ns: int | None = None) -> int | None:
        """The IMU's stamp minus the head's: at one of the head's stamps, or else at the belief's time."""
        if (clock_ns := self.clocks_ns[head]) is None:
            return None
        offset_s, drift = self.mean[offset_at(head) : offset_at(head) + 2].tolist()
        ahead_ns = 0 if stamp_ns is None else stamp_ns + clock_ns - self.imu_ns
        return clock_ns + round(offset_s * 1e9 + drift * ahead_ns)

    def forget(self, where: slice, values: Floats | float, covariance: Floats) -> None:
        self.covariance[where], self.covariance[:, where] = 0, 0
        self.mean[where], self.covariance[where, where] = values, covariance

    def seat(self, head: int, mount: Floats, sigma_rad: float) -> None:
        self.mounts[head] = mount
        self.forget(mount_at(head), 0, EYE * sigma_rad**2)

    def take_clock(self, head: int, stamp_ns: int, told: Clock) -> None:
        """A head has used the same frames, so its word is only a start, and counts as half as sure as it says."""
        at, sigma_s = offset_at(head), max(2 * told.offset_sigma_s, _LEAST_OFFSET_SIGMA_S)
        if (offset_ns := self.offset_ns(head, stamp_ns)) is not None:
            own_s = math.sqrt(self.covariance[at, at])
            agrees = abs(offset_ns - told.offset_ns) * 1e-9 < _CLOCK_SIGMAS * math.hypot(own_s, sigma_s)
            if agrees and own_s < _SHARPER * sigma_s:
                return
        self.clocks_ns[head] = told.offset_ns
        before_s = (stamp_ns + told.offset_ns - self.imu_ns) * 1e-9
        sigmas = np.array([sigma_s, max(2 * told.drift_sigma, _LEAST_DRIFT_SIGMA)])
        self.forget(slice(at, at + 2), np.array([-told.drift * before_s, told.drift]), np.diag(sigmas**2))

    def take_gyro(self, mount: Floats, result: HeadResult) -> None:
        self.gain = mount @ result.imu_to_camera
        self.forget(GAIN, 0, _GAIN_COVARIANCE)
        self.forget(BIAS, mount @ result.bias_rad_s, EYE * self._bias_rad2_s2)

    def carry(self, gyro: GyroBuffer, period_s: float, imu_ns: int) -> Carry | None:
        """None if the gyro was silent for too long."""
        dt, bias, walk_rad2_s = (imu_ns - self.imu_ns) * 1e-9, self.mean[BIAS], self.noise.rad2_s
        spline = gyro.spline(self.gain, bias, self.imu_ns, 0, dt)
        noise_rad2 = walk_rad2_s * abs(dt) + self._walks[BIAS.start] * abs(dt) ** 3 / 3
        if dt > period_s and (bridged := gyro.bridge_variance(self.imu_ns, imu_ns)):
            noise_rad2 += bridged * self.scale2
        if (gap_s := spline.longest_gap_s) > _LONGEST_GAP_S:
            return None
        if gap_s > GAP_PERIODS * period_s:
            noise_rad2 += (min(gap_s, abs(dt)) * (spline.largest_jump_rad_s + _UNSEEN_RAD_S2 * gap_s)) ** 2
        elif gap_s > _LOST_PERIODS * period_s:
            noise_rad2 += (_SPLINE_SHARE * min(gap_s - period_s, abs(dt)) * spline.largest_jump_rad_s) ** 2
        turn, slopes = spline.turned(0, dt), np.zeros((3, _SEATS_AT))
        per_rate = turn.matrix.T @ turn.integral_s
        slopes[:, ANGLE], slopes[:, BIAS] = turn.matrix.T, -per_rate
        if dt:
            mean_rate = _clear(rotvec_of_matrix(turn.matrix) / dt, walk_rad2_s / max(abs(dt), period_s)) + bias
            slopes[:, GAIN] = (per_rate[:, :, None] * mean_rate).reshape(3, 9)
        return Carry(turn.matrix, slopes, noise_rad2, _clear(spline.rates(dt, 0, 1)[0], walk_rad2_s / period_s))

    @property
    def scale2(self) -> float:
        """The square of rad/s for each unit of the gyro's samples."""
        return float(np.square(self.gain).sum()) / 3

    def advance(self, carry: Carry | None, imu_ns: int) -> None:
        """Without a carry, the attitude is lost and the rest only ages."""
        dt, transition = (imu_ns - self.imu_ns) * 1e-9, self._identity.copy()
        transition[_OFFSETS] += dt * self._identity[_DRIFTS]
        self.mean[_OFFSETS] += dt * self.mean[_DRIFTS]
        added, turn_rad = self._walks * abs(dt), math.hypot(*rotvec_of_matrix(carry.turn)) if carry else 0.0
        kept, fields = math.exp(-turn_rad / _FIELD_RAD - abs(dt) / _FIELD_S), self._fields
        transition[fields, fields], added[fields], self.mean[fields] = kept, 1 - kept**2, kept * self.mean[fields]
        if carry and self.matrix_to_icrs is not None:
            transition[ANGLE, :_SEATS_AT], added[ANGLE] = carry.slopes, carry.noise_rad2
            self.matrix_to_icrs, self.rate_rad_s = self.matrix_to_icrs @ carry.turn, carry.rate_rad_s
        else:
            self.matrix_to_icrs = None
        self.covariance, self.imu_ns = transition @ self.covariance @ transition.T + np.diag(added), imu_ns

    def miss(self, head: int, result: HeadResult) -> Miss:
        mount, rate = self.mount(head), self.rate_rad_s
        assert mount is not None and self.matrix_to_icrs is not None and result.matrix_camera_to_icrs is not None
        # What all heads share does not average out. It is left out here, and added to each estimate.
        shared_rad2 = min(result.shared_rad2, _MOST_SHARED * np.linalg.eigvalsh(result.covariance_rad2)[0])
        noise = mount @ result.covariance_rad2 @ mount.T - EYE * shared_rad2
        noise += rate[:, None] * (rate * result.late_sigma_s**2)
        slopes = np.zeros((3, len(self.mean)))
        slopes[:, ANGLE], slopes[:, mount_at(head)], slopes[:, offset_at(head)] = EYE, EYE, rate
        slopes[:, _field_at(head)] = field = _FIELD_SHARE * mount * np.sqrt(result.covariance_rad2.diagonal())
        rad = rotvec_of_matrix(self.matrix_to_icrs.T @ result.matrix_camera_to_icrs @ mount.T)
        rad -= field @ self.mean[_field_at(head)]
        return Miss(rad, slopes @ self.covariance @ slopes.T + noise, slopes, noise)

    def update(self, head: int, miss: Miss, *, mount_only: bool = False) -> None:
        """With `mount_only` the head teaches the rig nothing, as in Schmidt's filter."""
        gain = self.covariance @ miss.slopes.T @ inverse_of_covariance(miss.covariance)
        if mount_only:
            gain[: mount_at(head).start] = gain[mount_at(head).stop :] = 0
        # Joseph's form holds for any gain, and stays positive when a mount is first seen.
        kept = self._identity - gain @ miss.slopes
        covariance = kept @ self.covariance @ kept.T + gain @ miss.noise @ gain.T
        self.covariance, self.mean = (covariance + covariance.T) / 2, self.mean + gain @ miss.rad
        self._fold(head)

    def _fold(self, head: int) -> None:
        """Move the corrections into the matrices, so that the errors stay small."""
        assert self.matrix_to_icrs is not None
        mean = self.mean
        self.matrix_to_icrs = self.matrix_to_icrs @ matrix_of_rotvec(mean[ANGLE])
        self.gain, self.mounts[head] = self.gain + mean[GAIN].reshape(3, 3) @ self.gain, self.mount(head)
        mean[ANGLE] = mean[GAIN] = mean[mount_at(head)] = 0

    def anchor_attitude(self, head: int, result: HeadResult) -> None:
        """Take the attitude from this frame alone."""
        mount = self.mount(head)
        assert mount is not None and result.matrix_camera_to_icrs is not None
        self.matrix_to_icrs = result.matrix_camera_to_icrs @ mount.T
        self._anchor(ANGLE, head, result)

    def anchor_mount(self, head: int, result: HeadResult) -> None:
        """Take the head's mount from this frame alone."""
        assert self.matrix_to_icrs is not None and result.matrix_camera_to_icrs is not None
        self.seat(head, self.matrix_to_icrs.T @ result.matrix_camera_to_icrs, 0)
        self._anchor(mount_at(head), head, result)

    def _anchor(self, where: slice, head: int, result: HeadResult) -> None:
        """These variables' errors become whatever leaves no miss."""
        miss, transition = self.miss(head, result), self._identity.copy()
        transition[where] = -miss.slopes
        transition[where, where] = 0
        self.covariance = transition @ self.covariance @ transition.T
        self.covariance[where, where] += miss.noise
        self.mean[where] = miss.rad
        self._fold(head)

    def split(self, head: int, miss: Miss) -> None:
        """Either the rig or the head has turned by the miss. Until another head tells, each takes half."""
        mount = self.mount(head)
        assert mount is not None and self.matrix_to_icrs is not None
        half, doubt = matrix_of_rotvec(miss.rad / 2), np.outer(miss.rad, miss.rad)
        self.matrix_to_icrs, self.mounts[head] = self.matrix_to_icrs @ half, half @ mount
        self.mean[mount_at(head)] = 0
        self.covariance[ANGLE, ANGLE] += doubt
        self.covariance[mount_at(head), mount_at(head)] += doubt + miss.covariance


def _clear(rate_rad_s: Floats, noise_rad2_s2: float) -> Floats:
    """A rate within four sigma of none is taken for none: as a slope, its noise would pass for evidence."""
    return rate_rad_s * max(1 - 16 * noise_rad2_s2 / (float(rate_rad_s @ rate_rad_s) + 1e-300), 0)
