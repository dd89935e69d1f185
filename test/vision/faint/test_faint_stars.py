"""Sequences in which no single frame shows enough stars."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from startracker_ros import Settings, StarTracker
from startracker_ros.stream.processor import Processor
from startracker_ros.stream.settings import StreamSettings

from scenes import ARCSEC, DIM, Scene, boresight_rms, error_arcsec, rms

ROCKING = DIM | {"rocking": (4, 4, 4), "vibration_peak": 0.8}
CASES = {
    "rocking": ROCKING,
    "a large bias": ROCKING | {"gyro_drift": 4000},
    "a lens and a rolling shutter": ROCKING | {"distortion": (-0.3, 0, 0, 0, 0), "readout_time": 0.016},
    "hot pixels": ROCKING | {"hot_pixels": 200},
    "hot pixels at rest": DIM | {"hot_pixels": 200},
    "at rest without a gyro": DIM | {"imu_rate": 0},
    "turning without a gyro": DIM | {"imu_rate": 0, "slew": (2, -1.5, 2)},
}


@cache
def scene_of(name):
    return Scene(60, **CASES[name], seed=list(CASES).index(name) % 3)


def pixel_arcsec(scene):
    return 206265 / scene.camera.fx


def assert_followed(scene, solutions, start):
    errors, later = scene.errors(solutions)[start:], solutions[start:]
    assert {one.status for one in later} == {"faint"}
    assert boresight_rms(errors) < 0.3 * pixel_arcsec(scene) and rms(errors / [one.sigma_arcsec for one in later]) < 1.7


@pytest.mark.parametrize("name", CASES)
def test_the_stars_are_found_in_a_stack_and_followed(name):
    assert_followed(scene_of(name), scene_of(name).track(search_timeout=0.2), 40)


def test_the_switch_turns_it_off():
    assert sum(one.solved for one in scene_of("rocking").track(stacking=False, search_timeout=0.02)) < 7


def test_the_field_of_view_and_a_mirror_are_found_from_the_stack():
    scene, tracker = scene_of("turning without a gyro"), StarTracker(None, Settings(search_timeout=0.15))
    solutions = [tracker.track(shot.image[:, ::-1], shot.stamp_ns) for shot in scene.shots]
    assert_followed(scene, solutions, 50)
    assert solutions[-1].camera.fov_deg == pytest.approx(DIM["fov"], abs=0.1) and solutions[-1].mirrored


def test_a_narrow_camera_is_solved_on_the_strip_that_it_sweeps():
    narrow = {"fov": 8, "width": 192, "height": 144, "slew": (0, 9, 0), "magnitude_limit": 8}
    scene = Scene(70, **DIM | narrow | {"exposure_time": 0.005, "star_electrons": 1e6, "seed": 3})
    solutions = scene.track()
    assert not any(one.solved for one in scene.track(stacking=False))
    assert sum(one.solved for one in solutions) > 20 and np.nanmax(np.abs(scene.errors(solutions)[:, :2])) < 200


@pytest.mark.parametrize("fade_s", [0, 0.3])
def test_cloud_ends_the_lock_within_a_second_and_the_filter_coasts(fade_s):
    scene, rng = Scene(130, **ROCKING), np.random.default_rng(0)
    for number, shot in enumerate(scene.shots[40:85]):
        share, level = max(1 - (number + 1) / (30 * fade_s + 1), 0), np.median(shot.image)
        noise = rng.normal(0, 1.65 * (1 - share**2) ** 0.5, shot.image.shape)
        shot.image[:] = np.rint(level + share * (shot.image - level) + noise)
    tracker, solutions, coasting = scene.tracker(), [], []
    for shot, solution in scene.play(tracker):
        solutions.append(solution)
        coasting.append(getattr(tracker._engine.estimator.estimate(shot.stamp_ns), "coasting", None))
    assert solutions[39].solved and not any(one.solved for one in solutions[70:85]) and all(coasting[70:85])
    assert_followed(scene, solutions, 122)


def test_the_lock_takes_over_as_the_stars_fade_and_hands_back():
    bright, faint = (Scene(30, **ROCKING | {"star_electrons": light}) for light in (1.5e6, 8e4))
    bright.shots[10:20] = faint.shots[10:20]
    statuses = [one.status for one in bright.track()]
    assert statuses[10:20] == ["faint"] * 10 and set(statuses[22:]) == {"tracking"}


@pytest.mark.parametrize("motion", [{}, {"rocking": (4, 4, 4)}])
def test_fixed_patterns_do_not_add_up_to_stars(motion):
    scene = Scene(70, **DIM | motion | {"width": 192, "height": 144, "hot_pixels": 60, "outage": (0, 100)})
    pattern = np.random.default_rng(1).exponential(1, scene.shots[0].image.shape).round().astype(np.uint16)
    for shot in scene.shots:
        shot.image[:] += pattern
    assert not any(one.solved for one in scene.track(search_timeout=0.05))


def test_a_calibration_that_comes_late_ends_the_lock_on_the_old_one():
    scene, statuses = scene_of("rocking"), []
    tracker, moved = scene.tracker(search_timeout=0.1), replace(scene.camera, cx=scene.camera.cx + 2)
    for number, (_, solution) in enumerate(scene.play(tracker)):
        tracker._engine.use_camera(moved if number >= 25 else scene.camera)
        statuses.append(solution.solved and solution.camera.cx)
    assert statuses[25] == scene.camera.cx and set(statuses[26:]) == {False, moved.cx}


def test_each_frames_own_reading_is_independent_of_the_last():
    scene = scene_of("rocking")
    tracker, ratios = scene.tracker(search_timeout=0.1), []
    for shot, solution in scene.play(tracker):
        if solution.status == "faint":
            matrix, covariance = tracker._engine.last.own
            ratios.append(error_arcsec(matrix, shot.matrix_camera_to_icrs) * ARCSEC / covariance.diagonal() ** 0.5)
    assert 0.7 < rms(ratios) < 1.3 and abs(np.mean(np.multiply(ratios[1:], ratios[:-1]))) < 0.3


def test_the_annotated_picture_is_the_stack():
    scene = scene_of("rocking")
    processor = Processor(StreamSettings(exposure_time=DIM["exposure_time"], search_timeout=0.1))
    for sample in scene.samples:
        processor.engine.estimator.add_gyro(*sample)
    for shot in scene.shots:
        result = processor.process(shot.stamp_ns, "", shot.image, scene.camera)
        picture = result.picture()
    xy = np.rint(result.solution.stars.xy).astype(int)
    x, y = xy[((xy > 30) & (xy < np.subtract(picture.shape[::-1], 30))).all(axis=1)][:3].T  # in view for long
    assert picture.std() < 0.3 * shot.image.std() and (picture[y, x] - np.median(picture) > 5 * picture.std()).all()
