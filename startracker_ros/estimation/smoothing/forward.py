"""The forward sweep: the rig's filter over every frame's own attitude, keeping what the backward sweep needs.

The filter carries a frozen copy of its previous state (stochastic cloning). Whatever it then does, the joint
covariance of the two says how the previous state depends on the present one, which is the smoother's gain.

Its steps form chains. A chain ends wherever the gyro was not believed, so that nothing is smoothed across that.
"""

from __future__ import annotations

import copy
import math
from array import array
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ...kernels.algebra import solved
from ...kernels.geometry import matrix_of_rotvec, rotvec_of_matrix
from ...support.arrays import Floats
from ..buffer import GyroBuffer
from ..kalman import GATE, Innovation, identity
from ..noise import Noise
from ..rig.filter import RigLayout, RigState
from ..rig.results import HeadResult
from ..rig.voting import HeadHealth, RigEstimator, refutes
from ..settings import RigSettings
from ..state import ANGLE, EYE
from .gyro_log import GyroLog
from .history import Margins, undone_filter_rotvecs
from .spool import Spool

STEP_NS = 200_000_000  # without stars
_AT_ONCE_NS = 5_000_000  # exposures this close share a step
_WITNESS_NS = 10**9  # for so long, a head that has believed the gyro outweighs one that does not
_UNSURE_FIXES = 2  # before a fault
_LEAST_FIXES = 8  # after a fault; a new bias and a new gain could explain fewer, however wrong the gyro
_LINEAR_RAD = 0.1  # an attitude in more doubt is lost, since a correction of that size is no longer linear
_RIDGE = 1e-13  # on correlations, since a pinned quantity has no variance to divide by
_SMOOTHED_MOUNT_RAD = 1e-3  # loose, since a mount from an earlier sweep rests on the same frames


class Observation(NamedTuple):
    """A frame, and what its head made of the gyro."""

    head: int
    result: HeadResult
    is_outlier: bool
    rejects_gyro: bool
    response: Floats  # see RESPONSE


class Step(NamedTuple):
    """A filtered state. If it is corrected by d, the one before it is by `shift` + `gain` x d."""

    fields: dict[str, Any]  # of its `RigState`, but for the layout and the covariance
    margins: Margins
    shift: Floats
    gain: Floats
    left: Floats  # the covariance of the one before, given this one


@dataclass
class Chain:
    follows_a_fault: bool
    steps: array[int] = field(default_factory=lambda: array("q"))  # in the spool
    end: tuple[int, Floats] | None = None  # the number of steps, and the last one's covariance
    fixes: deque[tuple[int, Floats]] = field(default_factory=lambda: deque(maxlen=_UNSURE_FIXES + 1))  # latest ends
    lasting_rad2: array[float] = field(default_factory=lambda: array("d"))  # three for each step with stars


