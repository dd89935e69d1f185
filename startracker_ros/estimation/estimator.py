"""The one estimator of the attitude and the sensor model.

For each frame: `advance` to its stamp, `plan` its path, `weigh` what the stars say of that path (again, if the path
had to be redrawn), and `commit` the last verdict.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.algebra import observe
from ..kernels.geometry import rotvec_of_matrix
from ..support.arrays import Floats
from . import variables as v
from .buffer import GAP_PERIODS, GyroBuffer
from .credence import Credence
from .frame_clock import FrameClock, Tick
from .kalman import EXPOSURE_JUMP_SIGMA, Carry, Measurement, aged, dimmed, loosened
from .noise import Noise
from .path import LEAST_TAP_S, GyroPath, Motion, gyro_path, reach_s
from .prior import OFFSET_SIGMA_S, Model, Prior
from .search import Found
from .settings import InertialSettings
from .variables import Belief, only

_GATE = 25.0  # three degrees of freedom: one good frame in 65,000 misses by more
_TO_CONFIRM, _TO_RECOVER = 2, 8  # frames in a row that the gyro foretold
_LEAST_RESTART_BIAS_RAD_S = math.radians(0.7)  # a gyro that was set aside may only have more bias than stated
_LINEAR_RAD = 0.02  # a larger miss starts the attitude afresh
_STRIDE_NS = 500_000_000  # the longest step over which the turn is taken as steady
_LONGEST_GAP_S = 1.0
_UNSEEN_RAD_S2 = math.radians(10)  # how fast the rate may change in a gap that cannot be bridged
_SHUTTER = slice(v.LOG_EXPOSURE, v.DIMMING + 1)
_AUTOMATIC_JUMPS, _LEAST_DIMMING = 3, 0.3  # either shows that the exposure is no constant
_LEAST_JUMP = 0.08  # of the log of the exposure, that counts as automatic exposure at work
_SETTLED_EXPOSURE_SIGMA = 0.05
_UNKNOWN_SIGMA = 0.7  # of the log of an exposure of which nothing has been learned
_LIKELY_EXPOSURE_S = 0.06  # without other news, the exposure is half of the frames' period, up to this
# How fast each variable wanders, for each square root of a second: with temperature, and as clocks are steered.
_WALKS = (
    (v.GAIN, 3e-6),
    (v.OFFSET, 1e-6),
    (v.DRIFT, 1e-7),
    (v.LOG_EXPOSURE, 1e-3),
    (v.RESPONSE, 1e-4),
    (v.STRETCH, 2e-3),
    (v.ENDS, 3e-3),
)


@dataclass(frozen=True)
class Plan:
    model: Belief  # the values that it was drawn with
    imu_ns: int  # the instant that the stamp stands for
    path: GyroPath
    carry: Carry | None  # from the last attitude


@dataclass(frozen=True)
class Verdict:
    plan: Plan
    measurement: Measurement
    belief: Belief  # after the frame
    model: Model
    foretold: bool | None  # None if there was no attitude to foretell it from
    miss_rad: Floats | None = None
    miss_information: Floats | None = None
    exposure_jumped: bool = False
    wiggle_excess: float = 0.0
    wiggle_information: float = 0.0


class Estimator:
    def __init__(self, settings: InertialSettings, gyro: GyroBuffer) -> None:
        self.settings, self.gyro = settings, gyro
        self.prior, self.noise = Prior(settings), Noise(settings.gyro_noise)
        self.belief = self.prior.belief()
        self._walks = np.zeros(v.COUNT)
        for where, walk in _WALKS:
            self._walks[where] = walk**2
        self._walks *= self.belief.covariance.diagonal() > 0  # what is pinned stays so
        self._walks[v.BIAS] = (math.radians(settings.gyro_bias_walk) / 3600 / 60) ** 2
        self.period_s = math.inf
        self.outliers = self._exposure_jumps = 0
        self._start_clock()

    def _start_clock(self) -> None:
        self.clock, self.tick, self.motion = FrameClock(), Tick(0, 0.0), Motion()
        self.model = Model(self.belief, ())
        self.credence = Credence()
        self.aside = False  # no model fits the gyro
        self._record: deque[bool] = deque(maxlen=_TO_RECOVER)
        self._sound: tuple[Belief, int | None] = self.belief, None  # the latest with a good record, and its stamp

    def reset(self, gyro: GyroBuffer) -> None:
        """Forget the attitude, the bias and the time. The calibration stays."""
        offset_s2 = self.belief.covariance[v.OFFSET, v.OFFSET] and OFFSET_SIGMA_S**2
        belief = self._with_new_bias(self._sound[0], 0.0)
        self.belief = belief.forgetting(only(v.OFFSET), self.model.belief.mean[v.OFFSET], np.array(offset_s2))
        self.gyro = gyro
        self.prior.restart_clock()
        self._start_clock()

    @property
    def confirmed(self) -> bool:
        return not self.aside and len(self._record) >= _TO_CONFIRM

    @property
    def is_settled(self) -> bool:
        """The gyro has a good record, and neither the exposure nor the frames' times change from frame to frame."""
        steady = not (self.prior.automatic or self.tick.jitter_s or self.credence.chance > 0.3)
        return steady and self._sound[1] is not None and self.belief.sigma(v.LOG_EXPOSURE) < _SETTLED_EXPOSURE_SIGMA

    @property
    def shake_rad2(self) -> float:
        """The variance of motion that the gyro misses, such as vibration beyond its band."""
        return self.noise.unexplained_rad2_s * self.clock.period_s / 2

    def wandered(self, belief: Belief, interval_s: float) -> Belief:
        return belief.having(belief.mean, belief.covariance + np.diag(self._walks * interval_s))

    def believe(self, belief: Belief) -> None:
        self.belief, self.model = belief, self.prior.model(belief, self.tick.stamp_ns)

    def advance(self, stamp_ns: int) -> None:
        """The stamps must increase."""
        before, self.tick = self.tick, self.clock.tick(stamp_ns)
        line_is_new = bool(self.tick.jitter_s and not before.jitter_s)
        belief = aged(self.belief, self.tick, self._walks, line_is_new)
        if line_is_new and not self.confirmed:  # the first frames' jitter has passed for bias and offset
            loose_s2 = min(self.tick.jitter_s, OFFSET_SIGMA_S) ** 2 if belief.sigma(v.OFFSET) else 0.0
            belief = loosened(self._with_new_bias(belief, 0.0), only(v.OFFSET), loose_s2)
        if belief.sigma(v.LOG_EXPOSURE) > _UNKNOWN_SIGMA and self.clock.period_s and not self.prior.exposure_s:
            belief.mean[v.LOG_EXPOSURE] = math.log(min(self.clock.period_s / 2, _LIKELY_EXPOSURE_S))
        self.believe(belief)
        if self.gyro.count > 1:
            model, self.period_s = self.model.belief, self.gyro.period_s
            until_ns = stamp_ns + model.offset_ns + round(self.needed_s * 1e9)
            self.gyro.mend(until_ns)
            self.noise.listen(self.gyro, until_ns, self.period_s, self._scale2)
            self.keep_up(stamp_ns + model.offset_ns - _STRIDE_NS // 2)

    @property
    def needed_s(self) -> float:
        """How far past a stamp its path wants samples. The spline needs some, and so do the differences."""
        period_s = min(self.gyro.period_s, 0.02)
        return reach_s(self.model.belief, self.settings.stamp_at)[1] + max(4 * period_s, 2 * LEAST_TAP_S + period_s)

    def keep_up(self, imu_ns: int) -> None:
        """Move the attitude on to within a stride of this time."""
        while self.belief.matrix_camera_to_icrs is not None and imu_ns - self.belief.imu_ns > _STRIDE_NS:
            carry = self.carry(self.model.belief, self.belief.imu_ns, self.belief.imu_ns + _STRIDE_NS)
            if not carry:
                self.believe(replace(self.belief, matrix_camera_to_icrs=None))
            else:
                self.believe(
                    loosened(carry.of(self.belief), v.BIAS, v.EYE * (self._walks[v.BIAS.start] * _STRIDE_NS * 1e-9))
                )

    def carry(self, model: Belief, from_ns: int, to_ns: int, shared_s: float = 0.0) -> Carry | None:
        """None if the gyro was silent for too long. `shared_s` is walk that the attitudes at both ends hold already."""
        dt = (to_ns - from_ns) * 1e-9
        spline = self.gyro.spline(model.imu_to_camera, model.bias_rad_s, from_ns, 0, dt)
        noise_rad2 = self.noise.rad2_s * max(abs(dt) - shared_s, abs(dt) / 3) + self._bridged_rad2(from_ns, to_ns)
        if (gap_s := spline.longest_gap_s) > GAP_PERIODS * self.period_s:
            if gap_s > _LONGEST_GAP_S:
                return None
            noise_rad2 += (gap_s * (spline.largest_jump_rad_s + _UNSEEN_RAD_S2 * gap_s)) ** 2
        turn, rate = spline.turned(0, dt), self.motion.between.rad_s
        if dt:
            measured = rotvec_of_matrix(turn.matrix) / dt + model.bias_rad_s
            rate = self.motion.between.after(measured, self.noise.rad2_s / abs(dt))
        return Carry(model, to_ns, turn, rate, spline.rates(dt, 0, 1)[0], noise_rad2)

    def imu_ns(self, model: Belief) -> int:
        """The instant that the latest stamp stands for."""
        late_s = model.mean[v.PHASE] - model.mean[v.JITTER] * self.tick.scatter_s
        return self.tick.stamp_ns + model.offset_ns + round(late_s * 1e9)

    def plan(self, model: Belief) -> Plan | None:
        """None if the gyro has a gap at the exposure."""
        imu_ns, (start_s, end_s) = self.imu_ns(model), reach_s(model, self.settings.stamp_at)
        spline = self.gyro.spline(model.imu_to_camera, model.bias_rad_s, imu_ns, start_s, end_s)
        if spline.longest_gap_s > GAP_PERIODS * self.period_s:
            return None
        tap_s = 2 * max(LEAST_TAP_S, self.period_s)
        path = gyro_path(
            self.gyro.spline(model.imu_to_camera, model.bias_rad_s, imu_ns, start_s - tap_s, end_s + tap_s),
            model,
            self.settings.stamp_at,
            self.tick.scatter_s,
            self.motion,
            self.period_s,
            (self.noise.rad2_s, min(self.noise.white_rad2_s, self.noise.rad2_s)),
            self._bridged_rad2(imu_ns + round(start_s * 1e9), imu_ns + round(end_s * 1e9)),
        )
        known = self.belief.matrix_camera_to_icrs is not None
        carry = self.carry(model, self.belief.imu_ns, imu_ns, (end_s - start_s) / 3) if known else None
        return Plan(model, imu_ns, path, carry)

    def weigh(self, plan: Plan, measurement: Measurement, log_flux_step: float | None) -> Verdict:
        """Nothing changes. `log_flux_step` is None if the stars were not fitted along the path."""
        belief = dimmed(self.belief, log_flux_step) if log_flux_step else self.belief
        foretold = miss = information = None
        if plan.carry:
            belief = plan.carry.of(belief)
            miss, information = measurement.miss(belief)
            foretold = bool(miss @ information @ miss < _GATE)
        else:
            belief = measurement.anchored(belief, plan.imu_ns)
        if foretold is False:
            return Verdict(plan, measurement, belief, self.model, foretold, miss, information)
        may_jump = log_flux_step is not None and "exposure_time" not in self.prior.pinned
        belief, *wiggles = measurement.updated(belief, exposure_may_jump=may_jump)
        if self.aside:  # a false gyro must not teach anything of the camera
            belief = belief.forgetting(_SHUTTER, self.belief.mean[_SHUTTER], self.belief.covariance[_SHUTTER, _SHUTTER])
        model = self.prior.model(belief, self.tick.stamp_ns)
        change = abs(belief.mean[v.LOG_EXPOSURE] - self.belief.mean[v.LOG_EXPOSURE])
        jumped = bool(change > max(_LEAST_JUMP, 4 * self.belief.sigma(v.LOG_EXPOSURE)))
        return Verdict(plan, measurement, belief, model, foretold, miss, information, jumped, *wiggles)

    def commit(self, verdict: Verdict) -> None:
        plan, miss, walked_s = verdict.plan, verdict.miss_rad, (verdict.plan.imu_ns - self.belief.imu_ns) * 1e-9
        self.motion.remember(plan.path)
        self._exposure_jumps += verdict.exposure_jumped
        follows_light = verdict.belief.mean[v.DIMMING] - 3 * verdict.belief.sigma(v.DIMMING) > _LEAST_DIMMING
        self.prior.automatic = bool(follows_light or self._exposure_jumps >= _AUTOMATIC_JUMPS)
        if plan.carry and miss is not None and verdict.miss_information is not None:
            self.motion.between.rad_s = plan.carry.gain_rate_rad_s
            self._record.append(bool(verdict.foretold))
            if not verdict.foretold:
                self._doubt(verdict, miss)
                return
            self.noise.learn(miss, verdict.miss_information, walked_s * 0.8)
        self.belief, self.model = verdict.belief, verdict.model
        self.credence.add(verdict.wiggle_excess, verdict.wiggle_information)
        if self.credence.is_lost:
            self._set_aside(0.9)
            self._record.append(False)
        elif len(self._record) == _TO_RECOVER and all(self._record):
            self.aside = self.aside and self.credence.chance > 0.5
            if not self.credence.false_share:
                self._sound = self.belief, self.tick.stamp_ns
        if self.aside:
            self.credence.relent()

    def _doubt(self, verdict: Verdict, miss_rad: Floats) -> None:
        """One miss may be the stars' or the gyro's. Two in three frames, or one from the start, are the gyro's."""
        self.outliers += 1
        if self.aside or len(self._record) <= _TO_CONFIRM or list(self._record)[-3:].count(False) > 1:
            self.noise.suspect()
            self._set_aside(max(self.credence.chance, 0.3) if self.aside else 0.3)
        elif math.hypot(*miss_rad) > _LINEAR_RAD:
            self.believe(verdict.measurement.anchored(self.belief, verdict.plan.imu_ns))
        else:
            belief = loosened(verdict.belief, v.ANGLE, np.outer(miss_rad, miss_rad) / 4)
            belief.mean[v.ANGLE] += miss_rad / 2
            self.believe(belief)

    def _set_aside(self, false_chance: float) -> None:
        self.believe(self._with_new_bias(self._as_when_sound(), _LEAST_RESTART_BIAS_RAD_S))
        self.aside, self.credence = True, Credence(min(false_chance, 0.9))

    def _as_when_sound(self) -> Belief:
        """Without what was learned through the gyro since it last had a good record."""
        sound, stamp_ns = self._sound
        interval_s = 0.0 if stamp_ns is None else (self.tick.stamp_ns - stamp_ns) * 1e-9
        sound, belief = aged(sound, Tick(0, interval_s), self._walks, False), self.belief
        shutter = () if self.aside else (_SHUTTER,)
        for where in (v.GAIN, v.RESPONSE, slice(v.OFFSET, v.DRIFT + 1), only(v.JITTER), v.STRETCH, *shutter):
            belief = belief.forgetting(where, sound.mean[where], sound.covariance[where, where])
        return belief

    def _with_new_bias(self, belief: Belief, least_sigma_rad_s: float) -> Belief:
        sigma_rad_s = max(math.radians(self.settings.gyro_bias), least_sigma_rad_s)
        belief = belief.forgetting(v.ANGLE, 0, 0 * v.EYE).forgetting(v.BIAS, 0, v.EYE * sigma_rad_s**2)
        return replace(belief, matrix_camera_to_icrs=None)

    def start_from(self, found: Found) -> None:
        """Take up what the search found. Its errors are not independent, so it counts as half as sure as it says."""
        fresh, covariance = self.prior.belief(), 4 * found.covariance
        belief = self._with_new_bias(self._as_when_sound(), _LEAST_RESTART_BIAS_RAD_S)
        for where in (v.RESPONSE, only(v.DRIFT), only(v.JITTER)):
            belief = belief.forgetting(where, fresh.mean[where], fresh.covariance[where, where])
        belief.mean[v.BIAS] = found.bias_rad_s
        if "imu_to_camera" not in self.prior.pinned:
            belief = replace(
                belief.forgetting(v.GAIN, 0, covariance[3:12, 3:12] + np.eye(9) * 0.003**2), gain=found.gain
            )
        if "time_offset" not in self.prior.pinned:
            belief = belief.forgetting(only(v.OFFSET), 0, covariance[12, 12] + 0.001**2)
            belief = replace(belief, clock_ns=found.offset_ns)
        if found.exposure_s != self.model.belief.exposure_s:
            belief = belief.forgetting(only(v.LOG_EXPOSURE), math.log(found.exposure_s), np.array(0.15**2))
        self._restart(belief)

    def guess_offset(self, offset_ns: int, sigma_s: float) -> None:
        belief = self._with_new_bias(self.belief, 0.0).forgetting(only(v.OFFSET), 0, np.array(sigma_s**2))
        self._restart(replace(belief, clock_ns=offset_ns))

    def guess_bias(self, bias_rad_s: Floats, covariance: Floats) -> None:
        """The attitude is forgotten."""
        self.believe(self._with_new_bias(self.belief, 0.0).forgetting(v.BIAS, bias_rad_s, covariance))

    def _restart(self, belief: Belief) -> None:
        self.aside, self._sound, self.motion = False, (belief, self.clock.stamp_ns), Motion()
        self._record.clear()
        self.credence = Credence()
        self.noise.restart()
        self.believe(belief)

    def observe(self, variable: int, value: float, sigma: float, least_sigma: float) -> None:
        """A rough look at the exposure or the readout. Such looks share errors, so they stop at `least_sigma`."""
        belief, where = self.belief, only(variable)
        if not belief.sigma(variable):
            return
        if abs(value - belief.mean[variable]) > 4 * math.hypot(sigma, belief.sigma(variable)):
            belief = loosened(belief, where, EXPOSURE_JUMP_SIGMA**2 if variable == v.LOG_EXPOSURE else sigma**2)
        if belief.sigma(variable) > least_sigma:
            belief = belief.having(belief.mean.copy(), belief.covariance.copy())
            observe(belief.mean, belief.covariance, variable, np.array([value]), np.array([sigma**2]))
            self.believe(belief)

    @property
    def _scale2(self) -> float:
        return float(np.square(self.model.belief.imu_to_camera).sum()) / 3

    def _bridged_rad2(self, from_ns: int, to_ns: int) -> float:
        return (variance := self.gyro.bridge_variance(from_ns, to_ns)) and variance * self._scale2
