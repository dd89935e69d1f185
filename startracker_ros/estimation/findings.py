"""What the estimator has learned, in the settings' own terms and with its uncertainty."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.geometry import quaternion_of_matrix, rotvec_of_matrix
from ..support.arrays import Floats
from . import variables as v
from .estimator import Estimator
from .mounting import Mounting
from .path import LEAST_TAP_S
from .prior import OFFSET_SIGMA_S

_ROCK_TWO, _ROCK, _SHAKE = "rock the camera about two axes", "rock the camera to and fro", "shake or tap the camera"
_ROCK_THREE, _GO_ON = "rock the camera about all three axes", "keep the camera moving for a minute"
_TURN = "turn the camera until the stars trail"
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


def mounting(estimator: Estimator) -> Mounting:
    stated, model = estimator.prior.mounting, estimator.model
    return stated.refitted(model.belief.imu_to_camera) if "imu_to_camera" in model.overruled else stated


def mounting_sigmas(estimator: Estimator) -> tuple[float, float]:
    """Of the whole angle in radians, and of the worst axis's scale."""
    covariance = estimator.belief.covariance[v.GAIN, v.GAIN].reshape(3, 3, 3, 3)
    angle_rad2 = (np.einsum("ijij", covariance) - np.einsum("ijji", covariance)) / 4
    axes = mounting(estimator).rotation
    scale2 = np.einsum("ia,ja,ijkl,ka,la->a", axes, axes, covariance, axes, axes).max()
    if estimator.aside and angle_rad2 > 0:  # the filter's own holds only near a mounting that works
        angle_rad2 = _ANY_ROTATION_RAD**2
    return math.sqrt(max(angle_rad2, 0)), math.sqrt(max(scale2, 0))


def findings(estimator: Estimator, *, with_gyro: bool) -> list[Finding]:
    camera = _of_shutter(estimator)
    return [*camera, *_of_mounting(estimator), *_of_clocks(estimator), *_of_gyro(estimator)] if with_gyro else camera


def _finding(name: str, value: Any, sigma: float, enough: float, remedy: str, dispute: str = "") -> Finding:
    return Finding(name, tuple(np.ravel(value).tolist()), sigma, remedy * bool(sigma > enough), dispute)


def _dispute(name: str, stated_s: float, found_s: float, slack_s: float) -> str:
    """A zero is the default, and so no statement to warn of."""
    matters = stated_s and abs(found_s - stated_s) > slack_s
    return f"{name} is {round(stated_s, 5)} s, but the stars show {round(found_s, 5)} s" if matters else ""


def _of_shutter(estimator: Estimator) -> list[Finding]:
    belief, exposure_s, readout_s = (
        estimator.belief,
        estimator.model.belief.exposure_s,
        estimator.model.belief.readout_s,
    )
    exposure = _dispute("exposure_time", estimator.prior.exposure_s, exposure_s, 0.05 * exposure_s)
    if estimator.prior.automatic and estimator.settings.exposure_time == estimator.prior.exposure_s > 0:
        exposure = f"exposure_time is {estimator.prior.exposure_s} s, but the stars show that it varies; set it to 0"
    readout = _dispute("readout_time", estimator.settings.readout_time, readout_s, 0.001)
    return [
        _finding(
            "exposure_s", exposure_s, exposure_s * belief.sigma(v.LOG_EXPOSURE), 0.07 * exposure_s, _TURN, exposure
        ),
        _finding("readout_s", readout_s, belief.sigma(v.READOUT), 0.001, _TURN, readout),
    ]


def _of_mounting(estimator: Estimator) -> list[Finding]:
    settings, stated, parts = estimator.settings, estimator.prior.mounting, mounting(estimator)
    (angle_rad, scale), size, misplaced, misscaled = (
        mounting_sigmas(estimator),
        float(np.abs(parts.scale).max()),
        "",
        "",
    )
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


def _of_clocks(estimator: Estimator) -> list[Finding]:
    belief, model, clock = estimator.belief, estimator.model.belief, estimator.clock
    stated_s = estimator.settings.time_offset and estimator.prior.offset_ns(estimator.tick.stamp_ns) * 1e-9
    offset_s, false = model.offset_ns * 1e-9, float(model.mean[v.JITTER])
    offset = _dispute("time_offset", stated_s, offset_s, 0.001)
    jitter_sigma_s = clock.jitter_s * math.hypot(belief.sigma(v.JITTER), 0.1 * false)
    return [
        _finding("time_offset_s", offset_s, belief.sigma(v.OFFSET), OFFSET_SIGMA_S / 5, _ROCK, offset),
        _finding("clock_drift_ppm", model.mean[v.DRIFT] * 1e6, belief.sigma(v.DRIFT) * 1e6, 20, _GO_ON),
        _finding("stamp_jitter_s", clock.jitter_s * false, jitter_sigma_s, 3e-4 + clock.jitter_s / 4, _TURN),
    ]


