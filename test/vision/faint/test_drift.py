"""The rate that a stack has missed, from layers drawn with a known drift."""

import numpy as np
import pytest

from startracker_ros import Camera
from startracker_ros.camera.model import lens_of
from startracker_ros.vision.faint.drift import drift
from startracker_ros.vision.faint.stack import snr_map

CAMERA, TIMES_S = Camera.from_fov(20, 200, 160), np.arange(8.0)


@pytest.mark.parametrize("lit", [range(8), range(6, 8), range(5, 8), range(2), range(3, 5)])
def test_the_rate_is_within_its_sigma_whenever_cloud_hid_the_stars(lit):
    rng, (y, x), ratios = np.random.default_rng(0), np.mgrid[:160, :200], []
    for _ in range(12):
        stars, (right, down) = rng.uniform(30, 130, (5, 2)), rng.uniform(-1.5, 1.5, 2)
        layers = rng.normal(size=(8, 160, 200))
        for at in lit:
            layers[at] += sum(
                12 * np.exp(-((x - u - right * at) ** 2 + (y - v - down * at) ** 2) / 2) for u, v in stars
            )
        found = drift([snr_map(layer.astype(np.float32)) for layer in layers], TIMES_S, lens_of(CAMERA))
        error = found.rate_rad_s - np.array([down, -right, 0]) / CAMERA.fy
        ratios.append(error @ found.information @ error / 3)
        assert found.information.trace() > 0 and (found.lit_share == 1) == (len(lit) == 8)
    assert np.mean(ratios) < 2
