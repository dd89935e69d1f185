"""Fuse one result, or find out who is wrong: the head, or the gyro.

A result that fits the filter is fused. One that does not is a dissent, which the other heads' results then judge:

- One that fits the filter, and clearly not the dissent, outvotes it. A head that is outvoted three times in a row is
  seated anew, and moves nothing but its own mount until it has agreed for a while. A liar never gets that far.
- One that dissents the same way convicts the gyro, and the attitude is taken from the stars again.
- If none can tell, the rig and the head each take half of the miss, and the covariance all of it.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...estimation.buffer import GyroBuffer
from ...estimation.variables import ANGLE, BIAS, EYE
from ...kernels.geometry import inverse_of_covariance, rotvec_of_matrix
from ...support.arrays import Floats
from .belief import Miss, RigBelief
from .head import HeadResult
from .settings import FusionSettings

_GATE = 25.0  # three degrees of freedom: one good frame in 65,000 misses by more
_CLEAR = 9.0  # of chi-squared: odds of 90 to 1
_STRIKES, _PROBATION = 3, 10  # frames in a row
_AT_ONCE_NS = 5_000_000  # exposures this close see the same error of the gyro
_PATIENCE_NS = 1_000_000_000  # for another head to judge a dissent
_STRIDE_NS = 500_000_000  # the longest step over which the turn is taken as steady
_LEAST_WALK_S = 0.01  # a shorter step shows nothing of the gyro's noise


@dataclass(frozen=True)
class Standing:
    """A head's record."""

    seen_ns: int | None = None  # its last attitude, on the IMU's clock
    dissent: tuple[int, Miss] | None = None  # not judged yet: since when, and the latest miss
    strikes: int = 0
    probation: int = 0  # frames that it has yet to agree for
    outvoted: int = 0  # frames in all
    reseated: int = 0
    moved_rad: float = 0.0  # from the mount that it had, or was stated to have, when it was last seated anew


