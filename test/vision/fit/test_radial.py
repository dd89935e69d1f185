"""The boresight in closed form."""

import numpy as np
import pytest

from startracker_ros import Camera, InputError, boresight_from_radii


def test_boresight_from_three_radii():
    rng, camera = np.random.default_rng(1), Camera.from_fov(12, 512, 512)
    for _ in range(20):
        matrix, xy = np.linalg.qr(rng.normal(size=(3, 3)))[0], rng.uniform(0, 511, (3, 2))
        found = boresight_from_radii(camera.unproject(xy) @ matrix.T, np.hypot(*(xy - 255.5).T), camera.fx)
        np.testing.assert_allclose(found, matrix[:, 2], atol=1e-8)
    with pytest.raises(InputError, match="great circle"):
        boresight_from_radii([[1, 0, 0], [0, 1, 0], [0.6, 0.8, 0]], [1, 2, 3], 100)
