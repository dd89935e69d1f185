"""The IMU's attitude and specific force between two frames. The stars fix both ends, and the gyro the way between."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.geometry import rotvec_of_matrix
from ...kernels.gyro import RateSpline
from ...sky.earth import EARTH_RAD_S, icrs_to_itrs
from ...support.arrays import Floats
from .samples import Samples

CELLS = 40  # in a stride, over each of which the attitude is taken as steady
_LONGEST_STRIDE_S, _LONGEST_LEG_S = 1.5, 30.0
_GAP_S, _GAP_PERIODS = 0.1, 3.5  # a hole in the samples that is longer than both hides a change of velocity
_FASTEST = 1e4  # beyond any gyro, in any unit
_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


class Sighting(NamedTuple):
    """A solved frame, and what the estimator knows of the IMU at it."""

    stamp_ns: int
    date_ns: int
    offset_ns: int  # the IMU's stamp minus the camera's
    camera_to_icrs: Floats
    stars_icrs: Floats  # their mean direction
    noise_rad2: float  # of the attitude, about any one axis
    lasting_rad2: float  # the error that frames share
    imu_to_camera: Floats
    mounting_sigma_rad: float
    gyro_gain: Floats  # from its samples to rad/s about the camera's axes; zero if it is not believed
    gyro_bias_rad_s: Floats


class Stride(NamedTuple):
    """About a second, in even cells."""

    start_ns: int  # on the camera's clock
    end_ns: int
    imu_to_itrs: Floats  # (CELLS + 1, 3, 3), at the cells' edges
    forces_m_s2: Floats  # (CELLS, 3), in the IMU's axes
    force_m2_s3: float  # the density of their noise
    attitude_rad2: float  # the variance of the attitudes
    attitude_s: float  # how long their error lasts
    stuck: Floats  # 1 for each axis whose samples are all the same

    @property
    def length_s(self) -> float:
        return (self.end_ns - self.start_ns) * 1e-9


def strides(samples: Samples, first: Sighting, last: Sighting, imu_to_camera: Floats) -> Iterator[Stride]:
    """None if the samples do not cover the time."""
    start_ns, span_s = first.stamp_ns + last.offset_ns, (last.stamp_ns - first.stamp_ns) * 1e-9
    if span_s > _LONGEST_LEG_S:
        return
    times_s, values = samples.between(start_ns, last.stamp_ns + last.offset_ns, more=2)
    times_s, kept = np.unique(times_s, return_index=True)
    if len(times_s) < 5:
        return
    steps_s, forces = np.diff(times_s), values[kept, :3]
    period_s = (times_s[-1] - times_s[0]) / len(steps_s)
    holes_s = np.diff(np.clip([0, *times_s, span_s], 0, span_s))
    if holes_s.max() > max(_GAP_S, _GAP_PERIODS * float(np.median(steps_s))):
        return
    count = math.ceil(span_s / _LONGEST_STRIDE_S)
    edges_s = np.linspace(0, span_s, count * CELLS + 1)
    rates = np.where(np.abs(values[kept, 3:]) < _FASTEST, values[kept, 3:], 0.0)  # one that is absent is NaN
    attitudes, missed_rad2 = _attitudes(first, last, times_s, rates, edges_s)
    means = _cell_means(times_s, forces, edges_s)
    # Second differences leave the noise, and little of the motion.
    density = float(np.square(np.diff(forces, 2, axis=0)).mean()) / 6 * period_s
    attitude_rad2, stuck = missed_rad2 + (first.noise_rad2 + last.noise_rad2) / 2, 1.0 * (np.ptp(forces, axis=0) == 0)
    for at in range(count):
        from_ns, to_ns = (first.stamp_ns + (last.stamp_ns - first.stamp_ns) * edge // count for edge in (at, at + 1))
        to_itrs, cells = attitudes[at * CELLS :][: CELLS + 1] @ imu_to_camera, means[at * CELLS :][:CELLS]
        yield Stride(from_ns, to_ns, to_itrs, cells, density, attitude_rad2, span_s, stuck)


def _cell_means(times_s: Floats, values: Floats, edges_s: Floats) -> Floats:
    """Of the lines through the samples, so that vibration cancels instead of aliasing."""
    knots_s = np.union1d(times_s, edges_s)
    lines = np.array([np.interp(knots_s, times_s, axis) for axis in values.T]).T
    areas = np.vstack([np.zeros(3), ((lines[1:] + lines[:-1]) / 2 * np.diff(knots_s)[:, None]).cumsum(axis=0)])
    return np.asarray(np.diff(areas[knots_s.searchsorted(edges_s)], axis=0) / edges_s[1])


def _attitudes(first: Sighting, last: Sighting, times_s: Floats, rates: Floats, at_s: Floats) -> tuple[Floats, float]:
    """From the camera to ITRS, and their variance, as shown by how far the gyro misses the last frame."""
    stamps_ns, span_s = np.rint(times_s * 1e9).astype(np.int64), float(at_s[-1])
    spline = RateSpline(stamps_ns, np.ascontiguousarray(rates), last.gyro_gain, last.gyro_bias_rad_s, 0, 0, span_s)
    start = icrs_to_itrs(first.date_ns) @ first.camera_to_icrs
    turned = _matrices(np.outer(at_s, (0, 0, -EARTH_RAD_S))) @ start @ _matrices(spline.rotvecs(0, at_s[1], len(at_s)))
    missed = rotvec_of_matrix(icrs_to_itrs(last.date_ns) @ last.camera_to_icrs @ turned[-1].T)
    return _matrices(np.outer(at_s / span_s, missed)) @ turned, float(missed @ missed) / 12


def _matrices(rotvecs: Floats) -> Floats:
    """Rodrigues' formula, for many at once."""
    turns, skews = np.sqrt(np.square(rotvecs).sum(axis=1))[:, None, None], (rotvecs @ _CROSS).reshape(-1, 3, 3)
    sines, halves = np.sinc(turns / np.pi), np.sinc(turns / (2 * np.pi))
    return np.asarray(np.eye(3) + sines * skews + halves**2 / 2 * skews @ skews)
