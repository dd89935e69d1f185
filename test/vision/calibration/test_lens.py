"""A lens from identified stars."""

import cv2
import numpy as np
import pytest

from startracker_ros import Camera, Settings, StarTracker
from startracker_ros.formats.files.calibrations import read_calibration
from startracker_ros.vision.calibration.lens import calibrate_lens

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


def test_a_wide_lens_is_written_as_equidistant_and_opencv_agrees(cli):
    for seed in range(2):
        lens = {"fov": 185, "bend": 0.3, "axis_offset": (-12, 8), "width": 640, "height": 480}
        scene = Scene(**lens, seed=seed, magnitude_limit=5, star_electrons=5e5, imu_rate=0)
        cv2.imwrite(f"{seed}.png", scene.shots[0].image)
    assert cli("calibrate", "camera", "0.png", "1.png").status == 0
    camera = read_calibration("camera_info.yaml").raw
    xy = np.array([(100, 60), (320, 240), (560, 300)], float)
    k = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    rays, still = scene.camera.unproject(xy)[None], np.zeros(3)
    assert camera.distortion_model == "equidistant"
    np.testing.assert_allclose(
        cv2.fisheye.projectPoints(rays, still, still, k, np.array(camera.distortion))[0][0], xy, atol=0.2
    )
