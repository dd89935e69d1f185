"""The Kalman filter of one camera: its attitude, and a model of its shutter, its clock and the gyro.

For each frame: `advance` to its stamp, `plan` its path, work out the `correction` that its stars give (again, if the
path had to be redrawn), and `accept` the last. Whether to accept it is for `estimator.py` to decide.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.geometry import rotvec_of_matrix
from ..support.arrays import Floats
from . import state as x
from .alignment_search import Alignment
from .buffer import GyroBuffer
from .frame_clock import FrameClock, Tick
from .kalman import GATE, Innovation, identity, span
from .measurement import EXPOSURE_JUMP_SIGMA, Measurement, Wiggles
from .path import LEAST_TAP_S, GyroPath, Motion, gyro_path, reach_s
from .prior import Prior
from .propagation import STRIDE_NS, Propagation, Propagator
from .settings import InertialSettings
from .state import CAMERA, CameraState

_LEAST_RESTART_BIAS_RAD_S = math.radians(0.7)  # a gyro that was rejected may only have more bias than stated
_LINEAR_RAD = 0.02  # a larger innovation starts the attitude afresh
_SHUTTER = slice(x.LOG_EXPOSURE, x.DIMMING + 1)
_THROUGH_THE_GYRO = x.GAIN, x.RESPONSE, slice(x.OFFSET, x.DRIFT + 1), span(x.JITTER), x.STRETCH
_AUTOMATIC_JUMPS, _LEAST_DIMMING = 3, 0.3  # either shows that the exposure is no constant
_DIMMING_SLACK = 0.1  # the share of a change in brightness that DIMMING does not predict
_LEAST_JUMP = 0.08  # of the log of the exposure, that counts as automatic exposure at work
_UNKNOWN_SIGMA = 0.7  # of the log of an exposure of which nothing has been learned
_LIKELY_EXPOSURE_S = 0.06  # without other news, the exposure is half of the frames' period, up to this
_SHEARING_RAD_S = math.radians(3)  # a slower turn teaches little of the readout


class Plan(NamedTuple):
    """What the gyro says of a frame, before its stars are seen."""

    model: CameraState  # the values that it was drawn with
    imu_ns: int  # the instant that the stamp stands for
    path: GyroPath
    propagation: Propagation | None  # from the last attitude


class Correction(NamedTuple):
    """The filter as a frame would leave it. An outlier leaves it as it was predicted."""

    plan: Plan
    measurement: Measurement
    state: CameraState
    model: CameraState
    innovation: Innovation | None  # None if there was no attitude to predict from
    is_outlier: bool = False
    wiggles: Wiggles = Wiggles()


class CameraFilter:
    def __init__(self, settings: InertialSettings, gyro: GyroBuffer) -> None:
        self.prior, self.propagator = Prior(settings), Propagator(settings, gyro)
        self.state = self.prior.state()
        self._exposure_jumps = 0
        self._start_clock()

    def _start_clock(self) -> None:
        self.clock, self.tick, self.motion, self.model = FrameClock(), Tick(0, 0.0), Motion(), self.state
        self.checkpoint: tuple[CameraState, int | None] = self.state, None  # the last trusted state, and its stamp

    def reset(self, gyro: GyroBuffer) -> None:
        """Forget the attitude, the bias and the time. The calibration stays."""
        offset_s2 = self.state.sigma(x.OFFSET) and x.OFFSET_SIGMA_S**2
        self.state = self._with_new_bias(self.checkpoint[0]).reset(x.OFFSET, self.model.mean[x.OFFSET], offset_s2)
        self.propagator.gyro = gyro
        self.prior.restart_clock()
        self._start_clock()

    def set_state(self, state: CameraState) -> None:
        self.state, self.model = state, self.prior.model(state, self.tick.stamp_ns)

    def advance(self, stamp_ns: int, *, verified: bool) -> None:
        """To the next frame's stamp, which must be later. The attitude follows to within a stride."""
        before, tick, propagator = self.tick, self.clock.tick(stamp_ns), self.propagator
        self.tick, line_is_new = tick, bool(tick.jitter_s and not before.jitter_s)
        state = _on_frame_clock(CAMERA.aged(self.state, tick.interval_s), tick, line_is_new)
        if state.matrix_to_icrs is None:
            state = propagator.without_attitude(state, tick.interval_s)
        if line_is_new and not verified:  # the first frames' jitter has passed for bias and offset
            loose_s2 = min(tick.jitter_s, x.OFFSET_SIGMA_S) ** 2 if state.sigma(x.OFFSET) else 0.0
            state = self._with_new_bias(state).inflated(x.OFFSET, loose_s2)
        if tick.slip_s and not tick.jitter_s and state.sigma(x.OFFSET):  # the beat has moved for good
            state = state.inflated(x.OFFSET, min(abs(tick.slip_s), 2 * x.OFFSET_SIGMA_S) ** 2)
        if state.sigma(x.LOG_EXPOSURE) > _UNKNOWN_SIGMA and self.clock.period_s and not self.prior.exposure_s:
            state = state.with_mean(x.LOG_EXPOSURE, math.log(min(self.clock.period_s / 2, _LIKELY_EXPOSURE_S)))
        self.set_state(state)
        imu_ns = stamp_ns + self.model.offset_ns
        propagator.prepare(self.model, imu_ns + round(self.needed_s * 1e9))
        self.keep_up(imu_ns - STRIDE_NS // 2)

    def keep_up(self, imu_ns: int) -> None:
        """Move the attitude on to within a stride of this time."""
        while (state := self.state).matrix_to_icrs is not None and imu_ns - state.imu_ns > STRIDE_NS:
            step = self.propagator.step(self.model, state.imu_ns, state.imu_ns + STRIDE_NS)
            self.set_state(step.of(state) if step else replace(state, matrix_to_icrs=None))

    @property
    def needed_s(self) -> float:
        """How far past a stamp its path wants samples. The spline needs some, and so do the differences."""
        period_s = min(self.propagator.gyro.period_s, 0.02)
        return reach_s(self.model, self.prior.settings.stamp_at)[1] + max(4 * period_s, 2 * LEAST_TAP_S + period_s)

    @property
    def shake_rad2(self) -> float:
        """The variance of motion that the gyro misses, such as vibration beyond its band."""
        return self.propagator.noise.unexplained_rad2_s * self.clock.period_s / 2

    def imu_ns(self, model: CameraState) -> int:
        """The instant that the latest stamp stands for."""
        late_s = model.mean[x.PHASE] - model.mean[x.JITTER] * self.tick.scatter_s
        return self.tick.stamp_ns + model.offset_ns + round(late_s * 1e9)

    def plan(self, model: CameraState) -> Plan | None:
        """None if the gyro has a gap at the exposure."""
        propagator, stamp_at = self.propagator, self.prior.settings.stamp_at
        imu_ns = self.imu_ns(model)
        if not (path := gyro_path(propagator, model, imu_ns, stamp_at, self.tick.scatter_s, self.motion)):
            return None
        known, span_s = self.state.matrix_to_icrs is not None, path.blur.exposure_s + abs(path.blur.readout_s)
        step = propagator.step(model, self.state.imu_ns, imu_ns, span_s / 3) if known else None
        return Plan(model, imu_ns, path, step)

    def correction(
        self, plan: Plan, measurement: Measurement, log_flux_step: float | None, *, keep_shutter: bool = False
    ) -> Correction:
        """Nothing changes. `log_flux_step` is None if the stars were not fitted along the path."""
        state, innovation = _dimmed(self.state, log_flux_step) if log_flux_step else self.state, None
        if plan.propagation:
            state = plan.propagation.of(state)
            if not (innovation := measurement.innovation(state)).chi2 < GATE:
                return Correction(plan, measurement, state, self.model, innovation, is_outlier=True)
        else:
            state = measurement.initialised(state, plan.imu_ns)
        may_jump = log_flux_step is not None and "exposure_time" not in self.prior.pinned
        state, wiggles = measurement.update(state, exposure_may_jump=may_jump)
        if keep_shutter:
            state = state.restored(_SHUTTER, self.state)
        model = self.prior.model(state, self.tick.stamp_ns)
        return Correction(plan, measurement, state, model, innovation, wiggles=wiggles)

    def accept(self, correction: Correction) -> None:
        before, after, innovation = self.state, correction.state, correction.innovation
        change = abs(after.mean[x.LOG_EXPOSURE] - before.mean[x.LOG_EXPOSURE])
        self._exposure_jumps += bool(change > max(_LEAST_JUMP, 4 * before.sigma(x.LOG_EXPOSURE)))
        follows_light = after.mean[x.DIMMING] - 3 * after.sigma(x.DIMMING) > _LEAST_DIMMING
        self.prior.automatic = bool(follows_light or self._exposure_jumps >= _AUTOMATIC_JUMPS)
        if innovation:
            self.propagator.noise.learn(innovation, 0.8e-9 * (after.imu_ns - before.imu_ns))
        self.state, self.model = after, correction.model

    def hedge(self, outlier: Correction) -> None:
        """Either the frame or the gyro is wrong, so go half of the way, with a sigma that reaches both."""
        assert outlier.innovation
        state, half = outlier.state, outlier.innovation.residual / 2
        if 2 * math.hypot(*half) > _LINEAR_RAD:
            self.set_state(outlier.measurement.initialised(self.state, outlier.plan.imu_ns))
        else:
            self.set_state(state.inflated(x.ANGLE, np.outer(half, half)).with_mean(x.ANGLE, state.mean[x.ANGLE] + half))

    def rolled_back(self, *, shutter: bool) -> CameraState:
        """Without the attitude, the bias, and what was learned through the gyro since the checkpoint."""
        (trusted, stamp_ns), state = self.checkpoint, self.state
        trusted = CAMERA.aged(trusted, 0.0 if stamp_ns is None else (self.tick.stamp_ns - stamp_ns) * 1e-9)
        for place in (*_THROUGH_THE_GYRO, _SHUTTER) if shutter else _THROUGH_THE_GYRO:
            state = state.restored(place, trusted)
        return self._with_new_bias(state, _LEAST_RESTART_BIAS_RAD_S)

    def restart_aligned(self, state: CameraState, found: Alignment) -> None:
        """Take up what the search found. Its errors are not independent, so it counts as half as sure as it says."""
        fresh, pinned = self.prior.state(), self.prior.pinned
        state = state.restored(x.RESPONSE, fresh).restored(x.DRIFT, fresh).restored(x.JITTER, fresh)
        state = state.with_mean(x.BIAS, found.bias_rad_s)
        if "imu_to_camera" not in pinned:
            state = replace(state.reset(x.GAIN, 0, 4 * found.gain_covariance + identity(9) * 0.003**2), gain=found.gain)
        if "time_offset" not in pinned:
            state = replace(state.reset(x.OFFSET, 0, 4 * found.offset_s2 + 0.001**2), clock_ns=found.offset_ns)
        if found.exposure_s != self.model.exposure_s:
            state = state.reset(x.LOG_EXPOSURE, math.log(found.exposure_s), 0.15**2)
        self._restart(state)

    def resume(self, state: CameraState, earlier_stamps_ns: Iterable[int]) -> None:
        """From a calibration that another run has found, as if frames with these stamps had come before."""
        self.state = state.reset(x.ANGLE, 0, 0.0).reset(slice(x.PHASE, x.PERIOD + 1), 0, 0.0)
        self._start_clock()
        for stamp_ns in earlier_stamps_ns:
            self.clock.tick(stamp_ns)
        self._restart(replace(self.state, matrix_to_icrs=None))

    def restart_at_offset(self, offset_ns: int, sigma_s: float) -> None:
        self._restart(replace(self._with_new_bias(self.state).reset(x.OFFSET, 0, sigma_s**2), clock_ns=offset_ns))

    def restart_at_bias(self, bias_rad_s: Floats, covariance: Floats) -> None:
        self.set_state(self._with_new_bias(self.state).reset(x.BIAS, bias_rad_s, covariance))

    def turn_attitude(self, turn_icrs: Floats, *, verified: bool) -> None:
        """The frames will from now on show the attitude turned by this, though the camera has not moved.

        The stars move against each other by about as much, which may have passed for a rolling shutter's shear.
        """
        state, angle_rad = self.state, math.hypot(*rotvec_of_matrix(turn_icrs))
        if (matrix := state.matrix_to_icrs) is None:
            return
        if state.sigma(x.READOUT):
            readout_s = angle_rad / max(math.hypot(*state.held_rate_rad_s), _SHEARING_RAD_S)
            state = state.inflated(x.READOUT, readout_s**2)
        if not verified:  # so far, the shear is all that has told of the bias
            bias_rad_s = min(angle_rad / state.exposure_s, math.radians(self.prior.settings.gyro_bias))
            state = state.inflated(x.BIAS, bias_rad_s**2)
        self.set_state(replace(state, matrix_to_icrs=turn_icrs @ matrix))

    def observe(self, at: int, value: float, sigma: float, least_sigma: float) -> None:
        """A rough look at the exposure or the readout. Such looks share errors, so they stop at `least_sigma`."""
        state = self.state
        if state.sigma(at) and abs(value - state.mean[at]) > 4 * math.hypot(sigma, state.sigma(at)):
            state = state.inflated(at, EXPOSURE_JUMP_SIGMA**2 if at == x.LOG_EXPOSURE else sigma**2)
        if state.sigma(at) > least_sigma:
            self.set_state(state.observed(at, value, sigma**2))

    def _restart(self, state: CameraState) -> None:
        self.checkpoint, self.motion = (state, self.clock.stamp_ns), Motion()
        self.propagator.noise.restart()
        self.set_state(replace(state, held_rate_rad_s=np.zeros(3)))

    def _with_new_bias(self, state: CameraState, least_sigma_rad_s: float = 0.0) -> CameraState:
        """The attitude is forgotten with it."""
        sigma_rad_s = max(math.radians(self.prior.settings.gyro_bias), least_sigma_rad_s)
        return replace(state.reset(x.ANGLE, 0, 0.0).reset(x.BIAS, 0, sigma_rad_s**2), matrix_to_icrs=None)


def _on_frame_clock(state: CameraState, tick: Tick, line_is_new: bool) -> CameraState:
    """After a stamp has moved the line through the stamps."""
    if line_is_new or (state.sigma(x.PHASE) and not tick.jitter_s):
        return state.reset(x.PHASE, 0, tick.jitter_s**2).reset(x.PERIOD, 0, tick.jitter_s**2 / 2)
    if not tick.jitter_s:
        return state
    transition = identity(CAMERA.size).copy()
    transition[x.PHASE, x.PERIOD] = tick.periods
    transition[x.PHASE, x.JITTER], transition[x.PERIOD, x.JITTER] = -tick.phase_step_s, -tick.period_step_s
    state = state.predicted(transition).inflated(x.PHASE, (0.005 * tick.jitter_s) ** 2)
    return state.observed(x.PHASE, 0.0, tick.jitter_s**2)  # the stamps are right on average


def _dimmed(state: CameraState, log_flux_step: float) -> CameraState:
    """After the stars have become brighter or fainter."""
    jacobian = identity(CAMERA.size)[[x.LOG_EXPOSURE]]
    jacobian[0, x.DIMMING] = log_flux_step
    return state.driven(x.LOG_EXPOSURE, jacobian, jacobian @ state.mean, (_DIMMING_SLACK * log_flux_step) ** 2)
