"""A rig's state: the attitude and the gyro as one camera has them, and each head's mount and clock.

The rig's frame is the first head's as it was first seen. A head's true mount is exp(its quantity) x `mounts[head]`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ...kernels.geometry import matrix_of_rotvec, rotvec_of_matrix
from ...solution import ARCSEC_RAD
from ...support.arrays import Floats
from ..kalman import Innovation
from ..layout import Layout
from ..propagation import Propagation
from ..state import ANGLE, BIAS, DRIFT_WALK, EYE, GAIN, GYRO, OFFSET_WALK_S, State
from .results import Clock, HeadResult

T = TypeVar("T")
# Part of a frame's error stays while the same stars are in view, as that of a star with a faint neighbour. So it does
# not average out. It is this share of the frame's sigma, and fades with the rig's turn and with time.
_FIELD_SHARE, _FIELD_RAD, _FIELD_S = 0.15, 0.5, 600.0
_LEAST_OFFSET_SIGMA_S, _LEAST_DRIFT_SIGMA = 2e-5, 1e-6
_CLOCK_SIGMAS, _SHARPER = 5.0, 3.0  # a head's word on its clock is taken anew if it is this far off, or this much surer
_MOST_SHARED = 0.75  # of a frame's least variance: the rest is surely its own


class HeadPlaces(NamedTuple):
    mount: slice
    offset: int  # seconds, which add to the head's `clocks_ns`
    drift: int
    field_error: slice  # in units of its own sigma


class RigLayout(Layout):
    def __init__(self, heads: int, mount_walk_arcsec_rt_h: float) -> None:
        super().__init__(GYRO)
        self.heads: list[HeadPlaces] = []
        for head in range(heads):
            mount = self.vector(3, 0.0, walk=mount_walk_arcsec_rt_h * ARCSEC_RAD / 60 if head else 0.0)
            offset = self.scalar(0.0, walk=OFFSET_WALK_S)
            drift = self.scalar(0.0, walk=DRIFT_WALK, rate_of=offset)
            self.heads.append(HeadPlaces(mount, offset, drift, self.vector(3, 1.0)))


@dataclass(frozen=True, kw_only=True)
class RigState(State):
    layout: RigLayout
    mounts: tuple[Floats | None, ...]
    clocks_ns: tuple[int | None, ...]
    lasting_rad2: tuple[Floats, ...]  # as each head last told it
    rate_rad_s: Floats = field(default_factory=lambda: np.zeros(3))  # as far as it is clear of the noise

    @classmethod
    def unknown(cls, layout: RigLayout) -> RigState:
        prior, none = layout.prior(), (None,) * len(layout.heads)
        zeros = (np.zeros(3),) * len(none)
        return cls(prior.mean, prior.covariance, layout=layout, mounts=none, clocks_ns=none, lasting_rad2=zeros)

    def mount(self, head: int) -> Floats | None:
        """From the head's frame to the rig's."""
        start = self.mounts[head]
        return None if start is None else matrix_of_rotvec(self.mean[self.layout.heads[head].mount]) @ start

    def offset_ns(self, head: int, stamp_ns: int | None = None) -> int | None:
        """The IMU's stamp minus the head's: at one of the head's stamps, or else at the state's time."""
        if (clock_ns := self.clocks_ns[head]) is None:
            return None
        at, ahead_ns = self.layout.heads[head], 0 if stamp_ns is None else stamp_ns + clock_ns - self.imu_ns
        return clock_ns + round(self.mean[at.offset] * 1e9 + self.mean[at.drift] * ahead_ns)

    def with_mount(self, head: int, mount: Floats, sigma_rad: float) -> RigState:
        state = self.reset(self.layout.heads[head].mount, 0, sigma_rad**2)
        return replace(state, mounts=_with(self.mounts, head, mount))

    def with_clock(self, head: int, stamp_ns: int, told: Clock) -> RigState:
        """A head has used the same frames, so its word is only a start, and counts as half as sure as it says."""
        at, sigma_s = self.layout.heads[head], max(2 * told.offset_sigma_s, _LEAST_OFFSET_SIGMA_S)
        if (offset_ns := self.offset_ns(head, stamp_ns)) is not None:
            own_s = self.sigma(at.offset)
            agrees = abs(offset_ns - told.offset_ns) * 1e-9 < _CLOCK_SIGMAS * math.hypot(own_s, sigma_s)
            if agrees and own_s < _SHARPER * sigma_s:
                return self
        before_s = (stamp_ns + told.offset_ns - self.imu_ns) * 1e-9
        state = self.reset(at.offset, -told.drift * before_s, sigma_s**2)
        state = state.reset(at.drift, told.drift, max(2 * told.drift_sigma, _LEAST_DRIFT_SIGMA) ** 2)
        return replace(state, clocks_ns=_with(self.clocks_ns, head, told.offset_ns))

    def with_gyro(self, head: int, result: HeadResult, bias_sigma_rad_s: float) -> RigState:
        """As a head has found it, and as loosely as at that head's start."""
        mount = self.mount(head)
        assert mount is not None
        state = self.restored(GAIN, GYRO.prior()).reset(BIAS, mount @ result.bias_rad_s, bias_sigma_rad_s**2)
        return replace(state, gain=mount @ result.imu_to_camera)

    def with_lasting_error(self, head: int, result: HeadResult) -> RigState:
        """As far as a head has become more or less sure of its air or its lens, its error is no longer the old one."""
        if not (self.lasting_rad2[head].any() or result.lasting_rad2.any()):
            return self
        before, now = _field_sigmas(result, self.lasting_rad2[head]), _field_sigmas(result, result.lasting_rad2)
        kept = np.ones(self.layout.size)
        kept[self.layout.heads[head].field_error] = np.minimum(before / now, now / before)
        return replace(self.faded(kept, 1.0), lasting_rad2=_with(self.lasting_rad2, head, result.lasting_rad2))

    def advanced(self, step: Propagation | None, imu_ns: int) -> RigState:
        """Without a step, all but the attitude moves on."""
        interval_s, kept = (imu_ns - self.imu_ns) * 1e-9, np.ones(self.layout.size)
        turn_rad = math.hypot(*rotvec_of_matrix(step.turn.matrix)) if step else 0.0
        for at in self.layout.heads:
            kept[at.field_error] = math.exp(-turn_rad / _FIELD_RAD - abs(interval_s) / _FIELD_S)
        state = self.layout.aged(step.of(self) if step else self, interval_s).faded(kept, 1.0)
        return replace(state, imu_ns=imu_ns, rate_rad_s=step.clear_rate_rad_s if step else self.rate_rad_s)

    def innovation_of(self, head: int, result: HeadResult) -> Innovation:
        """A head's attitude of the rig less the predicted one, in radians about the rig's axes."""
        at, mount, rate = self.layout.heads[head], self.mount(head), self.rate_rad_s
        assert mount is not None and self.matrix_to_icrs is not None and result.matrix_camera_to_icrs is not None
        # What all heads share does not average out. It is left out here, and added to each estimate.
        shared_rad2 = min(result.shared_rad2, _MOST_SHARED * np.linalg.eigvalsh(result.covariance_rad2)[0])
        noise = mount @ result.covariance_rad2 @ mount.T - EYE * shared_rad2
        noise += np.outer(rate, rate) * result.late_sigma_s**2
        jacobian = np.zeros((3, self.layout.size))
        jacobian[:, ANGLE], jacobian[:, at.mount], jacobian[:, at.offset] = EYE, EYE, rate
        jacobian[:, at.field_error] = shares = mount * _field_sigmas(result, result.lasting_rad2)
        residual = rotvec_of_matrix(self.matrix_to_icrs.T @ result.matrix_camera_to_icrs @ mount.T)
        return self.innovation(residual - shares @ self.mean[at.field_error], jacobian, noise)

    def fused(self, head: int, innovation: Innovation, *, mount_only: bool = False) -> RigState:
        return self.updated(innovation, self.layout.heads[head].mount if mount_only else None)._folded(head)

    def with_attitude_from(self, head: int, result: HeadResult) -> RigState:
        """From this frame alone."""
        mount = self.mount(head)
        assert mount is not None and result.matrix_camera_to_icrs is not None
        return replace(self, matrix_to_icrs=result.matrix_camera_to_icrs @ mount.T)._solved_for(ANGLE, head, result)

    def with_mount_from(self, head: int, result: HeadResult) -> RigState:
        """From this frame alone."""
        assert self.matrix_to_icrs is not None and result.matrix_camera_to_icrs is not None
        state = self.with_mount(head, self.matrix_to_icrs.T @ result.matrix_camera_to_icrs, 0)
        return state._solved_for(self.layout.heads[head].mount, head, result)

    def hedged(self, head: int, innovation: Innovation) -> RigState:
        """Either the rig or the head has turned by the innovation. Until another head tells, each takes half."""
        at, residual = self.layout.heads[head].mount, innovation.residual
        doubt, state = np.outer(residual, residual), self._folded(head)
        state = state.inflated(ANGLE, doubt).inflated(at, doubt + innovation.covariance)
        return state.with_mean(ANGLE, residual / 2).with_mean(at, residual / 2)._folded(head)

    def _solved_for(self, place: slice, head: int, result: HeadResult) -> RigState:
        """This quantity's error becomes whatever leaves no innovation."""
        innovation = self.innovation_of(head, result)
        others = -innovation.jacobian
        others[:, place] = 0
        return self.driven(place, others, innovation.residual, innovation.noise)._folded(head)

    def _folded(self, head: int) -> RigState:
        """With the corrections moved into the matrices, so that the errors stay small."""
        assert self.matrix_to_icrs is not None
        mean, matrix = self.mean.copy(), self.matrix_to_icrs @ matrix_of_rotvec(self.mean[ANGLE])
        mean[ANGLE] = mean[self.layout.heads[head].mount] = 0
        return replace(self, mean=mean, matrix_to_icrs=matrix, mounts=_with(self.mounts, head, self.mount(head)))


def _field_sigmas(result: HeadResult, lasting_rad2: Floats) -> Floats:
    return np.asarray(np.sqrt(_FIELD_SHARE**2 * result.covariance_rad2.diagonal() + lasting_rad2))


def _with(values: tuple[T, ...], at: int, value: T) -> tuple[T, ...]:
    return (*values[:at], value, *values[at + 1 :])
