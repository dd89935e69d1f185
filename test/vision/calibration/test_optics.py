"""What a sequence learns of the optics and the sensor."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from startracker_ros import StarTracker
from startracker_ros.vision.calibration.optics import Optics

from scenes import SMALL, Scene, boresight_rms, rms, slew

QUIET = {"gyro_drift": 0.1, "gyro_walk": 0.002}


def test_coma_and_defocus_are_learned_and_make_the_attitude_better(monkeypatch):
    scene = Scene(13, **SMALL, **QUIET, psf_sigma=0.5, coma=9, defocus=1.5, slew=slew(1), magnitude_limit=6.8)
    tracker = scene.tracker()
    solutions = scene.track(tracker)
    assert tracker._engine.solver.last.psf.rays is not None and tracker._engine.solver.last.unexplained < 0.02
    # The saved lens has the scale that a photo's solution has, which the comets' centres of light do not.
    solver, photo = tracker._engine.solver, StarTracker().solve(scene.shots[-1].image).camera
    edge = scene.camera.unproject([500, 190])
    saved_px, learned_px = (
        (one.project(edge) - photo.project(edge))[0] for one in (solver.camera_to_save(), solver.camera)
    )
    assert abs(saved_px) < 0.15 < learned_px
    errors = scene.errors(solutions)[8:]
    assert rms(errors / [one.sigma_arcsec for one in solutions[8:]]) < 1.6
    monkeypatch.setattr(Optics, "learn", lambda *_: None)
    assert boresight_rms(errors) < 0.6 * boresight_rms(scene.errors(scene.track())[8:])


@pytest.mark.parametrize("motion", [{}, {"vibration_peak": 6}])
def test_plain_stars_and_shaken_ones_teach_no_optics(motion):
    scene = Scene(12, **SMALL, **motion, imu_rate=0)
    tracker, learned = scene.tracker(), []
    for shot in scene.shots:
        tracker.track(shot.image, shot.stamp_ns)
        learned.append(tracker._engine.solver.last.psf.rays is not None)
    assert not any(learned)


@pytest.mark.parametrize("gamma", [1.0, 2.2])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_stars_tell_a_jpegs_gamma(gamma, channels):
    scene = Scene(4, **SMALL, bits=8, gamma=gamma, black_level=3, electrons_per_count=16, imu_rate=0)
    for number, shot in enumerate(scene.shots):
        data = cv2.imencode(".jpg", np.dstack([shot.image] * channels), [cv2.IMWRITE_JPEG_QUALITY, 92])[1]
        scene.shots[number] = replace(shot, image=cv2.imdecode(data, cv2.IMREAD_UNCHANGED))
    tracker = scene.tracker()
    solutions = scene.track(tracker)
    assert tracker._engine.solver.sensor.gamma == gamma
    assert solutions[-1].psf_sigma_px == pytest.approx(0.8, abs=0.06)


def test_a_bayer_mosaic_is_found_and_levelled():
    plain, mosaic = [], []
    for seed in range(5):
        scene = Scene(**SMALL, seed=seed, psf_sigma=1.0, sky_electrons=4000, black_level=0, imu_rate=0)
        image, stamp_ns = scene.shots[0].image, scene.shots[0].stamp_ns
        for errors, gains in ((plain, 1), (mosaic, np.tile([[0.4, 1], [1, 0.6]], (192, 256)))):
            errors.append(scene.errors([StarTracker(scene.camera).solve(image * gains, stamp_ns)]))
    assert boresight_rms(mosaic) < 1.5 * boresight_rms(plain)


def test_streaks_that_cross_their_neighbours_are_measured_without_them():
    scene = Scene(
        3, width=512, height=512, fov=10, star_electrons=3e7, slew=slew(10), pointing=(56.6, 24.1, 0), **QUIET
    )
    stars = scene.track()[-1].stars
    pleiades = np.isin(stars.ids, [17702, 17847, 17499, 17573, 17608, 17531, 17851, 17489])
    assert pleiades.sum() >= 7 and np.hypot(*stars.residual_px[pleiades].T).max() < 0.15


@pytest.mark.parametrize("seed", range(3))
def test_cloud_that_dims_the_brightest_stars_is_no_gamma(seed):
    scene = Scene(30, **SMALL, seed=seed, bits=8, black_level=3, electrons_per_count=16, imu_rate=0)
    stars = scene.tracker().solve(scene.shots[0].image).stars
    y, x = np.indices(scene.shots[0].image.shape)
    clear = np.ones(x.shape)
    for (column, row), magnitude in zip(stars.xy, stars.magnitudes, strict=True):
        patch = np.hypot(x - column, y - row) < 6
        clear[patch] = np.minimum(clear[patch], 10 ** (0.2 * (magnitude - stars.magnitudes.max())))
    for shot in scene.shots[10:]:
        level = np.median(shot.image)
        shot.image[:] = np.rint(level + clear * (shot.image - level))
    tracker = scene.tracker()
    assert all(one.solved for one in scene.track(tracker)) and tracker._engine.solver.sensor.gamma == 1