def _of_gyro(estimator: Estimator) -> list[Finding]:
    model, stated, noise = estimator.model.belief, estimator.settings.gyro_noise, _noise_deg_rt_h(estimator)
    noisier = f"gyro_noise is {stated:g}, but the stars show {noise:.2g}" if 0 < stated < noise / 2 else ""
    lag_s, lag_sigma_s, gain, gain_sigma = _low_pass(estimator)
    bias_sigma_deg_h = math.degrees(math.sqrt(model.covariance.diagonal()[v.BIAS].max())) * 3600
    return [
        _finding("gyro_lag_s", lag_s, lag_sigma_s, 0.6 * _tap_s(estimator), _SHAKE),
        _finding("gyro_gain_at_band_edge", gain, gain_sigma, 0.05, _SHAKE),
        _finding("gyro_noise_deg_rt_h", noise, noise * estimator.noise.log_sigma / 2, math.inf, "", noisier),
        _finding("gyro_bias_deg_h", np.degrees(model.bias_rad_s) * 3600, bias_sigma_deg_h, math.inf, ""),
    ]


def _noise_deg_rt_h(estimator: Estimator) -> float:
    return math.degrees(math.sqrt(estimator.noise.rad2_s)) * 60


def _tap_s(estimator: Estimator) -> float:
    return max(LEAST_TAP_S, min(estimator.period_s, 1.0))


def _low_pass(estimator: Estimator) -> tuple[float, float, float, float]:
    """The lag of the second-order filter that RESPONSE undoes, and the gain at the top of the band, with sigmas."""
    weights, covariance = estimator.model.belief.mean[v.RESPONSE], estimator.belief.covariance[v.RESPONSE, v.RESPONSE]
    # Beyond its delay, which is in the offset, such a filter first shows as a third derivative of lag^3 / 6.
    third, third_sigma = max(-weights[1], 0), math.sqrt(max(covariance[1, 1], 0))
    lag_s, most_s = (_tap_s(estimator) * (6 * one) ** (1 / 3) for one in (third, third + third_sigma))
    second = -4 * math.sin(math.pi * _BAND_SHARE) ** 2
    slopes: Floats = np.array([second, 0, second**2])
    undone = math.hypot(1 + slopes @ weights, second * math.sin(2 * math.pi * _BAND_SHARE) * weights[1])
    return lag_s, most_s - lag_s, 1 / undone, math.sqrt(abs(float(slopes @ covariance @ slopes))) / undone**2


def learned_settings(estimator: Estimator, *, with_gyro: bool) -> dict[str, Any]:
    """The settings that the stars have overruled or filled in. The bias is not among them: it changes at each start."""
    belief, model, overruled = estimator.belief, estimator.model.belief, estimator.model.overruled
    values: dict[str, Any] = {}
    if estimator.prior.automatic:
        values["exposure_time"] = 0.0
    elif "exposure_time" in overruled or (not estimator.prior.exposure_s and belief.sigma(v.LOG_EXPOSURE) < 0.1):
        values["exposure_time"] = float(f"{model.exposure_s:.5g}")
    if "readout_time" in overruled:
        values["readout_time"] = round(model.readout_s, 6)
    if not with_gyro or estimator.aside:
        return values
    if "steady_frames" in overruled:
        values["steady_frames"] = bool(model.mean[v.JITTER] > 0.5)
    if "imu_to_camera" in overruled:
        values |= mounting_settings(mounting(estimator))
    if "gyro_response" in overruled:
        values["gyro_response"] = model.mean[v.RESPONSE].round(5).tolist()
    if {"time_offset", "clock_drift"} & set(overruled):
        values["time_offset"] = round(model.offset_ns * 1e-9, 7)
        values["clock_drift"] = round(float(model.mean[v.DRIFT]) * 1e6, 2)
        values["time_offset_at"] = round(estimator.tick.stamp_ns * 1e-9, 3) if values["clock_drift"] else 0.0
    if not estimator.noise.stated_rad2_s and estimator.noise.log_sigma < 0.5:
        values["gyro_noise"] = float(f"{_noise_deg_rt_h(estimator):.3g}")
    return values


def mounting_settings(parts: Mounting) -> dict[str, Any]:
    return {
        "imu_to_camera": np.round(quaternion_of_matrix(parts.rotation), 9).tolist(),
        "gyro_scale": [float(f"{scale:.6g}") for scale in parts.scale],
        "gyro_skew": np.clip(parts.skew_rad, -0.3, 0.3).round(6).tolist(),
    }
