"""A match is not a fit: whatever the model lacks must show in the sigma, or leave the frame unanswered."""

import numpy as np
import pytest
from vision.distortions import DISTORTIONS, STAR_FAULTS, shear, slipped_rows, spoiled_run, tear

from startracker_ros import Camera, StarTracker
from startracker_ros.camera.model import lens_of
from startracker_ros.kernels.misfit import near_misses

from scenes import SMALL, Scene

LENS = lens_of(Camera.from_fov(20, 640, 480))


@pytest.mark.parametrize("fault", DISTORTIONS + STAR_FAULTS)
def test_no_fault_of_a_photo_gives_an_error_over_five_sigmas(fault):
    runs = [spoiled_run(fault, size, seed)[0] for seed, size in enumerate((0.1, 0.25, 0.4, 0.55, 0.7))]
    assert np.nanmax(np.abs(runs)) < 5 and np.isfinite(runs[:3]).all()


@pytest.mark.parametrize(
    ("fault", "size", "seed"), [(shear, 0.3, 2), (shear, 0.8541, 203), (tear, 0.3, 1), (tear, 0.7, 3)]
)
def test_nor_does_one_that_begins_while_tracking(fault, size, seed):
    normalised, _ = spoiled_run(fault, size, seed, frames=4)
    assert np.nanmax(np.abs(normalised)) < 5 and np.isfinite(normalised[:2]).all()


@pytest.mark.parametrize(("size", "seed"), [(0.1, 0), (0.3, 1), (0.2, 2), (0.9, 5), (0.06, 81)])
def test_a_picture_that_wraps_around_its_edge_has_no_answer(size, seed):
    assert spoiled_run(slipped_rows, size, seed)[1][0].reason.startswith("misfit")


def test_a_mirror_image_in_a_lake_is_no_misfit():
    scene = Scene(**SMALL | {"height": 512})
    image = scene.shots[0].image.copy()
    image[300:] = image[299:87:-1]
    solution = StarTracker(scene.camera).solve(image, scene.shots[0].stamp_ns)
    assert np.abs(scene.errors([solution])).max() < 15 and solution.sigma_arcsec.max() < 15


def test_a_torn_frame_and_a_torn_list_say_why_they_have_no_answer():
    assert spoiled_run(tear, 0.85, 1)[1][0].reason.startswith("misfit")
    scene = Scene(**SMALL)
    tracker = StarTracker(scene.camera)
    stars = tracker.solve(scene.shots[0].image).stars
    xy = stars.xy + np.outer(stars.xy[:, 1] > 200, (0, -25))
    assert tracker.solve_stars(xy, flux=stars.flux).reason.startswith("misfit")


@pytest.mark.parametrize("seed", range(6))
def test_scenery_and_lamps_are_no_misfit(seed):
    scene = Scene(**SMALL, seed=seed, occlusion=0.5, false_stars=25, imu_rate=0)
    tracker = scene.tracker()
    assert tracker.track(scene.shots[0].image, scene.shots[0].stamp_ns).solved
    assert tracker._engine.solver.last.pose.misfit_px2 < 0.05**2


def test_lamps_that_crowd_where_the_stars_are_hidden_are_seldom_near_misses():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(2000):
        stars = rng.uniform(0, (640, 480), (rng.integers(20, 150), 2))
        lamps = rng.uniform((0, 330), (640, 480), (rng.integers(3, 80), 2))
        spots = rng.permutation(np.vstack([stars[stars[:, 1] < 330][:60], lamps]))[:100]
        alarms += near_misses(stars, spots, 2.0, LENS) > 0
    assert alarms <= 4


@pytest.mark.parametrize("seed", range(5))
def test_near_misses_measure_how_far_a_part_of_the_frame_has_moved(seed):
    stars = np.random.default_rng(seed).uniform(0, (640, 480), (60, 2))
    moved = stars[:, 1] > 300
    expected_px2 = moved.mean() * (9**2 + 5**2) / 2
    assert 0.7 < near_misses(stars, stars + np.outer(moved, (9, 5)), 1.5, LENS) / expected_px2 < 2.5


def test_a_thresholded_frame_keeps_its_stars():
    scene = Scene(**SMALL, psf_sigma=1.0)
    lit = (scene.shots[0].image > np.median(scene.shots[0].image) + 12).astype(np.uint8) * 255
    solution = StarTracker(scene.camera).solve(lit, scene.shots[0].stamp_ns)
    assert len(solution.stars) > 30 and np.abs(scene.errors([solution]) / solution.sigma_arcsec).max() < 4
