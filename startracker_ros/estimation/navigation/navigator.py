"""Run the position's filter from frame to frame, and decide what to believe: of the sensors, and of GNSS.

One filter never hears of GNSS, so it can judge it. A second branches off when GNSS has something to teach, listens for
half a minute, and then carries on alone until it has drifted. So a false fix that creeps away does not drag it along.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...kernels.geometry import rotvec_of_matrix
from ...sky.earth import Site, icrs_to_itrs
from ...support.arrays import Floats
from ..air.vertical import GRAVITY_M_S2
from ..kalman import GATE, identity
from .filter import BIAS, CURRENT, EARTH_M, NAVIGATION, OWN, POSITION, TOSS, VELOCITY, Reckoning
from .position import Fix, Height, worst_variance
from .samples import Samples
from .settings import PositionSettings
from .strapdown import Sighting, Stride, strides
from .track import Track
from .vehicle import Motion, Speed, Vehicle, is_stuck

_STEP_NS = 950_000_000  # between the frames that are used
_USELESS_M, _USELESS_BIASES = 50_000.0, 2.0  # no fix is given with a sigma above both: this, and so many of the bias's
_ROUGH_M = 1000.0  # above this sigma, the diagnostics say what would help
_LEAST_MOUNT_RAD = 0.01  # the filter's own alignment follows a smaller change of the mounting
_TREND_STRIDES, _TREND_SIGMAS = 20.0, 3.0  # its memory, and the most that one stride counts for
# Of the trend's chi-squared: from which the fix is doubted, and the filter given up. With no log, a change of speed
# looks like a fault for as long as it lasts.
_SUSPECT_CHI2, _FAULT_CHI2, _UNLOGGED_FAULT_CHI2 = 4.0, 25.0, 80.0
_SPOILED_STEPS = 40  # before a fault is noticed
_PUSH_MARGIN = 4.0  # the filter has absorbed part of an acceleration before it shows
_GRAVITY_SLACK_M_S2 = 0.01
_GNSS_LIFE_NS, _LISTENING_NS, _DISTRUST_NS = 2 * 10**9, 30 * 10**9, 60 * 10**9
_GNSS_M = 10.0  # no fix counts as better, as its errors last
_DRIFTED_M = 400.0
_AGREE_CHI2, _DISAGREE_CHI2 = 9.0, 16.0  # two degrees of freedom: one in 90, and one in 3,000


@dataclass
class _Branch:
    """A filter, and the test of whether its innovations lean one way."""

    state: Reckoning
    predicted: Reckoning | None = None  # before the last stride's measurements
    trend: Floats = field(default_factory=lambda: np.zeros(3))  # of the innovations, in sigmas
    push_m_s2: Floats = field(default_factory=lambda: np.zeros(3))  # the acceleration that they stand for
    moved_m: Floats = field(default_factory=lambda: np.zeros(2))  # by them, of late

    def advance(self, motion: Motion, arm_m: Floats, height_m: float, bias_m2_s4: float) -> None:
        length_s, start, kept = motion.stride.length_s, self.state, 1 - 1 / _TREND_STRIDES
        predicted = start.advanced(motion, arm_m, height_m, bias_m2_s4)
        innovation = predicted.on_track(motion)
        sigmas = innovation.residual / np.sqrt(innovation.covariance.diagonal())
        self.trend = kept * self.trend + np.clip(sigmas, -_TREND_SIGMAS, _TREND_SIGMAS)
        if not innovation.chi2 < GATE:  # most likely the speed has changed
            missed_m2 = float(innovation.residual @ innovation.residual)
            start = start.inflated(OWN, 4 * missed_m2 / length_s**2).inflated(TOSS, missed_m2)
            predicted = start.advanced(motion, arm_m, height_m, bias_m2_s4)
            innovation = predicted.on_track(motion)
        self.predicted, self.state = predicted, predicted.updated(innovation)
        change = self.state.mean - predicted.mean
        self.moved_m = kept * self.moved_m + change[POSITION]
        push_m_s2 = (change[OWN] + (*change[CURRENT], 0) - change[VELOCITY]) / length_s
        # While the velocity is first being found, its corrections are no acceleration.
        self.push_m_s2 = kept * self.push_m_s2 + (1 - kept) * push_m_s2 * (predicted.sigma(TOSS.start) < 10 * length_s)

    @property
    def lean_chi2(self) -> float:
        """It grows if the bias has jumped, or the position was wrong, or the vehicle does not move as it seems to."""
        return 2 * float(self.trend @ self.trend) / _TREND_STRIDES

    @property
    def position_m2(self) -> Floats:
        """While the innovations lean, all that they have moved the position by is in doubt."""
        doubt = min(max(self.lean_chi2 / _SUSPECT_CHI2 - 1, 0), 1)
        return np.asarray(self.state.position_m2 + doubt * float(self.moved_m @ self.moved_m) * identity(2))

    def settle(self) -> None:
        self.state = replace(self.state.centred(), transition=identity(NAVIGATION.size))


class Navigator:
    _first: Sighting  # at the filter's start

    def __init__(self) -> None:
        self.speeds = Samples(2000)  # velocity in the IMU's axes, its variance, and 1 if its direction is known
        self.gnss = Samples(200)  # up in ITRS, and the variance in square metres
        self.arm_m: Floats = np.zeros(3)  # from the log's origin to the IMU, in the IMU's axes
        self.track: Track | None = None  # it is recorded only if someone asks
        self.reset()

    def reset(self) -> None:
        self.speeds.clear()
        self.gnss.clear()
        self.fix: Fix | None = None  # the latest
        self.note, self.dispute = "", ""
        self._last: Sighting | None = None
        self._doubt_m_s2 = 0.0
        self._forget()

    def _forget(self, *, spoiled: bool = False) -> None:
        self._stars: _Branch | None = None
        self._aided: _Branch | None = None
        self._reached_ns = self._listen_until_ns = self._distrust_until_ns = 0
        self._speed: Speed | None = None
        if self.track:
            self.track.cut(_SPOILED_STEPS * spoiled)

    def smoothed(self) -> list[Fix]:
        """With hindsight, if the track was recorded."""
        return self.track.fixes() if self.track else []

    def is_due(self, stamp_ns: int) -> bool:
        return self._last is None or abs(stamp_ns - self._last.stamp_ns) >= _STEP_NS

    def add(self, settings: PositionSettings, height: Height, samples: Samples, now: Sighting) -> Fix | None:
        """`note` says why there is no fix, or what would make it better."""
        before, self._last = self._last, now
        if before is None or now.stamp_ns <= before.stamp_ns:
            return None
        if self._stars:
            moved_rad = math.hypot(*rotvec_of_matrix(self._first.imu_to_camera.T @ now.imu_to_camera))
            first_rad, known_rad = self._first.mounting_sigma_rad, self._stars.state.sigma(BIAS.start) / GRAVITY_M_S2
            is_sharper = 2 * now.mounting_sigma_rad < first_rad < 2 * known_rad  # and no turn has done better
            if is_sharper or moved_rad > max(_LEAST_MOUNT_RAD, 3 * first_rad):
                self._forget()
        if not self._stars:
            self._first, self._lasting_rad2 = now, now.lasting_rad2
        self.note = "the accelerometer's samples, or the frames, have a gap"
        # The attitudes' lasting error acts as a bias, which therefore changes as the air or the lens is learned.
        walk_m2_s4 = GRAVITY_M_S2**2 * max(self._lasting_rad2 - now.lasting_rad2, 0)
        self._lasting_rad2 = min(self._lasting_rad2, now.lasting_rad2)
        for stride in strides(samples, before, now, self._first.imu_to_camera):
            force_m_s2 = math.hypot(*stride.forces_m_s2.mean(axis=0))
            if not 0.5 < force_m_s2 / GRAVITY_M_S2 < 2:
                self.note = f"the accelerometer reads {force_m_s2:.1f} where gravity is 9.8 m/s^2"
                return None
            if is_stuck(stride):
                self.note = "the accelerometer is frozen; check its driver"
                return None
            self._advance(settings, height, stride, walk_m2_s4)
            walk_m2_s4 = 0.0
        return self._concluded(settings, height, now) if self._reached_ns == now.stamp_ns else None

    def _advance(self, settings: PositionSettings, height: Height, stride: Stride, walk_m2_s4: float) -> None:
        most_chi2 = _FAULT_CHI2 if self._speed and not self._speed.is_frozen else _UNLOGGED_FAULT_CHI2
        if self._stars and self._stars.lean_chi2 > most_chi2:  # start afresh, with a bias that could explain it
            self._doubt_m_s2 = _PUSH_MARGIN * math.hypot(*self._stars.push_m_s2)
            self._forget(spoiled=True)
        if self._stars:
            motion = self._vehicle.motion(stride, self._stars.state.itrs_to_level, self.speeds)
            lost_s = abs(stride.start_ns - self._reached_ns) * 1e-9
        else:
            motion, lost_s = self._start(settings, height, stride), 1.0
        assert self._stars
        walk_m2_s4 += settings.accelerometer_bias_walk**2 * (stride.length_s + lost_s) / 3600
        for branch in filter(None, (self._stars, self._aided)):
            if lost_s:
                branch.state = branch.state.resumed(motion, lost_s)
            elif (motion.speed and motion.speed.is_oriented) != (self._speed and self._speed.is_oriented):
                branch.state = branch.state.with_any_speed()
            branch.advance(motion, self.arm_m, height.metres, walk_m2_s4)
        self._reached_ns, self._speed = stride.end_ns, motion.speed
        self._weigh_gnss()
        if self.track and (best := self._aided or self._stars).predicted:
            self.track.add(self._reached_ns, height, best.predicted, best.state, best.state.trusting(motion.speed))
        for branch in filter(None, (self._stars, self._aided)):
            branch.settle()
        aided = self._aided
        if aided and (
            aided.lean_chi2 > most_chi2 or self._stars.state.at(aided.state.itrs_to_level[2], 0.0).chi2 > _DISAGREE_CHI2
        ):
            self._aided = None  # false fixes have taught it
            if self.track:
                self.track.cut(math.inf)

    def _start(self, settings: PositionSettings, height: Height, stride: Stride) -> Motion:
        up_m_s2 = (stride.imu_to_itrs[1:] + stride.imu_to_itrs[:-1]) @ stride.forces_m_s2[..., None]
        up_m_s2, first = up_m_s2.mean(axis=0)[:, 0] / 2, self._first
        bias2 = settings.accelerometer_bias**2 + GRAVITY_M_S2**2 * (first.mounting_sigma_rad**2 + first.lasting_rad2)
        bias2 += self._doubt_m_s2**2
        state = Reckoning.start(settings, up_m_s2, stride.forces_m_s2.mean(axis=0), math.sqrt(bias2))
        self._vehicle = Vehicle(stride.imu_to_itrs[0])
        motion = self._vehicle.motion(stride, state.itrs_to_level, self.speeds)
        # A force that is not gravity's shows a worse bias than was stated, or a steady push, which acts as one.
        excess_m_s2 = abs(math.hypot(*up_m_s2) - Site(state.site.latitude_deg, 0, height.metres).gravity_m_s2)
        excess_m_s2 -= _GRAVITY_SLACK_M_S2 + 3 * settings.accelerometer_bias + 2 * motion.sway_m_s
        self._stars = _Branch(state.inflated(BIAS, 2 * GRAVITY_M_S2 * max(excess_m_s2, 0)))
        return motion

    def _weigh_gnss(self) -> None:
        assert self._stars
        now_ns = self._reached_ns
        times_s, rows = self.gnss.between(now_ns - _GNSS_LIFE_NS, now_ns)
        if not len(rows):
            self.dispute = self.dispute * (now_ns < self._distrust_until_ns)
            return
        told = rows[-1, :3], max(float(rows[-1, 3]), _GNSS_M**2), _GNSS_LIFE_NS * 1e-9 - float(times_s[-1])
        best = self._aided or self._stars
        innovation = best.state.at(*told)
        if (chi2 := max(innovation.chi2, self._stars.state.at(*told).chi2)) > _DISAGREE_CHI2:
            self._distrust_until_ns = now_ns + _DISTRUST_NS
        if now_ns < self._distrust_until_ns:
            away_km = math.hypot(*innovation.residual) / 1e3
            self.dispute = f"GNSS is {away_km:.2f} km from where the stars put us: it is spoofed, or the clock is wrong"
            return
        self.dispute = ""
        if worst_variance(best.state.position_m2) > _DRIFTED_M**2 + told[1]:
            self._listen_until_ns = now_ns + _LISTENING_NS
        if now_ns < self._listen_until_ns and chi2 < _AGREE_CHI2:
            self._aided = replace(best, state=best.state.updated(innovation), moved_m=np.zeros(2))

    def _concluded(self, settings: PositionSettings, height: Height, now: Sighting) -> Fix | None:
        assert self._stars
        best = self._aided or self._stars
        state = best.state.trusting(self._speed).centred()
        if not (np.isfinite(state.mean).all() and np.isfinite(state.covariance).all()):
            self._forget()
            return None
        # While GNSS talks, nothing has shown it to be true, so the fix claims only what the stars can vouch for.
        unproven = self.gnss and abs(now.stamp_ns - self.gnss.newest_ns) < _GNSS_LIFE_NS and not self.dispute
        fix = Fix.of(now.stamp_ns, state.itrs_to_level, (self._stars if unproven else best).position_m2, height)
        sigma_m = math.sqrt(fix.variance_m2)
        self.note = self._advice() if sigma_m > _ROUGH_M else ""
        if sigma_m > useless_m(settings):
            self.note = f"the platform is accelerating, or the accelerometer is in doubt; {self.note}"
        elif state.itrs_to_level[2] @ icrs_to_itrs(now.date_ns) @ now.stars_icrs < 0:
            self.note = "the accelerometer's sign or mounting puts the stars under the ground"
            self._forget()
        else:
            self.fix = fix
            return fix
        return None

    def _advice(self) -> str:
        if self._vehicle.turned_rad < math.pi or self._speed:
            return "a full turn would tell the accelerometer's bias from the position"
        return "publish the speed on odom, or stop and turn on the spot"


def useless_m(settings: PositionSettings) -> float:
    """The sigma beyond which no fix is given."""
    return max(_USELESS_M, _USELESS_BIASES * settings.accelerometer_bias / GRAVITY_M_S2 * EARTH_M)