class ForwardSweep(RigEstimator):
    def __init__(self, settings: RigSettings, heads: int, gyro: GyroLog, spool: Spool, noise: Noise | None) -> None:
        super().__init__(settings, heads, GyroBuffer())
        self._log, self._spool, layout = gyro, spool, RigLayout(heads, settings.mount_walk)
        self._now, self._clone = slice(0, layout.size), layout.vector(layout.size, 0.0)
        self.state = self._predicted = replace(RigState.unknown(layout), imu_ns=gyro.first_ns)
        self._propagator.noise = copy.copy(noise) or self._propagator.noise
        self.chains = [Chain(follows_a_fault=False)]
        self._believed_ns: dict[int, int] = {}  # by head
        self._response, self._lasting_rad2 = np.zeros((2, 3))

    def know_mount(self, head: int, mount: Floats) -> None:
        """From an earlier sweep, so that any head can start this one."""
        self.state = self.state.with_mount(head, mount, _SMOOTHED_MOUNT_RAD * bool(head))
        self.health[head] = HeadHealth(seen_ns=self._log.first_ns - 2 * _WITNESS_NS)

    def observe(self, imu_ns: int, one: Observation, stated: Sequence[Floats | None]) -> None:
        """A frame that has its own attitude, or whose head rejects the gyro. They come in order of time."""
        head, result = one.head, one.result
        if not result.gyro_fits or result.matrix_camera_to_icrs is None:
            self._believed_ns.pop(head, None)
            if not any(imu_ns - at_ns < _WITNESS_NS for at_ns in self._believed_ns.values()):
                self._end_chain(at_a_fault=True)
                self.state = replace(self.state, matrix_to_icrs=None)
            return
        self._believed_ns[head] = imu_ns
        self._coast_towards(imu_ns)
        self._propagator.gyro = gyro = self._log.around(imu_ns)
        if (rotvecs := undone_filter_rotvecs(gyro, result.imu_to_camera, one.response, imu_ns)) is not None:
            result = replace(result, matrix_camera_to_icrs=result.matrix_camera_to_icrs @ matrix_of_rotvec(-rotvecs[0]))
        self._response = one.response
        if one.is_outlier and len(self.health) == 1:
            self._doubt(result)
            return
        before = self._predicted = self.state
        try:
            self._fuse_or_break(head, result, stated)
        except (ArithmeticError, ValueError):  # one absurd result must not cost the whole recording
            self._end_chain(at_a_fault=True)
            self.state = replace(before, matrix_to_icrs=None)

    def _fuse_or_break(self, head: int, result: HeadResult, stated: Sequence[Floats | None]) -> None:
        before = self.state
        self.add(head, result, stated)
        if not np.isfinite(self.state.covariance).all():
            raise ArithmeticError
        if before.matrix_to_icrs is None:
            return
        if self._predicted.matrix_to_icrs is None:
            self._end_chain(at_a_fault=False)  # the gyro fell silent, or the first head has come to define the frame
        elif self._attitude_jumped() or _clock_jumped(before, self.state, head, result.stamp_ns + result.late_ns):
            self._end_chain(at_a_fault=True)

    def finish(self) -> None:
        self._coast_towards(self._log.last_ns)
        self._propagator.gyro = self._log.around(self._log.last_ns)
        if self._log.last_ns - self.state.imu_ns > _AT_ONCE_NS:
            self.advance(self._log.last_ns)
            self._record()
        self._end_chain(at_a_fault=bool(self._unjudged()))

    def advance(self, imu_ns: int) -> None:
        super().advance(imu_ns)
        if not self.state.covariance[ANGLE, ANGLE].trace() < _LINEAR_RAD**2:
            self.state = replace(self.state.reset(ANGLE, 0, 0.0), matrix_to_icrs=None)
        self._predicted = self.state

    def _fuse(self, head: int, result: HeadResult, innovation: Innovation, walked_s: float) -> None:
        """A frame too vague to contradict an outlier leaves the doubt standing."""
        outlier = self.health[head].outlier
        super()._fuse(head, result, innovation, walked_s)
        if outlier and len(self.health) == 1 and not refutes(innovation, outlier[1]):
            self.health[head] = replace(self.health[head], outlier=outlier)

    def _doubt(self, result: HeadResult) -> None:
        """With one head, only the next frame can tell a false frame from a fault of the gyro."""
        exposed_ns = result.stamp_ns + result.late_ns
        if self.state.matrix_to_icrs is not None:
            self.advance(exposed_ns + (self.state.offset_ns(0, exposed_ns) or 0))
        if self.state.matrix_to_icrs is None:
            self._end_chain(at_a_fault=True)
        else:
            self.health[0] = replace(self.health[0], outlier=(self.state.imu_ns, self.state.innovation_of(0, result)))

    def _coast_towards(self, imu_ns: int) -> None:
        """Record the steps before one at this time."""
        if imu_ns - self.state.imu_ns > _AT_ONCE_NS or imu_ns == self._log.last_ns:
            self._record()
        while self.state.matrix_to_icrs is not None and imu_ns - self.state.imu_ns > 1.1 * STEP_NS:
            to_ns = self.state.imu_ns + STEP_NS
            self._propagator.gyro = self._log.around(to_ns)
            self._propagator.prepare(self.state, to_ns)
            if to_ns < self._log.last_ns:
                self.advance(to_ns)
            if self.state.imu_ns != to_ns or self.state.matrix_to_icrs is None:
                self._end_chain(at_a_fault=False)
                self.state = replace(self.state, matrix_to_icrs=None)
            self._record()

    def _record(self) -> None:
        state, now, clone, chain = self.state, self._now, self._clone, self.chains[-1]
        if state.matrix_to_icrs is None:
            return
        covariance, cross = state.covariance[now, now], state.covariance[now, clone]
        sigmas = np.sqrt(np.maximum(covariance.diagonal(), 1e-60))[:, None]
        gain = (solved(covariance / sigmas / sigmas.T + _RIDGE * identity(now.stop), cross / sigmas) / sigmas).T
        values = {one.name: getattr(state, one.name) for one in fields(state)} | {"mean": state.mean[now]}
        del values["layout"], values["covariance"]
        self._lasting_rad2 = self._least_lasting_rad2()
        more_rad2 = sum((np.outer(turn, turn) for turn in self._unjudged()), EYE * self._shared_rad2)
        margins = Margins(more_rad2, self._lasting_rad2, self._propagator.noise.rad2_s, self._response)
        apart = np.hstack([-gain, identity(now.stop)])  # in this form, rounding leaves no negative variance
        step = Step(values, margins, state.mean[clone], gain, apart @ state.covariance @ apart.T)
        chain.steps.append(self._spool.put(step))
        chain.end = len(chain.steps), covariance.copy()
        if abs(state.imu_ns - self.fixed_ns) <= _AT_ONCE_NS:
            chain.fixes.append(chain.end)
            chain.lasting_rad2.extend(self._lasting_rad2)
        self.state = state.driven(clone, identity(clone.stop)[now], 0, 0.0)

    def _end_chain(self, *, at_a_fault: bool) -> None:
        """A fault shows only once it has grown, so it may have begun before the last frames that fitted."""
        chain = self.chains[-1]
        if at_a_fault:
            chain.end = chain.fixes[0] if len(chain.fixes) > _UNSURE_FIXES else None
        chain.fixes.clear()
        if not chain.end or (chain.follows_a_fault and len(chain.lasting_rad2) < 3 * _LEAST_FIXES):
            at_a_fault |= self.chains.pop().follows_a_fault
        self.chains.append(Chain(at_a_fault))

    def _least_lasting_rad2(self) -> Floats:
        """Among the heads that see stars, about the rig's axes. They share the air, so they do not average."""
        state, seeing = (
            self.state,
            [head for head, at_ns in self._believed_ns.items() if self.fixed_ns - at_ns < _WITNESS_NS],
        )
        own = [mount**2 @ state.lasting_rad2[head] for head in seeing if (mount := state.mounts[head]) is not None]
        return np.min(own, axis=0) if own else self._lasting_rad2

    def _unjudged(self) -> list[Floats]:
        """The turns by which outliers may yet prove the attitude wrong."""
        return [one.outlier[1].residual for one in self.health if one.outlier and not one.strikes]

    def _attitude_jumped(self) -> bool:
        """Further than any frame within the gate could have moved it."""
        before, after = self._predicted, self.state
        if before.matrix_to_icrs is None or after.matrix_to_icrs is None:
            return True
        turn = rotvec_of_matrix(before.matrix_to_icrs.T @ after.matrix_to_icrs) + (after.mean - before.mean)[ANGLE]
        return not turn @ solved(before.covariance[ANGLE, ANGLE], EYE) @ turn < GATE


def _clock_jumped(before: RigState, after: RigState, head: int, stamp_ns: int) -> bool:
    was_ns, is_ns, at = before.offset_ns(head, stamp_ns), after.offset_ns(head, stamp_ns), after.layout.heads[head]
    if was_ns is None or is_ns is None:
        return False
    return abs(is_ns - was_ns) * 1e-9 > math.sqrt(GATE) * math.hypot(before.sigma(at.offset), after.sigma(at.offset))
