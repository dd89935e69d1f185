"""From pixels: rough hardware that the tracker is told nothing, or the wrong thing, about."""

import numpy as np
import pytest

from startracker_ros import Settings, StarTracker
from startracker_ros.estimation import state
from startracker_ros.estimation.settings import STAMP_SHARES

from scenes import MEMS, PAPER, SMALL, Scene, boresight_rms, error_arcsec, rms, slew

MOVING = SMALL | MEMS | {"rocking": (6, 6, 6), "vibration_peak": 3, "magnitude_limit": 7.5}
ROUGH = {
    "own clock": {
        "imu_mounting": (0.5, -0.1, 0.7, 0.5),
        "imu_uptime": 187.5,
        "imu_clock_drift": -35,
        "readout_time": 0.024,
    },
    "automatic exposure": {"exposure_swing": 0.45},
    "usb": {
        "stamp_jitter": 0.0025,
        "gyro_cutoff": 47,
        "gyro_step": 0.07,
        "frame_loss": 0.05,
        "gyro_noise_stated": False,
    },
    "degrees, late": {"gyro_gain": (57.3, 57.3, 57.3), "imu_delay": 0.01, "imu_loss": 0.02},
}


def played(scene, **settings):
    """The errors, the sigmas and the findings by name."""
    tracker = StarTracker(scene.camera, Settings(**settings))
    pairs = list(scene.play(tracker))
    errors = np.array([error_arcsec(one.matrix_camera_to_icrs, shot.matrix_camera_to_icrs) for shot, one in pairs])
    found = tracker._engine.estimator.calibration().findings
    return errors, np.array([one.sigma_arcsec for _, one in pairs]), {one.name: one for one in found}


@pytest.mark.parametrize("kind", ROUGH)
def test_an_untold_tracker_settles_and_its_sigmas_are_honest_from_the_first_frame(kind):
    scene = Scene(60, **MOVING, **ROUGH[kind])
    errors, sigmas, found = played(scene)
    assert boresight_rms(errors[35:]) < 3 and 0.5 < rms(errors[35:] / sigmas[35:]) < 1.5
    assert np.abs(errors / sigmas).max() < 4.5
    assert found["exposure_s"].value[0] == pytest.approx(scene.shots[-1].exposure_s, rel=0.06)
    assert found["readout_s"].value[0] == pytest.approx(scene.settings.readout_time, abs=3e-4)
    if cutoff_hz := scene.settings.gyro_cutoff:  # a Butterworth filter's closed forms
        assert found["gyro_lag_s"].value[0] == pytest.approx(2**0.5 / (2 * np.pi * cutoff_hz), rel=0.25)
        assert found["gyro_gain_at_band_edge"].value[0] == pytest.approx((1 + (40 / cutoff_hz) ** 4) ** -0.5, abs=0.12)


@pytest.mark.parametrize("motion", [MOVING, SMALL | {"slew": slew(10)}, PAPER], ids=["rocking", "slew", "vibration"])
def test_a_wrong_exposure_is_overruled_and_named(motion):
    errors, sigmas, found = played(Scene(30, **motion | {"exposure_time": 0.045}), exposure_time=0.025)
    assert boresight_rms(errors[20:]) < 3 and rms(errors / sigmas) < 1.6
    assert found["exposure_s"].value[0] == pytest.approx(0.045, abs=4 * found["exposure_s"].sigma)
    assert "exposure_time is 0.025 s, but the stars show 0.04" in found["exposure_s"].dispute


def test_what_the_optics_add_to_the_stars_does_not_pile_up():
    scene = Scene(30, **PAPER)
    tracker = scene.tracker()
    scene.track(tracker)
    mean = tracker._engine.estimator._filter.state.mean
    assert np.abs(mean[state.STRETCH]).max() < 0.02 and abs(mean[state.ENDS]) < 0.2


@pytest.mark.parametrize("offset_s", [0.0043, 0.11])
def test_fast_vibration_reveals_the_offset(offset_s):
    scene = Scene(60, **PAPER | {"vibration_band": (20, 40), "imu_delay": offset_s, "seed": 1})
    errors, sigmas, found = played(scene, exposure_time=scene.settings.exposure_time)
    assert found["time_offset_s"].value[0] == pytest.approx(offset_s, abs=0.002) and rms(errors / sigmas) < 1.6


@pytest.mark.parametrize("stamp_at", STAMP_SHARES)
@pytest.mark.parametrize("imu_rate", [0, 200])
def test_the_attitude_holds_at_every_kind_of_stamp_with_the_gyro_or_without(stamp_at, imu_rate):
    timing = {"stamp_at": stamp_at, "exposure_time": 0.05, "readout_time": 0.03}
    errors, sigmas, _ = played(Scene(8, **SMALL, **timing, slew=slew(1), imu_rate=imu_rate), **timing)
    assert boresight_rms(errors[3:]) < 3 and np.abs(errors / sigmas).max() < 4.5 and sigmas[3:, :2].mean() < 25


@pytest.mark.parametrize("band_hz", [(3, 10), (5, 40), (20, 40)])
@pytest.mark.parametrize("motion", [{}, {"slew": slew(4)}, {"rocking": (5, 5, 5)}], ids=["still", "slew", "rocking"])
def test_without_a_gyro_the_sigmas_own_up_to_the_shake(band_hz, motion):
    scene = Scene(12, **SMALL, **motion, vibration_peak=3, vibration_band=band_hz, imu_rate=0, magnitude_limit=7.5)
    errors, sigmas, _ = played(scene)
    assert 0.15 < rms(errors / sigmas) < 1.8


def test_a_still_camera_without_a_gyro_is_not_taken_to_shake():
    errors, sigmas, _ = played(Scene(20, **SMALL, imu_rate=0))
    assert 0.6 < rms(errors[3:] / sigmas[3:]) < 1.5 and np.median(sigmas[:, :2]) < 1


def test_stamps_that_do_not_advance_get_honest_sigmas():
    scene, tracker = Scene(6, **PAPER), StarTracker(None, Settings(exposure_time=0.025, epoch="2026-05-28T20:26:40Z"))
    for sample in scene.samples:
        tracker.add_gyro(0, *sample[1:])
    solutions = [tracker.track(shot.image, 0) for shot in scene.shots]
    assert rms(scene.errors(solutions) / [one.sigma_arcsec for one in solutions]) < 2.5


@pytest.mark.parametrize("lost_s", [0.01, 0.04, 0.1])
def test_lost_samples_at_an_exposure_are_bridged(lost_s):
    scene = Scene(14, **PAPER)
    samples = [sample for sample in scene.samples if abs(sample[0] - scene.shots[12].stamp_ns) > lost_s * 5e8]
    solutions = scene.track(samples=samples)
    errors, bridged = scene.errors(solutions)[12], solutions[12]
    assert bridged.aided and np.hypot(*errors[:2]) < 1.5 and (np.abs(errors) < 4 * bridged.sigma_arcsec).all()
