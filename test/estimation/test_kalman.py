"""The filter's mathematics against the textbook's closed forms."""

import numpy as np
import pytest

from startracker_ros.estimation.kalman import Gaussian
from startracker_ros.estimation.layout import Layout


def drawn(seed, size=6):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size))
    return rng, Gaussian(rng.normal(size=size), root @ root.T)


@pytest.mark.parametrize("seed", range(5))
def test_an_update_is_weighted_least_squares(seed):
    rng, prior = drawn(seed)
    jacobian, noise, measured = rng.normal(size=(3, 6)), np.diag(rng.uniform(0.1, 2, 3)), rng.normal(size=3)
    after = prior.updated(prior.innovation(measured - jacobian @ prior.mean, jacobian, noise))
    weighted, information = jacobian.T @ np.linalg.inv(noise), np.linalg.inv(prior.covariance)
    covariance = np.linalg.inv(information + weighted @ jacobian)
    np.testing.assert_allclose(after.covariance, covariance, atol=1e-8)
    np.testing.assert_allclose(after.mean, covariance @ (information @ prior.mean + weighted @ measured), atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_driving_one_quantity_is_a_prediction_that_leaves_the_rest(seed):
    rng, prior = drawn(seed)
    transition, noise = np.eye(6), np.diag([0, 0, 0.5, 0.5, 0, 0])
    transition[2:4] = jacobian = rng.normal(size=(2, 6))
    driven, predicted = (
        prior.driven(slice(2, 4), jacobian, jacobian @ prior.mean, 0.5),
        prior.predicted(transition, noise),
    )
    np.testing.assert_allclose(driven.mean, predicted.mean)
    np.testing.assert_allclose(driven.covariance, predicted.covariance)


def test_a_state_cannot_be_changed_in_place():
    with pytest.raises(ValueError, match="read-only"):
        drawn(0)[1].mean[0] = 1


def test_a_layout_places_walks_and_integrates_what_is_declared():
    base = Layout()
    position = base.vector(2, 3.0)
    layout = Layout(base)
    velocity, pinned = layout.vector(2, 1.0, mean=5.0, walk=0.1, rate_of=position), layout.scalar(0.0, walk=1.0)
    state = layout.aged(layout.prior(), 2.0)
    assert (base.size, velocity, pinned) == (2, slice(2, 4), 4)
    np.testing.assert_allclose(state.mean, [10, 10, 5, 5, 0])
    np.testing.assert_allclose(state.covariance.diagonal(), [13, 13, 1.02, 1.02, 0])
