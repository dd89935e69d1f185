"""The smoothed attitude at any time: nodes at the frames, and between them the gyro's path, pinned at both ends."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...kernels.geometry import inverse_of_covariance, matrix_of_rotvec, rotvec_of_matrix
from ...kernels.gyro import RateSpline
from ...kernels.path_values import TAPS
from ...support.arrays import Floats, Ints
from ..buffer import GAP_PERIODS, GyroBuffer
from ..kalman import GATE
from ..path import LEAST_TAP_S
from ..rig.filter import RigState
from ..rig.results import Forecast, HeadResult
from ..state import ANGLE, EYE
from .gyro_log import GyroLog
from .spool import Spool

_OVERHANG_NS = 20_000_000  # a frame's smoothed instant may lie a little outside its chain
_SAME_CLOCK_NS = 500_000_000  # a head's first guess of its clock is no further off
_PER_SAMPLE = 6  # points of the path, between which it is straight to a thousandth of a vibration
_LEAST_RESPONSE = 0.005
_RESPONSE_DOUBT = 0.2  # the share of the correction for the gyro's low-pass filter that may be wrong
_NO_BIAS, _NO_TIME = np.zeros(3), np.zeros(1)


class Margins(NamedTuple):
    """What a state's covariance leaves out."""

    more_rad2: Floats  # errors that all heads share, and outliers that may have been right
    lasting_rad2: Floats  # about each axis, the variance of an error that no number of frames averages out
    walk_rad2_s: float
    response: Floats


class Node(NamedTuple):
    """What the outputs need of a smoothed state."""

    imu_ns: int
    matrix_to_icrs: Floats
    covariance: Floats  # of the attitude, and then of each head's offset
    imu_to_camera: Floats
    bias_rad_s: Floats
    offsets_ns: tuple[int | None, ...]
    mounts: tuple[tuple[Floats, Floats] | None, ...]  # each with its covariance
    coasted_rad2: float  # about the worst axis, without what the frames themselves leave in doubt
    walk_rad2_s: float
    response: Floats

    @classmethod
    def of(cls, state: RigState, margins: Margins) -> Node:
        assert state.matrix_to_icrs is not None
        heads, matrix = state.layout.heads, state.matrix_to_icrs @ matrix_of_rotvec(state.mean[ANGLE])
        kept = [*range(ANGLE.start, ANGLE.stop), *(at.offset for at in heads)]
        covariance = state.covariance[kept][:, kept]
        coasted_rad2 = covariance.diagonal()[:3].max() - 2 * np.max(state.lasting_rad2)
        lacking_rad2 = np.maximum(margins.lasting_rad2 - covariance.diagonal()[:3], 0)
        covariance[:3, :3] += margins.more_rad2 + np.diag(lacking_rad2)
        mounts = tuple(
            None if (mount := state.mount(head)) is None else (mount, state.covariance[at.mount, at.mount])
            for head, at in enumerate(heads)
        )
        offsets_ns = tuple(state.offset_ns(head) for head in range(len(heads)))
        return cls(
            state.imu_ns,
            matrix,
            covariance,
            state.imu_to_camera,
            state.bias_rad_s,
            offsets_ns,
            mounts,
            coasted_rad2,
            *margins[2:],
        )

    @property
    def clock_head(self) -> int:
        """The first whose clock is known."""
        return next(head for head, offset_ns in enumerate(self.offsets_ns) if offset_ns is not None)


class Attitudes(NamedTuple):
    """Of the rig's frame, or the one camera's."""

    imu_ns: int  # of the first
    stamps_ns: Ints  # on a head's clock
    matrices_to_icrs: Floats
    covariances_rad2: Floats


