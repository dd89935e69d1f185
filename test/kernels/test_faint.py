"""The sums over a star's pixels, against a Gaussian's closed forms."""

import numpy as np
import pytest
from scipy.special import ndtr

from startracker_ros import Camera
from startracker_ros.camera.model import lens_of
from startracker_ros.kernels.faint import star_sums
from startracker_ros.kernels.frame import Frame
from startracker_ros.kernels.values import Psf

CAMERA, SIGMA_PX, FLUX = Camera.from_fov(10, 64, 64), 1.3, 40.0


def sums_of(image, xy):
    frame, direction = Frame(image.astype(np.float32)), CAMERA.unproject([xy])
    return star_sums(frame, None, np.eye(3), lens_of(CAMERA), Psf(SIGMA_PX), direction, np.array([FLUX]))


@pytest.mark.parametrize("seed", range(3))
def test_they_are_unbiased_and_as_noisy_as_they_say(seed):
    rng = np.random.default_rng(seed)
    xy, off_px = rng.uniform(20, 40, 2), rng.normal(0, 0.15, 2)
    across, down = (np.diff(ndtr((np.arange(65) - 0.5 - at) / SIGMA_PX)) for at in xy + off_px)
    trials = [sums_of(FLUX * np.outer(down, across) + rng.normal(100, 1, (64, 64)), xy) for _ in range(600)]
    one, variance_px2 = trials[0], SIGMA_PX**2 + 1 / 12
    assert one.power[0] == pytest.approx(1 / (4 * np.pi * variance_px2), rel=0.01)
    assert one.sharpness[0, 0] == pytest.approx(one.power[0] / (2 * variance_px2), rel=0.02)
    overlaps, pulls = (np.array([getattr(trial, name)[0] for trial in trials]) for name in ("overlap", "pull"))
    assert overlaps.mean() / one.power[0] == pytest.approx(FLUX, rel=0.03)
    assert overlaps.var() == pytest.approx(one.power[0] + one.background_power[0], rel=0.2)
    assert pulls.mean(axis=0) / (FLUX * one.sharpness[0, 0]) == pytest.approx(off_px, abs=0.03)
    assert pulls.var(axis=0) == pytest.approx(one.sharpness[0, 0], rel=0.2)


def test_a_star_off_the_frame_has_no_weight():
    assert not sums_of(np.zeros((64, 64)), (-40.0, 10.0)).power.any()
