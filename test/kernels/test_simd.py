"""The vectorised kernels against closed forms, and those for AVX2 against the plain ones."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import norm

from startracker_ros import Camera
from startracker_ros.camera.model import lens_of
from startracker_ros.kernels import psf
from startracker_ros.kernels.faint import star_sums
from startracker_ros.kernels.frame import Frame
from startracker_ros.kernels.simd import has_avx2
from startracker_ros.kernels.values import Psf
from startracker_ros.vision.centroid.detect import trail_blur

from scenes import SMALL, Scene, slew

CAMERA = Camera.from_fov(1, 160, 120)
LENS = lens_of(CAMERA)


def streak(xy, trail_px, sigma_px):
    """A star of unit flux, from the normal distribution at many points of its trail."""
    along = (np.arange(400) + 0.5) / 400 - 0.5
    across, down = (
        np.diff(norm.cdf(np.arange(size + 1) - 0.5, (centre + along * length)[:, None], sigma_px))
        for size, centre, length in zip((CAMERA.width, CAMERA.height), xy, trail_px, strict=True)
    )
    return down.T @ across / len(along)


def sums_at(frame, xy, trail_px, sigma_px):
    blur = trail_blur(trail_px, LENS) if any(trail_px) else None
    return star_sums(frame, blur, np.eye(3), LENS, Psf(sigma_px), CAMERA.unproject(np.array([xy])), np.array([1e5]))


@pytest.mark.parametrize("sigma_px", [0.4, 0.8, 1.7, 4.0])
@pytest.mark.parametrize("trail_px", [(0, 0), (30, 0), (0, 21), (-45, 38)])
def test_a_streak_is_drawn_as_the_normal_distribution_says(sigma_px, trail_px):
    xy = (80.3, 59.6)
    star, (y, x) = streak(xy, trail_px, sigma_px), np.indices((CAMERA.height, CAMERA.width))
    sums = sums_at(Frame((1e5 * star + 50 + 0.3 * x - 0.2 * y).astype(np.float32)), xy, trail_px, sigma_px)
    assert sums.power[0] == pytest.approx((star**2).sum(), rel=0.01)
    assert sums.overlap[0] / sums.power[0] == pytest.approx(1e5, rel=0.01)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
@pytest.mark.parametrize("xy", [(2.2, 3.0), (80.3, 59.6), (149.5, 70.0), (157.0, 117.4)])
def test_a_window_reads_the_pixels_that_a_whole_row_does(dtype, xy):
    rng, shape = np.random.default_rng(0), (CAMERA.height, CAMERA.width)
    image = (3000 * streak(xy, (12, 7), 0.8) + rng.normal(60, 2, shape)).astype(dtype)
    frame = Frame(image, rng.random(shape, np.float32) * 9, (rng.random(shape) < 0.05).astype(np.uint8))
    found, expected = (sums_at(one, xy, (12, 7), 0.8) for one in (frame, Frame(frame.floats(0, 0, *shape[::-1]))))
    assert found.overlap[0] > 0
    assert found.overlap[0] == pytest.approx(expected.overlap[0], rel=1e-3)


TRACK = """
import pickle, sys
from startracker_ros import Settings, StarTracker
from startracker_ros.kernels import psf

answers = []
for camera, samples, shots in pickle.load(sys.stdin.buffer):
    tracker = StarTracker(camera, Settings(exposure_time=0.05))
    for sample in samples:
        tracker.add_gyro(*sample)
    answers += [tracker.track(*shot) for shot in shots] + [tracker.solve(shots[0][0])]
pickle.dump((psf.__file__, answers), sys.stdout.buffer)
"""


@pytest.mark.skipif(not has_avx2() or "STARTRACKER_NO_AVX2" in os.environ, reason="only the plain kernels run here")
def test_avx2_gives_the_answers_of_the_plain_kernels():
    scenes = [Scene(2, **SMALL, slew=slew(0.5)), Scene(2, **SMALL, slew=slew(20), readout_time=0.005)]
    given = pickle.dumps([(one.camera, one.samples, [(s.image, s.stamp_ns) for s in one.shots]) for one in scenes])
    (wide_file, wide), (plain_file, plain) = (
        pickle.loads(subprocess.check_output([sys.executable, "-c", TRACK], input=given, env=os.environ | more))
        for more in ({}, {"STARTRACKER_NO_AVX2": "1"})
    )
    assert wide_file == psf.__file__ and "avx2" in wide_file and "avx2" not in plain_file
    assert sum(one.solved for one in wide) >= 5
    for one, other in zip(wide, plain, strict=True):
        assert one.status == other.status
        if one.solved:
            apart_arcsec = np.degrees((one.rotation.inv() * other.rotation).as_rotvec()) * 3600
            assert (np.abs(apart_arcsec) < 0.05 * np.array(one.sigma_arcsec)).all()
            np.testing.assert_allclose(one.sigma_arcsec, other.sigma_arcsec, rtol=0.02)
