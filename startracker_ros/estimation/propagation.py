"""Carry a state's attitude along the gyro's samples. One camera's filter and a rig's both do it this way."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

from ..kernels.geometry import rotvec_of_matrix
from ..kernels.propagation import attitude_jacobian, held_rate, propagated_attitude
from ..kernels.values import Turn
from ..support.arrays import Floats
from .buffer import GAP_PERIODS, LOST_PERIODS, GyroBuffer
from .layout import Layout
from .noise import Noise, walk_rad2_s
from .settings import GyroSettings
from .state import ANGLE, BIAS, EYE, GAIN, State

S = TypeVar("S", bound=State)
STRIDE_NS = 500_000_000  # the longest step over which the turn is taken as steady
CLEAR_FOR_GAIN = 150.0  # the square of a rate over its noise; the noise biases a scale by the inverse of this
_TRAIL_NS = 200_000_000  # how far a coasting state may fall behind
_LONGEST_GAP_S = 1.0
_UNSEEN_RAD_S2 = math.radians(10)  # how fast the rate may change in a gap that cannot be bridged
_SPLINE_SHARE = 0.25  # across a short gap, the spline misses this share of the rate's largest step
# In deg/h/sqrt(h). As a MEMS gyro warms up, its bias drifts by some 0.02 deg/s in a minute. A quieter kind drifts less.
_MEMS_BIAS_WALK, _LEAST_BIAS_WALK, _QUIETEST_MEMS_RAD2_S = 200.0, 10.0, walk_rad2_s(0.05)
_NO_TURN = (0.0, 0.0, 0.0)


class Propagation(NamedTuple):
    """The gyro's turn up to `imu_ns`, integrated with the values of `model`."""

    model: State
    imu_ns: int
    turn: Turn
    # The mean rate with the bias. It changes only when the rate clearly has, or noise would pass for evidence of GAIN.
    held_rate_rad_s: Floats
    end_rate_rad_s: Floats
    noise_rad2: float
    bias_noise_rad2_s2: float
    rate_noise_rad2_s2: float  # of one sample

    @property
    def clear_rate_rad_s(self) -> Floats:
        """The rate at the end, or none if it is within four sigma of that: its noise would pass for evidence."""
        rate = self.end_rate_rad_s
        return rate * max(1 - 16 * self.rate_noise_rad2_s2 / (float(rate @ rate) + 1e-300), 0)

    def jacobian(self) -> Floats:
        """Of the attitude at the end, by the state at the start."""
        axes, size = self.model.to_gain_axes, len(self.model.mean)
        return attitude_jacobian(self.turn, axes, self.held_rate_rad_s, size, ANGLE.start, BIAS.start, GAIN.start)

    def of(self, state: S) -> S:
        assert state.matrix_to_icrs is not None
        jacobian, apart = self.jacobian(), state.mean - self.model.mean
        apart[ANGLE] = state.mean[ANGLE]
        moved = state.driven(ANGLE, jacobian, jacobian @ apart, self.noise_rad2).inflated(BIAS, self.bias_noise_rad2_s2)
        matrix = state.matrix_to_icrs @ self.turn.matrix
        return moved.replaced(imu_ns=self.imu_ns, matrix_to_icrs=matrix, held_rate_rad_s=self.held_rate_rad_s)

    def attitude(
        self, state: State, jacobian: Floats, more_rad2: float, rotvec: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The attitude of `of` alone, turned on by `rotvec`, and its covariance. It is quick enough for each sample."""
        assert state.matrix_to_icrs is not None
        return propagated_attitude(
            state.matrix_to_icrs, self.turn.matrix, jacobian, state.mean[ANGLE], state.covariance,
            self.noise_rad2 + more_rad2, _NO_TURN if rotvec is None else rotvec,
        )  # fmt: skip


class Propagator:
    """The gyro's samples and what is known of their noise."""

    def __init__(self, settings: GyroSettings, gyro: GyroBuffer) -> None:
        self.gyro, self.noise, self.period_s = gyro, Noise(settings.gyro_noise), math.inf
        self._stated_walk = settings.gyro_bias_walk

    @property
    def bias_walk2(self) -> float:
        """The variance that a second adds to the bias."""
        usual = max(_MEMS_BIAS_WALK * min(self.noise.rad2_s / _QUIETEST_MEMS_RAD2_S, 1) ** 0.5, _LEAST_BIAS_WALK)
        return (math.radians(usual if self._stated_walk < 0 else self._stated_walk) / 3600 / 60) ** 2

    def copy(self, from_ns: int | None = None) -> Propagator:
        """It shares the samples, unless it is to have its own from a time on."""
        other = copy.copy(self)
        other.noise = copy.copy(self.noise)
        other.gyro = self.gyro if from_ns is None else self.gyro.since(from_ns - _TRAIL_NS)
        return other

    def prepare(self, model: State, until_ns: int) -> None:
        """Before a frame: bridge the lost samples up to this time, and take the measure of the others."""
        self.period_s = self.gyro.period_s
        self.gyro.mend(until_ns)
        self.noise.listen(self.gyro, until_ns, self.period_s, model.scale2)

    def step(self, model: State, from_ns: int, to_ns: int, shared_s: float = 0.0) -> Propagation | None:
        """None if the gyro was silent for too long. `shared_s` is walk that the attitudes at both ends hold already."""
        dt, noise_rad2_s = (to_ns - from_ns) * 1e-9, self.noise.rad2_s
        spline, span_s = self.gyro.spline(model.imu_to_camera, model.bias_rad_s, from_ns, 0, dt), abs(dt)
        noise_rad2 = noise_rad2_s * max(span_s - shared_s, span_s / 3) + self.bias_walk2 * span_s**3 / 3
        angle2, rate2 = self.gyro.variances(from_ns, to_ns)
        noise_rad2 += angle2 * model.scale2
        if (gap_s := spline.longest_gap_s(0, dt)) > GAP_PERIODS * self.period_s:
            if gap_s > _LONGEST_GAP_S:
                return None
            noise_rad2 += (min(gap_s, span_s) * (spline.largest_jump_rad_s + _UNSEEN_RAD_S2 * gap_s)) ** 2
        elif gap_s > LOST_PERIODS * self.period_s:
            noise_rad2 += (_SPLINE_SHARE * min(gap_s - self.period_s, span_s) * spline.largest_jump_rad_s) ** 2
        turn, rate = spline.turned(0, dt), model.held_rate_rad_s
        if dt:
            measured = rotvec_of_matrix(turn.matrix) / dt + model.bias_rad_s
            rate = held_rate(rate, measured, CLEAR_FOR_GAIN * noise_rad2_s / span_s)
        end_rate, bias_noise = spline.rates(dt, 0, 1)[0], self.bias_walk2 * span_s + rate2 * model.scale2
        return Propagation(model, to_ns, turn, rate, end_rate, noise_rad2, bias_noise, noise_rad2_s / self.period_s)

    def without_attitude(self, state: S, interval_s: float) -> S:
        """After a time through which the attitude cannot be carried. The bias walks on all the same."""
        return replace(state.inflated(BIAS, self.bias_walk2 * abs(interval_s)), matrix_to_icrs=None)

    def estimate(self, model: State, attitude: tuple[Floats, Floats], *, coasting: bool) -> Estimate:
        rate_rad2_s2 = self.noise.rad2_s / self.period_s
        bias_covariance = model.covariance[BIAS, BIAS]
        return Estimate(*attitude, model.bias_rad_s, bias_covariance, coasting, model.imu_to_camera, rate_rad2_s2)


class Estimate(NamedTuple):
    """A filter's output at one instant, about the camera's axes."""

    matrix_camera_to_icrs: Floats
    covariance_rad2: Floats
    bias_rad_s: Floats
    bias_covariance: Floats
    coasting: bool
    imu_to_camera: Floats
    rate_noise_rad2_s2: float

    def rate(self, sample: tuple[float, float, float]) -> tuple[Floats, Floats]:
        """A gyro sample in rad/s, less the bias, and its covariance."""
        return self.imu_to_camera.dot(sample) - self.bias_rad_s, self.bias_covariance + EYE * self.rate_noise_rad2_s2


class Coast(Generic[S]):
    """A filter stays at its last frame, so a late one needs no rewinding. Outputs run ahead of it on this copy."""

    def __init__(self, layout: Layout, propagator: Propagator, state: S) -> None:
        self.propagator, self.state = propagator, state
        self._layout, self._ahead = layout, state

    def to(self, imu_ns: int) -> tuple[S, Propagation] | None:
        """A state shortly before this time, and the step from there. None without an attitude."""
        propagator, ahead = self.propagator, self._ahead
        if ahead.matrix_to_icrs is None:
            return None
        # The copy trails the request, since the newest samples still change the spline's end.
        settled_ns = min(imu_ns, propagator.gyro.newest_ns) - round(min(6 * propagator.period_s, 1) * 1e9)
        while settled_ns - ahead.imu_ns > _TRAIL_NS:
            if not (step := propagator.step(self.state, ahead.imu_ns, ahead.imu_ns + _TRAIL_NS)):
                break
            ahead = self._ahead = self._layout.aged(step.of(ahead), _TRAIL_NS * 1e-9)
        start = ahead if imu_ns >= ahead.imu_ns else self.state
        step = propagator.step(self.state, start.imu_ns, imu_ns)
        return (start, step) if step else None
