"""Name what a gyro most likely does wrong, when no model fits it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .alignment_search import GyroTable, Sighting, Steps
from .buffer import GyroBuffer
from .state import CameraState

ROCK = "rock the camera about two axes, and the tracker will calibrate it"
_DEGREES = (35, 90)  # the gyro's rates over the stars', around 57
_DEAD = 0.02
_CLIPPED_SHARE = 0.05  # of the samples, at one and the same extreme
_ALIKE = 0.2  # rates within this share of each other are the same


def likely_cause(sightings: Sequence[Sighting], gyro: GyroBuffer, model: CameraState) -> str:
    if len(sightings) < 2:
        return "its cause is not known yet"
    steps = Steps(sightings)
    table = GyroTable(gyro, steps, (model.offset_ns, model.offset_ns), model.exposure_s)
    stars, rates = steps.rates_rad_s, (table.rates(0, model.exposure_s) + table.level) @ model.imu_to_camera.T
    samples = np.abs(gyro.latest(200, sightings[-1].middle_ns + model.offset_ns)[1])
    peaks, size = samples.max(axis=0, initial=0), float(np.linalg.norm(stars)) + 1e-12
    ratio = float(np.linalg.norm(rates)) / size
    if _DEGREES[0] < ratio < _DEGREES[1]:
        return f"it seems to report deg/s; set gyro_scale to 0.0174533 for each axis, or {ROCK}"
    if ratio < _DEAD:
        return "it shows no motion, or far too little; check the driver and gyro_scale"
    at_peak, below = (samples == peaks).sum(axis=0), np.where(samples < peaks, samples, 0).max(axis=0, initial=0)
    # A coarse gyro repeats its peak by chance, but then the level below it is about as common.
    if (
        at_peak * (peaks > 0) > np.maximum(_CLIPPED_SHARE * len(samples) + 1, 3 * (samples == below).sum(axis=0))
    ).any():
        return "it seems saturated; select a wider range in its driver"
    if np.linalg.norm(rates / ratio - stars) < _ALIKE * size and abs(ratio - 1) > _ALIKE / 2:
        return f"its scale seems off by a factor of {ratio:.2f}; set gyro_scale, or {ROCK}"
    if np.linalg.norm(rates - stars) < _ALIKE * size:
        return "it is noisier than any gyro should be, or loose; mount it rigidly with the camera"
    if np.linalg.norm(np.linalg.norm(rates, axis=1) - np.linalg.norm(stars, axis=1)) < _ALIKE * size:
        return f"its axes seem wrong; set imu_to_camera, or {ROCK}"
    return f"its stamps or its axes seem wrong; mount it rigidly with the camera, not across a gimbal, then {ROCK}"