class Jury:
    """All that follows from the results so far, so that a copy is a point to rewind to."""

    def __init__(self, settings: FusionSettings, heads: int) -> None:
        self._settings = settings
        self.belief, self.standings = RigBelief(settings, heads), [Standing()] * heads
        self.fixed_ns, self.fixed_rad2 = 0, np.zeros(3)  # when the stars last gave the attitude, and its variances then
        self.shared_rad2 = 0.0
        self.gyro_faults = 0
        self._vote: tuple[int, int, Miss] | None = None  # the last agreement: head, time and miss

    def copy(self) -> Jury:
        other = copy.copy(self)
        other.belief, other.standings = self.belief.copy(), list(self.standings)
        return other

    @property
    def doubt_rad2(self) -> Floats | float:
        """While a first dissent is not judged, it may be right."""
        misses = [one.dissent[1].rad for one in self.standings if one.dissent and not one.strikes]
        return sum((np.outer(miss, miss) for miss in misses), 0.0)

    def coast(self, gyro: GyroBuffer, period_s: float, imu_ns: int) -> None:
        belief = self.belief
        while belief.matrix_to_icrs is not None:
            to_ns = min(belief.imu_ns + _STRIDE_NS, imu_ns)
            belief.advance(belief.carry(gyro, period_s, to_ns), to_ns)
            if to_ns == imu_ns:
                return
        belief.advance(None, imu_ns)

    def hear(
        self, head: int, result: HeadResult, stated: Sequence[Floats | None], gyro: GyroBuffer, period_s: float
    ) -> None:
        """The result must have an attitude. `stated` are the mounts as drawn."""
        if not self._admits(head, result, stated[head]):
            return
        belief, exposed_ns = self.belief, result.stamp_ns + result.late_ns
        if result.gyro_fits or belief.clocks_ns[head] is None:
            belief.take_clock(head, exposed_ns, result.clock)
        imu_ns = exposed_ns + (belief.offset_ns(head, exposed_ns) or 0)
        if (walked_s := (imu_ns - self.fixed_ns) * 1e-9) > _LEAST_WALK_S:
            belief.noise.listen(gyro, imu_ns, period_s, belief.scale2)
        self.coast(gyro, period_s, imu_ns)
        standing = self.standings[head]
        self.standings[head] = replace(standing, seen_ns=imu_ns)
        if belief.matrix_to_icrs is None:
            self._start(head, result, gyro, period_s)
        elif belief.mounts[head] is None:
            belief.anchor_mount(head, result)
        elif (miss := belief.miss(head, result)).chi2() < _GATE:
            self._agree(head, result, miss, walked_s)
        elif standing.seen_ns is None or standing.probation or standing.strikes >= _STRIKES:
            self._reseat(head, result)
        else:
            self._dissent(head, result, miss, walked_s)

    def _admits(self, head: int, result: HeadResult, stated: Floats | None) -> bool:
        """Seats a newcomer. It must know its clock, and to start the filter also the gyro and its own mount."""
        belief, standing = self.belief, self.standings[head]
        if standing.seen_ns is not None:
            return belief.matrix_to_icrs is not None or (result.gyro_fits and not standing.probation)
        if head == 0:
            if result.gyro_fits:  # it defines the frame, for which a drawing has only stood in
                fresh = Jury(self._settings, len(self.standings))
                self.belief, self.standings, self._vote = fresh.belief, fresh.standings, None
                self.belief.seat(0, EYE, 0)
        elif belief.matrix_to_icrs is None and (stated is None or not result.gyro_fits):
            return False
        elif stated is not None:
            belief.seat(head, stated, math.radians(self._settings.mount_sigma))
        if result.gyro_fits and all(clock is None for clock in self.belief.clocks_ns):
            self.belief.imu_ns = result.stamp_ns + result.clock.offset_ns
        return result.gyro_fits or (head > 0 and not result.has_gyro)

    def _start(self, head: int, result: HeadResult, gyro: GyroBuffer, period_s: float) -> None:
        belief, mount = self.belief, self.belief.mount(head)
        if mount is None or not result.gyro_fits or self.standings[head].probation or self.standings[head].strikes:
            return
        belief.take_gyro(mount, result)
        if carry := belief.carry(gyro, period_s, belief.imu_ns):
            belief.rate_rad_s = carry.rate_rad_s
            self._trust_the_stars(head, result)

    def _trust_the_stars(self, head: int, result: HeadResult) -> None:
        self.belief.anchor_attitude(head, result)
        self.standings = [replace(one, dissent=None) for one in self.standings]
        self._fixed(result)

    def _fixed(self, result: HeadResult) -> None:
        belief = self.belief
        at_once = belief.imu_ns - self.fixed_ns < _AT_ONCE_NS
        self.shared_rad2 = min(self.shared_rad2, result.shared_rad2) if at_once else result.shared_rad2
        self.fixed_ns, self.fixed_rad2 = belief.imu_ns, belief.covariance[ANGLE, ANGLE].diagonal().copy()

    def _agree(self, head: int, result: HeadResult, miss: Miss, walked_s: float) -> None:
        belief, standing = self.belief, self.standings[head]
        belief.update(head, miss, mount_only=standing.probation > 0)
        self.standings[head] = replace(standing, dissent=None, strikes=0, probation=max(standing.probation - 1, 0))
        if standing.probation:
            return
        if walked_s > _LEAST_WALK_S:
            belief.noise.learn(miss.rad, inverse_of_covariance(miss.covariance), walked_s)
        for other, one in enumerate(self.standings):
            if one.dissent and _refutes(miss, one.dissent[1]):
                self._outvote(other)
        self._vote = head, belief.imu_ns, miss
        self._fixed(result)

    def _outvote(self, head: int) -> None:
        one = self.standings[head]
        self.standings[head] = replace(one, dissent=None, strikes=one.strikes + 1, outvoted=one.outvoted + 1)

    def _reseat(self, head: int, result: HeadResult) -> None:
        one, before = self.standings[head], self.belief.mount(head)
        self.belief.anchor_mount(head, result)
        after = self.belief.mount(head)
        assert before is not None and after is not None
        moved_rad = math.hypot(*rotvec_of_matrix(before.T @ after))
        if one.probation:
            self.standings[head] = replace(one, probation=_PROBATION, outvoted=one.outvoted + 1)
        else:
            self.standings[head] = Standing(one.seen_ns, None, 0, _PROBATION, one.outvoted, one.reseated + 1, moved_rad)

    def _dissent(self, head: int, result: HeadResult, miss: Miss, walked_s: float) -> None:
        belief, standing, now_ns = self.belief, self.standings[head], self.belief.imu_ns
        others = [
            one for at, one in enumerate(self.standings) if at != head and one.seen_ns is not None and not one.probation
        ]
        vote, since_ns = self._vote, standing.dissent[0] if standing.dissent else now_ns
        if vote and vote[0] != head and now_ns - vote[1] < _AT_ONCE_NS and _refutes(vote[2], miss):
            self._outvote(head)
        elif not others or any(one.dissent and miss.chi2(one.dissent[1]) < miss.chi2() / 2 for one in others):
            self._blame_the_gyro(head, result, miss, walked_s)
        elif now_ns - since_ns < _PATIENCE_NS and any(now_ns - (one.seen_ns or 0) < _PATIENCE_NS for one in others):
            self.standings[head] = replace(standing, dissent=(since_ns, miss))
        elif not result.gyro_fits and result.has_gyro:
            self._blame_the_gyro(head, result, miss, walked_s)
        else:
            belief.split(head, miss)
            self._loosen_bias(miss, walked_s)
            self.standings[head] = replace(standing, dissent=None, strikes=0)
            belief.update(head, belief.miss(head, result))
            self._fixed(result)

    def _blame_the_gyro(self, head: int, result: HeadResult, miss: Miss, walked_s: float) -> None:
        belief, mount = self.belief, self.belief.mount(head)
        assert mount is not None
        self.gyro_faults += 1
        belief.noise.suspect()
        if result.has_gyro and not result.gyro_fits:  # the head has set it aside too: wait until it finds out why
            belief.matrix_to_icrs = None
            return
        if result.gyro_fits:
            belief.take_gyro(mount, result)
        self._loosen_bias(miss, walked_s)
        self._trust_the_stars(head, result)

    def _loosen_bias(self, miss: Miss, walked_s: float) -> None:
        self.belief.covariance[BIAS, BIAS] += EYE * float(miss.rad @ miss.rad) / max(walked_s, _LEAST_WALK_S) ** 2


def _refutes(agreement: Miss, dissent: Miss) -> bool:
    """A head says little about its own roll, so not every agreement does."""
    return agreement.chi2(dissent) > agreement.chi2() + _CLEAR
