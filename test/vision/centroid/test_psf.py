"""Stars with wings, as real lenses draw them. They are astropy's Moffat profile, not the tracker's model."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from astropy.convolution import Moffat2DKernel

from scenes import PAPER, Scene, boresight_rms, rms


def with_wings(share, seed, **settings):
    """A scene in which this share of the light is scattered, before the sensor's noise."""
    scene = Scene(8, **PAPER | settings, seed=seed, shot_noise=False, read_noise=0, bits=16, electrons_per_count=1)
    kernel, rng = Moffat2DKernel(2.0, 3.0, x_size=15, y_size=15).array, np.random.default_rng(seed)
    for number, shot in enumerate(scene.shots):
        light = shot.image - np.float64(scene.settings.black_level)
        light += share * (cv2.filter2D(light, -1, kernel / kernel.sum()) - light)
        counts = (rng.poisson(light) + rng.normal(0, 5, light.shape)) / 4 + 50
        scene.shots[number] = replace(shot, image=np.clip(counts.round(), 0, 4095).astype(np.uint16))
    return scene


@pytest.mark.parametrize("share", [0.1, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_wings_do_not_cast_doubt_on_a_good_gyro(share, seed):
    scene = with_wings(share, seed)
    solutions = scene.track()
    assert all(one.aided for one in solutions)
    assert boresight_rms(scene.errors(solutions)) < 0.1 * boresight_rms(scene.errors(scene.track(samples=[])))


@pytest.mark.parametrize("share", [0.0, 0.2])
def test_a_halo_is_fitted_only_where_there_is_one_and_the_sigmas_stay_honest(share):
    ratios = []
    for seed in range(3):
        scene = with_wings(share, seed, vibration_peak=0, slew=(0.02, 0.01, 0), imu_rate=0)
        tracker = scene.tracker()
        solutions = scene.track(tracker)
        sigma_px, halo, *_ = tracker._engine.solver.last.psf
        assert halo == pytest.approx(share, abs=share / 2) and sigma_px == pytest.approx(0.45, abs=0.04)
        ratios.append(scene.errors(solutions) / [one.sigma_arcsec for one in solutions])
    assert 0.6 < rms(ratios) < 1.6