class History:
    def __init__(self, nodes: Iterable[tuple[Node, bool]], gyro: GyroLog, spool: Spool, most_rad2: float) -> None:
        """The nodes come last first, each with whether it is linked to the one after."""
        self._gyro, self._most_rad2, self._load = gyro, most_rad2, lru_cache(8)(spool.get)
        times_ns: list[int] = []
        self._places: list[int] = []
        self._linked: list[bool] = []
        self.first_mounts: dict[int, tuple[Floats, Floats]] = {}  # each head's, as it was when it was first known
        whole = True
        for node, linked in nodes:
            self.first_mounts |= {head: mount for head, mount in enumerate(node.mounts) if mount}
            whole &= linked
            if not times_ns or node.imu_ns < times_ns[-1]:
                times_ns.append(node.imu_ns)
                self._places.append(spool.put(node))
                self._linked.append(whole)
                whole = True
        self._times_ns, self._places, self._linked = (
            np.array(times_ns[::-1], np.int64),
            self._places[::-1],
            self._linked[::-1],
        )

    def nearest(self, imu_ns: int) -> Node | None:
        """The last node before this time, or else the first."""
        at = max(int(self._times_ns.searchsorted(imu_ns, "right")) - 1, 0)
        return self._node(at) if self._places else None

    def at_exposure(self, head: int, result: HeadResult) -> tuple[Floats, Floats] | None:
        exposed_ns = result.stamp_ns + result.late_ns
        imu_ns = rough_ns = exposed_ns + result.clock.offset_ns
        for _ in range(2):  # the clock must be that of the chain in which it puts the frame
            if not (node := self.nearest(imu_ns + _OVERHANG_NS)):
                return None
            # A head that has seen no stars yet may know its clock from the first pass. If not, the rig's stands in.
            clock, before_ns = node.clock_head if node.offsets_ns[head] is None else head, imu_ns
            imu_ns = rough_ns if clock != head and result.gyro_fits else exposed_ns + (node.offsets_ns[clock] or 0)
        agrees = abs(imu_ns - before_ns) < _OVERHANG_NS and abs(imu_ns - rough_ns) < _SAME_CLOCK_NS
        found = self._at(imu_ns, clock, result.late_sigma_s) if agrees else None
        if found and node and result.late_sigma_s and result.gyro_fits and (mount := node.mounts[head]):
            punctual = self._at(imu_ns, clock, 0.0) or found
            return _along_the_path(*found, found[1] - punctual[1], result, *mount)
        return found

    def forecast(self, head: int, imu_ns: int) -> Forecast | None:
        if not ((node := self.nearest(imu_ns)) and (mounted := node.mounts[head] or self.first_mounts.get(head))):
            return None
        found, (mount, mount_rad2) = self._at(imu_ns, node.clock_head, 0.0), mounted
        return found and Forecast(imu_ns, found[0] @ mount, mount.T @ (found[1] + mount_rad2) @ mount)

    def at_samples(self) -> Iterator[Attitudes | None]:
        """In order, and stamped on the first head's clock. None stands where some have no attitude."""
        for stamps_ns in self._gyro.stamps_ns():
            links = self._times_ns.searchsorted(stamps_ns, "right") - 1
            starts = np.flatnonzero(np.diff(links, prepend=-2))
            for link, some_ns in zip(links[starts].tolist(), np.split(stamps_ns, starts[1:]), strict=True):
                link -= link > 0 and not self._linked[link] and some_ns[-1] == self._times_ns[link]
                yield (
                    self._between(link, some_ns, self._node(link).clock_head, 0.0)
                    if link >= 0 and self._linked[link]
                    else None
                )

    def _node(self, at: int) -> Node:
        node: Node = self._load(self._places[at])
        return node

    def _at(self, imu_ns: int, clock: int, late_sigma_s: float) -> tuple[Floats, Floats] | None:
        for near_ns in imu_ns, imu_ns + _OVERHANG_NS, imu_ns - _OVERHANG_NS:
            if (link := int(self._times_ns.searchsorted(near_ns, "right")) - 1) >= 0 and self._linked[link]:
                found = self._between(link, np.array([imu_ns]), clock, late_sigma_s)
                return found and (found.matrices_to_icrs[0], found.covariances_rad2[0])
        return None

    def _between(self, link: int, imu_ns: Ints, clock: int, late_sigma_s: float) -> Attitudes | None:
        """The gyro's path from one node misses the next by its noise, which builds up evenly on the way."""
        start, end = self._node(link), self._node(link + 1)
        if min(start.coasted_rad2, end.coasted_rad2) > self._most_rad2:
            return None
        gyro, times_s = self._gyro.around(end.imu_ns), (imu_ns - start.imu_ns) * 1e-9
        span_s, period_s = (end.imu_ns - start.imu_ns) * 1e-9, gyro.period_s
        spline, shares = gyro.spline(start.imu_to_camera, start.bias_rad_s, start.imu_ns, 0, span_s), times_s / span_s
        miss = rotvec_of_matrix((start.matrix_to_icrs @ spline.turned(0, span_s).matrix).T @ end.matrix_to_icrs)
        rotvecs, rates = _path(spline, times_s, period_s)
        rotvecs += shares[:, None] * miss
        inside = np.clip(shares, 0, 1)
        more_rad2 = start.walk_rad2_s * (span_s * inside * (1 - inside) + np.abs(shares - inside) * span_s)
        # A miss that noise does not explain may have come at any instant, and across a gap the path is only a guess.
        sudden_rad2 = max(miss @ miss - GATE * start.walk_rad2_s * span_s, 0)
        sudden_rad2 += gyro.variances(start.imu_ns, end.imu_ns)[0] * np.square(start.imu_to_camera).sum() / 3
        if (gap_s := spline.longest_gap_s(0, span_s)) > GAP_PERIODS * period_s:
            sudden_rad2 += (min(gap_s, span_s) * spline.largest_jump_rad_s) ** 2
        more_rad2 += 4 * inside * (1 - inside) * sudden_rad2
        if (
            undone := undone_filter_rotvecs(gyro, start.imu_to_camera, start.response, start.imu_ns, times_s)
        ) is not None:
            rotvecs += undone
            more_rad2 += _RESPONSE_DOUBT**2 * np.square(undone).mean()
        joint = start.covariance + inside[:, None, None] * (end.covariance - start.covariance)
        joint[:, 3 + clock, 3 + clock] += late_sigma_s**2
        jacobians = np.zeros((len(times_s), 3, len(start.covariance)))
        # As in the filter, a rate within the noise counts as none.
        noise_share = 16 * start.walk_rad2_s / period_s / (np.square(rates).sum(axis=1, keepdims=True) + 1e-300)
        jacobians[:, :, :3], jacobians[:, :, 3 + clock] = EYE, rates * np.maximum(1 - noise_share, 0)
        covariances = jacobians @ joint @ jacobians.transpose(0, 2, 1) + more_rad2[:, None, None] * EYE
        first_ns, last_ns = start.offsets_ns[clock] or 0, end.offsets_ns[clock] or 0
        stamps_ns = imu_ns - first_ns - np.rint(inside * (last_ns - first_ns)).astype(np.int64)
        return Attitudes(
            int(imu_ns[0]), stamps_ns, start.matrix_to_icrs @ np.array([*map(matrix_of_rotvec, rotvecs)]), covariances
        )


