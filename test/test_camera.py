from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml

from startracker_ros import Camera, InputError, Settings, StarTracker, boresight_from_radii
from startracker_ros.camera.calibrate import calibrate_lens
from startracker_ros.camera.info import Calibration, read_calibration, write_calibration
from startracker_ros.io.bag_writer import COMPOSE

from scenes import Scene

LENSES = {
    "plumb_bob": (-0.2, 0.05, 0.002, -0.001, 0.01),
    "rational_polynomial": (0.3, -0.1, 0.001, 0.002, 0.02, 0.5, -0.05, 0.01),
    "equidistant": (0.02, -0.01, 0.003, -0.001),
}


@pytest.mark.parametrize("model", LENSES)
def test_projection_agrees_with_opencv_and_inverts(model):
    camera = Camera(800, 600, 700.0, 710.0, 410.2, 290.7, LENSES[model], model)
    xy = np.random.default_rng(0).uniform(0, (799, 599), (300, 2))
    directions = camera.unproject(xy)
    k = np.array([[700, 0, 410.2], [0, 710, 290.7], [0, 0, 1]])
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    theirs = project(directions[None], np.zeros(3), np.zeros(3), k, np.array(LENSES[model]))[0].reshape(-1, 2)
    np.testing.assert_allclose(theirs, xy, atol=1e-6)
    np.testing.assert_allclose(camera.project(directions), xy, atol=1e-6)


def test_field_of_view_is_horizontal_and_the_first_pixel_is_at_zero():
    camera = Camera.from_fov(30, 400, 100)
    assert camera.fov_deg == pytest.approx(30)
    np.testing.assert_allclose(
        camera.project([[0, 0, 1], [np.tan(np.radians(15)), 0, 1]]), [[199.5, 49.5], [399.5, 49.5]]
    )


def test_barrel_distortion_does_not_fold_far_stars_into_the_frame():
    camera = replace(Camera.from_fov(50, 640, 480), distortion=(-0.3,))
    assert np.isnan(camera.project([[1.7, 0, 1], [0, 0, -1]])).all()


@pytest.mark.parametrize("arguments", [(0, 10, 10), (180, 10, 10), (np.nan, 10, 10), (20, 0, 10), (20, 10, -1)])
def test_impossible_cameras_are_refused(arguments):
    with pytest.raises(InputError):
        Camera.from_fov(*arguments)


def test_binning_and_roi_keep_each_star_on_its_pixels():
    full = Camera(800, 600, 900.0, 900.0, 405.0, 295.0, LENSES["plumb_bob"])
    info = COMPOSE.camera_info(0, "camera", full)
    info.binning_x, info.binning_y = 2, 3
    info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height = 100, 60, 400, 300
    binned = Calibration.of_message(info).camera((200, 100))
    # Binned pixel (10, 20) covers columns 120 and 121, and rows 120 to 122.
    np.testing.assert_allclose(binned.unproject([10, 20]), full.unproject([120.5, 121]), atol=1e-12)
    assert Calibration.of_message(info).camera((123, 100)) is None


def test_calibration_file_round_trip(tmp_path):
    camera = Camera(800, 600, 700.0, 710.0, 410.2, 290.7, LENSES["equidistant"], "equidistant")
    write_calibration(tmp_path / "camera.yaml", camera, "no")
    assert read_calibration(tmp_path / "camera.yaml").raw == camera
    assert yaml.safe_load((tmp_path / "camera.yaml").read_text())["camera_name"] == "no"


@pytest.mark.parametrize(
    "text", ["[1, 2]", "image_width: 3", "camera_matrix: {data: [1]}\nimage_width: 3\nimage_height: 3", "a: [", "\0"]
)
def test_bad_calibration_files_are_named(tmp_path, text):
    (tmp_path / "camera.yaml").write_text(text)
    with pytest.raises(InputError, match=r"camera\.yaml"):
        read_calibration(tmp_path / "camera.yaml")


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


def test_boresight_from_three_radii():
    rng, camera = np.random.default_rng(1), Camera.from_fov(12, 512, 512)
    for _ in range(20):
        matrix, xy = np.linalg.qr(rng.normal(size=(3, 3)))[0], rng.uniform(0, 511, (3, 2))
        found = boresight_from_radii(camera.unproject(xy) @ matrix.T, np.hypot(*(xy - 255.5).T), camera.fx)
        np.testing.assert_allclose(found, matrix[:, 2], atol=1e-8)
    with pytest.raises(InputError, match="great circle"):
        boresight_from_radii([[1, 0, 0], [0, 1, 0], [0.6, 0.8, 0]], [1, 2, 3], 100)
