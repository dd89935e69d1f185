"""What the estimator has learned, in the settings' own terms and with its uncertainty."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.geometry import quaternion_of_matrix, rotvec_of_matrix
from ..support.arrays import Floats
from . import state as x
from .camera_filter import CameraFilter
from .layout import Quantity
from .mounting import Mounting
from .path import LEAST_TAP_S

_ROCK_TWO, _ROCK, _SHAKE = "rock the camera about two axes", "rock the camera to and fro", "shake or tap the camera"
_ROCK_THREE, _TURN = "rock the camera about all three axes", "turn the camera until the stars trail"
_ANY_ROTATION_RAD = 2.3  # the RMS angle of a random rotation
_BAND_SHARE = 0.2  # of a cycle between the differences' points: the band's edge, 40 Hz for a gyro of 200 Hz or more


@dataclass(frozen=True)
class Finding:
    """`value` is the one in use. `sigma` is what the stars and the prior leave of it, whether stated or not."""

    name: str  # with its unit
    value: tuple[float, ...]
    sigma: float
    remedy: str = ""  # the motion that would pin it down, unless that is done or not needed
    dispute: str = ""  # what was stated and what the stars show, if they differ enough to matter

    @property
    def text(self) -> str:
        digits = min(max(1 - math.floor(math.log10(self.sigma)), 0), 9) if self.sigma > 0 else 6
        return " ".join(f"{part:.{digits}f}" for part in self.value) + f" +- {self.sigma:.{digits}f}"


@dataclass(frozen=True)
class Calibration:
    findings: list[Finding]
    overruled: tuple[str, ...]
    settings: dict[str, Any]  # those that the stars have overruled or filled in
    mounting: Mounting  # in use
    measured: Mounting  # as the stars alone have it, even where that bears out what was stated
    mounting_sigma_rad: float  # of the whole angle
    scale_sigma: float  # of the worst axis
    offset_sigma_s: float

    @classmethod
    def of(cls, kalman: CameraFilter, *, with_gyro: bool, rejected: bool) -> Calibration:
        stated, state, model = kalman.prior.mounting, kalman.state, kalman.model
        parts = stated.refitted(model.imu_to_camera) if "imu_to_camera" in model.overruled else stated
        covariance, axes = state.covariance[x.GAIN, x.GAIN].reshape(3, 3, 3, 3), parts.rotation
        angle_rad = math.sqrt(max(np.einsum("ijij", covariance) - np.einsum("ijji", covariance), 0) / 4)
        if rejected and angle_rad:  # the filter's own holds only near a mounting that works
            angle_rad = _ANY_ROTATION_RAD
        scale = math.sqrt(max(np.einsum("ia,ja,ijkl,ka,la->a", axes, axes, covariance, axes, axes).max(), 0))
        found, settings = _of_shutter(kalman), _shutter_settings(kalman)
        if with_gyro:
            found += [*_of_mounting(kalman, parts, angle_rad, scale), *_of_clocks(kalman), *_of_gyro(kalman)]
            found += [_as_declared(one, kalman) for one in x.CAMERA.quantities if one.shown]
            settings |= {} if rejected else _gyro_settings(kalman, parts)
        measured = stated.refitted(state.imu_to_camera)
        return cls(found, model.overruled, settings, parts, measured, angle_rad, scale, state.sigma(x.OFFSET))


def _as_declared(quantity: Quantity, kalman: CameraFilter) -> Finding:
    assert quantity.shown
    place, (name, enough, remedy) = quantity.place, quantity.shown
    sigma = math.sqrt(max(kalman.state.covariance.diagonal()[place].max(), 0))
    return _finding(name, kalman.model.mean[place] / quantity.unit, sigma / quantity.unit, enough, remedy)


def _finding(name: str, value: Any, sigma: float, enough: float, remedy: str, dispute: str = "") -> Finding:
    return Finding(name, tuple(np.ravel(value).tolist()), sigma, remedy * bool(sigma > enough), dispute)


def _dispute(name: str, stated_s: float, found_s: float, slack_s: float) -> str:
    """A zero is the default, and so no statement to warn of."""
    matters = stated_s and abs(found_s - stated_s) > slack_s
    return f"{name} is {round(stated_s, 5)} s, but the stars show {round(found_s, 5)} s" if matters else ""


def _of_shutter(kalman: CameraFilter) -> list[Finding]:
    state, exposure_s, readout_s = kalman.state, kalman.model.exposure_s, kalman.model.readout_s
    exposure = _dispute("exposure_time", kalman.prior.exposure_s, exposure_s, 0.05 * exposure_s)
    if kalman.prior.automatic and kalman.prior.settings.exposure_time == kalman.prior.exposure_s > 0:
        exposure = f"exposure_time is {kalman.prior.exposure_s} s, but the stars show that it varies; set it to 0"
    readout = _dispute("readout_time", kalman.prior.settings.readout_time, readout_s, 0.001)
    return [
        _finding(
            "exposure_s", exposure_s, exposure_s * state.sigma(x.LOG_EXPOSURE), 0.07 * exposure_s, _TURN, exposure
        ),
        _finding("readout_s", readout_s, state.sigma(x.READOUT), 0.001, _TURN, readout),
    ]


def _of_mounting(kalman: CameraFilter, parts: Mounting, angle_rad: float, scale: float) -> list[Finding]:
    settings, stated, size = kalman.prior.settings, kalman.prior.mounting, float(np.abs(parts.scale).max())
    misplaced = misscaled = ""
    off_deg = math.degrees(math.hypot(*rotvec_of_matrix(stated.rotation.T @ parts.rotation)))
    if settings.imu_to_camera and off_deg > 0.5:
        xyzw = np.round(quaternion_of_matrix(parts.rotation), 4).tolist()
        misplaced = f"imu_to_camera is {off_deg:.1f} degrees off: the stars show {xyzw}"
    if settings.gyro_scale != (1, 1, 1) and np.abs(parts.scale / stated.scale - 1).max() > 0.01:
        misscaled = f"gyro_scale is {list(settings.gyro_scale)}, but the stars show {parts.scale.round(6).tolist()}"
    rotvec_deg = np.degrees(rotvec_of_matrix(parts.rotation))
    return [
        _finding("imu_rotation_deg", rotvec_deg, math.degrees(angle_rad), 0.3, _ROCK_TWO, misplaced),
        _finding("gyro_scale", parts.scale, scale * size, 0.005 * size, _ROCK_THREE, misscaled),
    ]


def _of_clocks(kalman: CameraFilter) -> list[Finding]:
    state, model, clock = kalman.state, kalman.model, kalman.clock
    stated_s = kalman.prior.settings.time_offset and kalman.prior.offset_ns(kalman.tick.stamp_ns) * 1e-9
    offset_s, false = model.offset_ns * 1e-9, float(model.mean[x.JITTER])
    offset = _dispute("time_offset", stated_s, offset_s, 0.001)
    jitter_sigma_s = clock.jitter_s * math.hypot(state.sigma(x.JITTER), 0.1 * false)
    return [
        _finding("time_offset_s", offset_s, state.sigma(x.OFFSET), x.OFFSET_SIGMA_S / 5, _ROCK, offset),
        _finding("stamp_jitter_s", clock.jitter_s * false, jitter_sigma_s, 3e-4 + clock.jitter_s / 4, _TURN),
    ]


def _of_gyro(kalman: CameraFilter) -> list[Finding]:
    stated, noise = kalman.prior.settings.gyro_noise, _noise_deg_rt_h(kalman)
    noisier = f"gyro_noise is {stated:g}, but the stars show {noise:.2g}" if 0 < stated < noise / 2 else ""
    lag_s, lag_sigma_s, gain, gain_sigma = _low_pass(kalman)
    return [
        _finding("gyro_lag_s", lag_s, lag_sigma_s, 0.6 * _tap_s(kalman), _SHAKE),
        _finding("gyro_gain_at_band_edge", gain, gain_sigma, 0.05, _SHAKE),
        _finding("gyro_noise_deg_rt_h", noise, noise * kalman.propagator.noise.log_sigma / 2, math.inf, "", noisier),
    ]


def _noise_deg_rt_h(kalman: CameraFilter) -> float:
    return math.degrees(math.sqrt(kalman.propagator.noise.rad2_s)) * 60


def _tap_s(kalman: CameraFilter) -> float:
    return max(LEAST_TAP_S, min(kalman.propagator.period_s, 1.0))


def _low_pass(kalman: CameraFilter) -> tuple[float, float, float, float]:
    """The lag of the second-order filter that RESPONSE undoes, and the gain at the top of the band, with sigmas."""
    weights, covariance = kalman.model.mean[x.RESPONSE], kalman.state.covariance[x.RESPONSE, x.RESPONSE]
    # Beyond its delay, which is in the offset, such a filter first shows as a third derivative of lag^3 / 6.
    third, third_sigma = max(-weights[1], 0), math.sqrt(max(covariance[1, 1], 0))
    lag_s, most_s = (_tap_s(kalman) * (6 * one) ** (1 / 3) for one in (third, third + third_sigma))
    second = -4 * math.sin(math.pi * _BAND_SHARE) ** 2
    slopes: Floats = np.array([second, 0, second**2])
    undone = math.hypot(1 + slopes @ weights, second * math.sin(2 * math.pi * _BAND_SHARE) * weights[1])
    return lag_s, most_s - lag_s, 1 / undone, math.sqrt(abs(float(slopes @ covariance @ slopes))) / undone**2


def _shutter_settings(kalman: CameraFilter) -> dict[str, Any]:
    state, model, overruled = kalman.state, kalman.model, kalman.model.overruled
    values: dict[str, Any] = {}
    if kalman.prior.automatic:
        values["exposure_time"] = 0.0
    elif "exposure_time" in overruled or (not kalman.prior.exposure_s and state.sigma(x.LOG_EXPOSURE) < 0.1):
        values["exposure_time"] = float(f"{model.exposure_s:.5g}")
    if "readout_time" in overruled:
        values["readout_time"] = round(model.readout_s, 6)
    return values


def _gyro_settings(kalman: CameraFilter, parts: Mounting) -> dict[str, Any]:
    """The bias is not among them, as it changes at each start."""
    model, overruled, noise = kalman.model, kalman.model.overruled, kalman.propagator.noise
    values: dict[str, Any] = {}
    if "steady_frames" in overruled:
        values["steady_frames"] = bool(model.mean[x.JITTER] > 0.5)
    if "imu_to_camera" in overruled:
        values |= parts.settings()
    if "gyro_response" in overruled:
        values["gyro_response"] = model.mean[x.RESPONSE].round(5).tolist()
    if {"time_offset", "clock_drift"} & set(overruled):
        values["time_offset"] = round(model.offset_ns * 1e-9, 7)
        values["clock_drift"] = round(float(model.mean[x.DRIFT]) * 1e6, 2)
        values["time_offset_at"] = round(kalman.tick.stamp_ns * 1e-9, 3) if values["clock_drift"] else 0.0
    if not noise.stated_rad2_s and noise.log_sigma < 0.5:
        values["gyro_noise"] = float(f"{_noise_deg_rt_h(kalman):.3g}")
    return values