def _along_the_path(
    matrix: Floats, covariance: Floats, timing_rad2: Floats, result: HeadResult, mount: Floats, mount_rad2: Floats
) -> tuple[Floats, Floats]:
    """Under a jittery stamp, a frame's own stars tell best at which instant of the path it was exposed."""
    if result.matrix_camera_to_icrs is None:
        return matrix, covariance
    apart = rotvec_of_matrix(matrix.T @ result.matrix_camera_to_icrs @ mount.T)
    own_rad2 = mount @ result.covariance_rad2 @ mount.T + mount_rad2
    information = inverse_of_covariance(covariance + own_rad2)
    gain = timing_rad2 @ information * (apart @ information @ apart < GATE)
    return matrix @ matrix_of_rotvec(gain @ apart), (EYE - gain) @ covariance @ (
        EYE - gain
    ).T + gain @ own_rad2 @ gain.T


def undone_filter_rotvecs(
    gyro: GyroBuffer, imu_to_camera: Floats, response: Floats, origin_ns: int, times_s: Floats = _NO_TIME
) -> Floats | None:
    """From the attitude that a gyro's low-pass filter shows to the true one. None if it has no such filter."""
    if np.abs(response).max() < _LEAST_RESPONSE:
        return None
    period_s = gyro.period_s
    tap_s = max(LEAST_TAP_S, period_s)
    spline = gyro.spline(imu_to_camera, _NO_BIAS, origin_ns, times_s[0] - 2 * tap_s, times_s[-1] + 2 * tap_s)
    shifted = [_path(spline, times_s + tap * tap_s, period_s)[0] for tap in range(-2, 3)]
    return np.asarray(np.einsum("k,knj->nj", response @ TAPS, shifted))


def _path(spline: RateSpline, times_s: Floats, period_s: float) -> tuple[Floats, Floats]:
    """Rotation vectors from time zero, and rates, at times that increase."""
    first_s, span_s = float(times_s[0]), float(times_s[-1] - times_s[0])
    steps = _PER_SAMPLE * min(math.ceil(span_s / period_s - 0.5), 4 * len(times_s)) + (0 < span_s <= period_s / 2)
    if not steps:
        return spline.rotvecs(first_s, 0, 1), spline.rates(first_s, 0, 1)
    grid = first_s, span_s / steps, steps + 1
    dense, places = np.hstack([spline.rotvecs(*grid), spline.rates(*grid)]), (times_s - first_s) / grid[1]
    before = np.minimum(places.astype(int), steps - 1)
    found = dense[before] + (places - before)[:, None] * (dense[before + 1] - dense[before])
    return found[:, :3].copy(), found[:, 3:]
