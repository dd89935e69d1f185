"""The kernels' small matrices against numpy, at every size about their blocks of four."""

import numpy as np
import pytest

from startracker_ros.kernels.algebra import solved
from startracker_ros.kernels.kalman import corrected_covariance, driven_covariance, expected_of

SIZES = [*range(1, 14), 31, 47]


def covariance_of(rng, size):
    root = rng.normal(size=(size, size + 2))
    return root @ root.T


@pytest.mark.parametrize("rows", SIZES)
def test_products_and_inverses_are_numpys(rows):
    rng = np.random.default_rng(rows)
    for size in SIZES:
        covariance, noise = covariance_of(rng, size), covariance_of(rng, rows)
        residual, jacobian = rng.normal(size=2 * rows)[::2], rng.normal(size=(size, rows)).T  # neither is contiguous
        expected = jacobian @ covariance @ jacobian.T + noise
        weighted = np.linalg.solve(expected, residual)
        truths = expected, np.linalg.inv(expected), weighted, residual @ weighted
        for found, true in zip(expected_of(covariance, residual, jacobian, noise), truths, strict=True):
            np.testing.assert_allclose(found, true, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("size", SIZES)
def test_an_update_and_a_pivoted_solve_are_numpys(size):
    rng = np.random.default_rng(size)
    covariance, noise, gained = covariance_of(rng, size), covariance_of(rng, size), rng.normal(size=(size, size))
    kept = np.eye(size) - gained
    np.testing.assert_allclose(corrected_covariance(covariance, gained, noise), kept @ covariance @ kept.T + noise)
    gained[0, 0] *= size == 1  # only a swap of rows gets past a zero here
    np.testing.assert_allclose(solved(gained, noise), np.linalg.solve(gained, noise), rtol=1e-7, atol=1e-9)


def test_what_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="do not fit"):
        driven_covariance(np.eye(5), 0, np.ones((2, 4)), 0.0)
    with pytest.raises(ValueError, match="singular"):
        expected_of(np.zeros((3, 3)), np.ones(2), np.ones((2, 3)), np.zeros((2, 2)))
    with pytest.raises(TypeError, match="float64"):
        corrected_covariance(np.eye(3, dtype=np.float32), np.eye(3), np.eye(3))
