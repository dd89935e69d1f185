"""A lens from identified stars."""

import numpy as np
import pytest

from startracker_ros import Camera, Settings, StarTracker
from startracker_ros.calibration.lens import calibrate_lens

from scenes import Scene


def test_lens_calibration_recovers_a_decentred_lens():
    solutions = []
    for seed in range(3):
        scene = Scene(seed=seed, fov=45, width=700, height=520, distortion=(-0.2, 0.1, 0.002, -0.001, 0))
        solutions.append(
            StarTracker(Camera.from_fov(45, 660, 500), Settings(max_stars=200)).solve(scene.shots[0].image[20:, 40:])
        )
    fit, truth = calibrate_lens(solutions), scene.camera
    assert np.median(fit.held_out_px) < 0.12 < 0.5 < np.median(fit.before_px)
    assert (fit.camera.fx, fit.camera.cx, fit.camera.cy) == pytest.approx(
        (truth.fx, truth.cx - 40, truth.cy - 20), abs=1.5
    )
