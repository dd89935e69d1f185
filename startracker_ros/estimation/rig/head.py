"""A head's side of a rig: what its own filter tells of each frame, and what it makes of the rig's forecast."""

from __future__ import annotations

import math

import numpy as np

from ...support.arrays import Floats
from ..camera_filter import CameraFilter
from ..state import ANGLE, DRIFT, EYE, JITTER, OFFSET, PHASE
from .results import Clock, Forecast, HeadResult

_FORECAST_LIFE_NS = 2 * 10**9  # an older one comes from a fusion that has died or is cut off


def result_of(
    kalman: CameraFilter,
    stamp_ns: int,
    frame: str,
    own: tuple[Floats, Floats] | None,
    *,
    aided: bool,
    has_gyro: bool,
    verified: bool,
) -> HeadResult:
    model, late_ns, late_s2 = kalman.model, 0, 0.0
    if has_gyro and kalman.tick.stamp_ns == stamp_ns:
        late_ns = kalman.imu_ns(model) - stamp_ns - model.offset_ns
        weights, timing = np.array([1, -kalman.tick.scatter_s]), [PHASE, JITTER]
        late_s2 = max(float(weights @ model.covariance[np.ix_(timing, timing)] @ weights), 0)
    matrix, covariance = own or (None, np.zeros((3, 3)))
    walked_rad2 = kalman.propagator.noise.rad2_s * model.exposure_s / 12 + kalman.shake_rad2
    if has_gyro and kalman.tick.stamp_ns == stamp_ns:  # lost or doubted samples blur the turn within the exposure
        imu_ns, reach_ns = kalman.imu_ns(model), round((model.exposure_s + abs(model.readout_s)) * 1e9)
        walked_rad2 += kalman.propagator.gyro.variances(imu_ns - reach_ns, imu_ns + reach_ns)[0] * model.scale2
    return HeadResult(
        stamp_ns,
        frame,
        matrix,
        covariance,
        shared_rad2=walked_rad2 if aided else float(covariance.diagonal().min()),
        late_ns=late_ns,
        late_sigma_s=math.sqrt(late_s2),
        clock=Clock(model.offset_ns, model.sigma(OFFSET), float(model.mean[DRIFT]), model.sigma(DRIFT)),
        imu_to_camera=model.imu_to_camera,
        bias_rad_s=model.bias_rad_s,
        has_gyro=has_gyro,
        gyro_fits=has_gyro and verified,
    )


def carried(kalman: CameraFilter, forecast: Forecast, imu_ns: int) -> tuple[Floats, Floats] | None:
    """The forecast's attitude and covariance at another time, by the head's own gyro samples."""
    model = kalman.model
    if abs(imu_ns - forecast.imu_ns) > _FORECAST_LIFE_NS:
        return None
    if not (step := kalman.propagator.step(model, forecast.imu_ns, imu_ns)):
        return None
    jacobian, turn = step.jacobian(), step.turn.matrix
    jacobian[:, ANGLE], jacobian[:, OFFSET] = 0, step.end_rate_rad_s
    covariance = turn.T @ forecast.covariance_rad2 @ turn + jacobian @ model.covariance @ jacobian.T
    return forecast.matrix_camera_to_icrs @ turn, covariance + EYE * step.noise_rad2
