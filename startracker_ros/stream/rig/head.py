"""A head's side of a rig: what it tells of each frame, and what it makes of the rig's prediction."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...estimation import variables as v
from ...support.arrays import Floats
from ...tracking.engine import Engine, Prediction
from ..processor import FrameResult

_FORECAST_LIFE_NS = 2 * 10**9  # an older one comes from a fusion that has died or is cut off


@dataclass(frozen=True)
class Clock:
    """The IMU's stamp minus a head's, and how fast that grows."""

    offset_ns: int
    offset_sigma_s: float
    drift: float
    drift_sigma: float


@dataclass(frozen=True)
class HeadResult:
    """A frame's own solution, which no filter has smoothed, and how the head has found the IMU to relate to it."""

    stamp_ns: int
    frame: str
    matrix_camera_to_icrs: Floats | None
    covariance_rad2: Floats  # about the camera's axes
    shared_rad2: float  # the part of that about each axis which is the motion's, and so alike in every head
    late_ns: int  # the exposure less its jittery stamp
    late_sigma_s: float
    clock: Clock
    imu_to_camera: Floats  # from the gyro's samples to rad/s
    bias_rad_s: Floats
    has_gyro: bool
    gyro_fits: bool  # it has foretold this head's frames, so the three values above it can be believed


@dataclass(frozen=True)
class Forecast:
    """The rig's attitude of one head, at a time on the IMU's clock."""

    imu_ns: int
    matrix_camera_to_icrs: Floats
    covariance_rad2: Floats


def result_of(engine: Engine, frame: FrameResult) -> HeadResult:
    """Of the frame that the engine has just tracked."""
    solution, aiding = frame.solution, engine.aiding
    estimator, model, late_ns, late_s2 = aiding.estimator, aiding.model, 0, 0.0
    if aiding.present and estimator.tick.stamp_ns == frame.stamp_ns:
        late_ns = estimator.imu_ns(model) - frame.stamp_ns - model.offset_ns
        slopes = v.IDENTITY[v.PHASE] - estimator.tick.scatter_s * v.IDENTITY[v.JITTER]
        late_s2 = max(float(slopes @ model.covariance @ slopes), 0)
    matrix, own_rad2 = engine.own_attitude(solution)
    covariance = np.zeros((3, 3)) if own_rad2 is None else own_rad2
    walked_rad2 = estimator.noise.rad2_s * model.exposure_s / 12 + estimator.shake_rad2
    return HeadResult(
        frame.stamp_ns,
        frame.camera_frame,
        # Two stars are named by a prediction, so they are no witness of it.
        None if solution.status == "two_star" else matrix,
        covariance,
        walked_rad2 if solution.aided else float(covariance.diagonal().min()),
        late_ns,
        math.sqrt(late_s2),
        Clock(model.offset_ns, model.sigma(v.OFFSET), float(model.mean[v.DRIFT]), model.sigma(v.DRIFT)),
        model.imu_to_camera,
        model.bias_rad_s,
        aiding.present,
        aiding.present and estimator.confirmed,
    )


def hint_of(engine: Engine, forecast: Forecast | None, stamp_ns: int) -> Prediction | None:
    """The forecast, carried to a frame by the head's own gyro samples."""
    aiding = engine.aiding
    model, imu_ns = aiding.model, stamp_ns + aiding.model.offset_ns
    if not (forecast and aiding.present) or abs(imu_ns - forecast.imu_ns) > _FORECAST_LIFE_NS:
        return None
    if aiding.estimator.aside or not (carry := aiding.estimator.carry(model, forecast.imu_ns, imu_ns)):
        return None
    slopes, turn = carry.slopes(), carry.turn.matrix
    slopes[:, v.ANGLE], slopes[:, v.OFFSET] = 0, carry.end_rate_rad_s
    covariance = turn.T @ forecast.covariance_rad2 @ turn + slopes @ model.covariance @ slopes.T
    return forecast.matrix_camera_to_icrs @ turn, 3 * math.sqrt(max(covariance.diagonal().max() + carry.noise_rad2, 0))
