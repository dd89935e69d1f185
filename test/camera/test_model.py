from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros import Camera, InputError
from startracker_ros.camera.info import Calibration
from startracker_ros.camera.model import flipped_if, lens_of
from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.kernels.geometry import project_all
from startracker_ros.kernels.terms import moved, pixel_slopes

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


@pytest.mark.parametrize("arguments", [(0, 10, 10), (221, 10, 10), (np.nan, 10, 10), (20, 0, 10), (20, 10, -1)])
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


def test_a_fisheye_reaches_past_180_degrees_and_inverts():
    camera, angles = Camera.from_fov(210, 1000, 1000), np.radians([0, 30, 90, 105])
    directions = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    np.testing.assert_allclose(camera.project(directions)[:, 0], 499.5 + 500 * angles / angles[-1])
    np.testing.assert_allclose(camera.unproject(camera.project(directions)), directions, atol=1e-9)
    assert camera.fov_deg == pytest.approx(210)


@pytest.mark.parametrize("model", ["plumb_bob", "equidistant"])
@pytest.mark.parametrize("mirrored", [False, True])
def test_the_slopes_are_those_of_the_projection_and_no_term_moves_the_boresight(model, mirrored):
    camera = Camera(800, 600, 700.0, 710.0, 410.2, 290.7, LENSES[model], model, (0.002, -0.003, 0.001))
    lens = lens_of(camera, mirrored)
    xy = np.random.default_rng(0).uniform(0, (799, 599), (20, 2))
    directions = flipped_if(mirrored, camera.unproject(xy))
    np.testing.assert_allclose(project_all(lens, directions), xy, atol=1e-6)
    slopes, step = pixel_slopes(lens, directions), 1e-6
    for k, turn in enumerate(Rotation.from_rotvec(step * np.eye(3)).as_matrix()):
        np.testing.assert_allclose((project_all(lens, directions @ turn) - xy) / step, slopes[..., k], atol=0.05)
    for k in np.flatnonzero(np.abs(slopes[..., 3:]).max(axis=(0, 1))):
        changed = moved(lens, step * np.eye(10)[k])
        np.testing.assert_allclose((project_all(changed, directions) - xy) / step, slopes[..., 3 + k], atol=2)
        np.testing.assert_allclose(project_all(changed, np.eye(3)[2:])[0], camera.project([0, 0, 1]), atol=1e-9)


def test_an_r_of_zeros_is_none_and_one_that_is_no_rotation_is_refused():
    info = COMPOSE.camera_info(0, "camera", Camera.from_fov(20, 640, 480))
    info.r = np.zeros(9)
    assert Calibration.of_message(info).rectified == Camera.from_fov(20, 640, 480)
    for matrix in (2 * np.eye(3), -np.eye(3), np.full((3, 3), np.nan)):
        info.r = matrix.ravel()
        with pytest.raises(InputError, match="no rotation"):
            Calibration.of_message(info)
