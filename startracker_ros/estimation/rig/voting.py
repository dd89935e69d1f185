"""Fuse one result, or find out by a vote of the heads who is wrong: the head, or the gyro.

A result that fits the filter is fused. One that does not is an outlier, which the other heads' results then judge:

- One that fits the filter, and clearly not the outlier, outvotes it. A head that is outvoted three times in a row is
  calibrated anew, and moves nothing but its own mount until it has agreed for a while.
- One that is an outlier in the same way shows the gyro to be at fault, and the attitude is taken from the stars again.
- If none can tell, the rig and the head each take half of the innovation, and the covariance all of it.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...kernels.geometry import inverse_of_covariance, rotvec_of_matrix
from ...support.arrays import Floats
from ..buffer import GyroBuffer
from ..kalman import GATE, Innovation
from ..propagation import STRIDE_NS, Coast, Estimate, Propagator
from ..settings import RigSettings
from ..state import ANGLE, BIAS, EYE
from ..trust import MissedRate
from .filter import RigLayout, RigState
from .results import HeadResult

_CLEAR = 9.0  # of chi-squared: odds of 90 to 1
_STRIKES, _PROBATION = 3, 10  # frames in a row
_AT_ONCE_NS = 5_000_000  # exposures this close see the same error of the gyro
_PATIENCE_NS = 1_000_000_000  # for another head to judge an outlier
_COASTING_NS = 500_000_000
_LEAST_WALK_S = 0.01  # a shorter step shows nothing of the gyro's noise


@dataclass(frozen=True)
class HeadHealth:
    seen_ns: int | None = None  # its last attitude, on the IMU's clock
    outlier: tuple[int, Innovation] | None = None  # not judged yet: since when, and the latest
    strikes: int = 0
    probation: int = 0  # frames that it has yet to agree for
    outvoted: int = 0  # frames in all
    recalibrated: int = 0
    moved_rad: float = 0.0  # from the mount that it had, or was stated to have, when it was last calibrated anew


class RigEstimator:
    """All that follows from the results so far, so that a copy is a point to rewind to."""

    def __init__(self, settings: RigSettings, heads: int, gyro: GyroBuffer) -> None:
        self._settings, self._propagator = settings, Propagator(settings, gyro)
        self.state, self.health = RigState.unknown(RigLayout(heads, settings.mount_walk)), [HeadHealth()] * heads
        self.fixed_ns, self._fixed_rad2 = 0, 0.0  # when the stars last gave the attitude, and its variance then
        self._shared_rad2 = 0.0
        self.gyro_faults, self._missed = 0, MissedRate()
        self._vote: tuple[int, int, Innovation] | None = None  # the last agreement: head, time and innovation
        self._fused_ns: dict[int, int] = {}  # when each head last agreed with the gyro
        self._coast: Coast[RigState] | None = None

    def copy(self) -> RigEstimator:
        other = copy.copy(self)
        other._propagator, other.health, other._coast = self._propagator.copy(), list(self.health), None
        other._missed = copy.copy(self._missed)
        return other

    def estimate(
        self, imu_ns: int, most_rad2: float, clock: int | None, mount: int | None, sigma_s: float
    ) -> Estimate | None:
        """Of the rig's frame, with the errors of one head's `clock` or `mount`, and of a time `sigma_s` in doubt."""
        self._coast = self._coast or Coast(self.state.layout, self._propagator, self.state)
        if not (found := self._coast.to(imu_ns)):
            return None
        (start, step), heads = found, self.state.layout.heads
        jacobian, rate = step.jacobian(), step.clear_rate_rad_s
        if clock is not None:
            jacobian[:, heads[clock].offset] = rate
        if mount is not None:
            jacobian[:, heads[mount].mount] = EYE
        missed_rad2 = self._missed.rad2_s2 * ((imu_ns - self.fixed_ns) * 1e-9) ** 2
        matrix, covariance = step.attitude(start, jacobian, self._shared_rad2 + missed_rad2)
        if (
            covariance.diagonal().max() - self._fixed_rad2 > most_rad2
        ):  # a mount that is only drawn is no reason to stop
            return None
        # While a first outlier is not judged, it may be right.
        for turn in (
            rate * sigma_s,
            *(one.outlier[1].residual for one in self.health if one.outlier and not one.strikes),
        ):
            covariance += turn[:, None] * turn
        covariance += self._missed.lag_rad2
        return self._propagator.estimate(
            self.state, (matrix, covariance), coasting=imu_ns - self.fixed_ns > _COASTING_NS
        )

    def advance(self, imu_ns: int) -> None:
        while (state := self.state).matrix_to_icrs is not None:
            to_ns = min(state.imu_ns + STRIDE_NS, imu_ns)
            if not (step := self._propagator.step(state, state.imu_ns, to_ns)):
                break
            self.state = state.advanced(step, to_ns)
            if to_ns == imu_ns:
                return
        self.state = self._propagator.without_attitude(state, (imu_ns - state.imu_ns) * 1e-9).advanced(None, imu_ns)

    def add(self, head: int, result: HeadResult, stated: Sequence[Floats | None]) -> None:
        """The result must have an attitude. `stated` are the mounts as drawn."""
        if not self._admits(head, result, stated[head]):
            return
        exposed_ns = result.stamp_ns + result.late_ns
        if result.gyro_fits or self.state.clocks_ns[head] is None:
            self.state = self.state.with_clock(head, exposed_ns, result.clock)
        imu_ns = exposed_ns + (self.state.offset_ns(head, exposed_ns) or 0)
        if (walked_s := (imu_ns - self.fixed_ns) * 1e-9) > _LEAST_WALK_S or math.isinf(self._propagator.period_s):
            self._propagator.prepare(self.state, imu_ns)
        self.advance(imu_ns)
        self.state = self.state.with_lasting_error(head, result)
        before, self.health[head] = self.health[head], replace(self.health[head], seen_ns=imu_ns)
        if self.state.matrix_to_icrs is None:
            self._start(head, result)
        elif result.has_gyro and not result.gyro_fits and not self._has_witness(head):
            self.state = replace(self.state, matrix_to_icrs=None)  # until the head finds out what is wrong
        elif self.state.mounts[head] is None:
            self.state = self.state.with_mount_from(head, result)
        elif (innovation := self.state.innovation_of(head, result)).chi2 < GATE:
            self._fuse(head, result, innovation, walked_s)
        elif before.seen_ns is None or before.probation or before.strikes >= _STRIKES:
            self._recalibrate(head, result)
        else:
            self._judge_outlier(head, result, innovation, walked_s)

    def _admits(self, head: int, result: HeadResult, stated: Floats | None) -> bool:
        """A newcomer must know its clock, and to start the filter also the gyro and its own mount."""
        health, running = self.health[head], self.state.matrix_to_icrs is not None
        if health.seen_ns is not None:
            return running or (result.gyro_fits and not health.probation)
        if head == 0:
            if result.gyro_fits:  # it defines the frame, for which a drawing has only stood in
                self.state = RigState.unknown(self.state.layout).with_mount(0, EYE, 0)
                self.health, self._vote = [HeadHealth()] * len(self.health), None
        elif not running and (stated is None or not result.gyro_fits):
            return False
        elif stated is not None:
            self.state = self.state.with_mount(head, stated, math.radians(self._settings.mount_sigma))
        if result.gyro_fits and all(clock is None for clock in self.state.clocks_ns):
            self.state = replace(self.state, imu_ns=result.stamp_ns + result.clock.offset_ns)
        return result.gyro_fits or (head > 0 and not result.has_gyro)

    def _has_witness(self, head: int) -> bool:
        """Whether another head has lately borne the gyro out."""
        return any(
            at != head and self.state.imu_ns - fused_ns < _PATIENCE_NS for at, fused_ns in self._fused_ns.items()
        )

    def _start(self, head: int, result: HeadResult) -> None:
        health = self.health[head]
        if self.state.mounts[head] is None or not result.gyro_fits or health.probation or health.strikes:
            return
        self.state = state = self.state.with_gyro(head, result, math.radians(self._settings.gyro_bias))
        if step := self._propagator.step(state, state.imu_ns, state.imu_ns):
            self.state = replace(state, rate_rad_s=step.clear_rate_rad_s)
            self._follow_the_stars(head, result)

    def _follow_the_stars(self, head: int, result: HeadResult) -> None:
        self.state = self.state.with_attitude_from(head, result)
        self.health = [replace(one, outlier=None) for one in self.health]
        self._fixed(result)

    def _fixed(self, result: HeadResult) -> None:
        at_once = self.state.imu_ns - self.fixed_ns < _AT_ONCE_NS
        self._shared_rad2 = min(self._shared_rad2, result.shared_rad2) if at_once else result.shared_rad2
        self.fixed_ns, self._fixed_rad2 = self.state.imu_ns, float(self.state.covariance[ANGLE, ANGLE].trace())

    def _fuse(self, head: int, result: HeadResult, innovation: Innovation, walked_s: float) -> None:
        health, mount = self.health[head], self.state.layout.heads[head].mount
        of_the_gyro = innovation._replace(noise=innovation.noise + self.state.covariance[mount, mount])
        self.state = self.state.fused(head, innovation, mount_only=health.probation > 0)
        self.health[head] = replace(health, outlier=None, strikes=0, probation=max(health.probation - 1, 0))
        if health.probation:
            return
        if walked_s > _LEAST_WALK_S:
            self._propagator.noise.learn(innovation, walked_s)
            self._note_miss(of_the_gyro, walked_s, hold=False)
        for other, one in enumerate(self.health):
            if one.outlier and refutes(innovation, one.outlier[1]):
                self._outvote(other)
        self._vote = head, self.state.imu_ns, innovation
        self._fused_ns = self._fused_ns | ({head: self.state.imu_ns} if result.gyro_fits else {})
        self._fixed(result)

    def _note_miss(self, innovation: Innovation, walked_s: float, *, hold: bool) -> None:
        self._missed.add(self.state.imu_ns, innovation, walked_s, self._propagator.noise.rad2_s, hold=hold)

    def _outvote(self, head: int) -> None:
        one = self.health[head]
        self.health[head] = replace(one, outlier=None, strikes=one.strikes + 1, outvoted=one.outvoted + 1)

    def _recalibrate(self, head: int, result: HeadResult) -> None:
        one, before = self.health[head], self.state.mount(head)
        self.state = self.state.with_mount_from(head, result)
        after = self.state.mount(head)
        assert before is not None and after is not None
        if one.probation:
            self.health[head] = replace(one, probation=_PROBATION, outvoted=one.outvoted + 1)
        else:
            moved_rad = math.hypot(*rotvec_of_matrix(before.T @ after))
            self.health[head] = HeadHealth(
                one.seen_ns, None, 0, _PROBATION, one.outvoted, one.recalibrated + 1, moved_rad
            )

    def _judge_outlier(self, head: int, result: HeadResult, innovation: Innovation, walked_s: float) -> None:
        health, now_ns, vote = self.health[head], self.state.imu_ns, self._vote
        others = [
            one for at, one in enumerate(self.health) if at != head and one.seen_ns is not None and not one.probation
        ]
        since_ns = health.outlier[0] if health.outlier else now_ns
        if vote and vote[0] != head and now_ns - vote[1] < _AT_ONCE_NS and refutes(vote[2], innovation):
            self._outvote(head)
        elif not others or any(
            one.outlier and _chi2_from(one.outlier[1], innovation) < innovation.chi2 / 2 for one in others
        ):
            self._blame_the_gyro(head, result, innovation, walked_s)
        elif now_ns - since_ns < _PATIENCE_NS and any(now_ns - (one.seen_ns or 0) < _PATIENCE_NS for one in others):
            self.health[head] = replace(health, outlier=(since_ns, innovation))
            if not health.strikes:
                self._note_miss(innovation, walked_s, hold=False)
        elif not result.gyro_fits and result.has_gyro:
            self._blame_the_gyro(head, result, innovation, walked_s)
        else:
            state = _with_looser_bias(self.state.hedged(head, innovation), innovation, walked_s)
            self.state = state.fused(head, state.innovation_of(head, result))
            self.health[head] = replace(health, outlier=None, strikes=0)
            self._fixed(result)

    def _blame_the_gyro(self, head: int, result: HeadResult, innovation: Innovation, walked_s: float) -> None:
        self.gyro_faults += 1
        self._note_miss(innovation, walked_s, hold=True)
        self._propagator.noise.suspect()
        if result.has_gyro and not result.gyro_fits:  # the head has rejected it too: wait until it finds out why
            self.state = replace(self.state, matrix_to_icrs=None)
            return
        if result.gyro_fits:
            self.state = self.state.with_gyro(head, result, math.radians(self._settings.gyro_bias))
        self.state = _with_looser_bias(self.state, innovation, walked_s)
        self._follow_the_stars(head, result)


def _with_looser_bias(state: RigState, innovation: Innovation, walked_s: float) -> RigState:
    return state.inflated(BIAS, float(np.square(innovation.residual).sum()) / max(walked_s, _LEAST_WALK_S) ** 2)


def _chi2_from(other: Innovation, innovation: Innovation) -> float:
    """How badly an innovation fits the attitude that another points to."""
    apart = innovation.residual - other.residual
    return float(apart @ inverse_of_covariance(innovation.covariance + other.noise) @ apart)


def refutes(agreement: Innovation, outlier: Innovation) -> bool:
    """A head says little about its own roll, so not every agreement does."""
    return _chi2_from(outlier, agreement) > agreement.chi2 + _CLEAR
