"""The filtered attitude and its covariance."""

from dataclasses import replace

import numpy as np
import pytest

from flights import Flight
from scenes import ARCSEC, MEMS


def test_monte_carlo_errors_match_the_covariance():
    """Stars for 3 s, then 3 s of coasting. Normalised squared errors average one."""
    squares = {"corrected": [], "coasting": [], "bias": []}
    for seed in range(40):
        told = {"gyro_bias_walk": 0, "pin_calibration": True, "imu_to_camera": (0, 0, 0, 1)}
        flight = Flight(told, seed=seed, slew=(3, -4, 1), vibration_peak=2, **MEMS).fly(3)
        flight.listen(6.2)
        for name, time_s in (("corrected", flight.now_s), ("coasting", 6.0)):
            error, estimate = flight.error(time_s)
            squares[name].append(error @ np.linalg.solve(estimate.covariance_rad2, error) / 3)
            assert estimate.coasting == (name == "coasting")
        error = estimate.bias_rad_s - flight.simulator.imu.gyro_bias_rad_s
        squares["bias"].append(error @ np.linalg.solve(estimate.bias_covariance, error) / 3)
    # 120 degrees of freedom: three standard deviations are 0.39.
    means = {name: np.mean(values) for name, values in squares.items()}
    assert means == pytest.approx(dict.fromkeys(squares, 1), abs=0.39)


@pytest.mark.parametrize("seed", range(6))
def test_what_is_not_yet_known_of_the_model_is_in_the_covariance_of_a_coast(seed):
    flight = Flight(seed=seed, rocking=(8, 8, 8), gyro_gain=(1.01, 0.99, 1.01), imu_delay=0.002, **MEMS)
    flight.fly(0.3).listen(2.2)
    error, estimate = flight.error(1.2)
    assert error @ np.linalg.solve(estimate.covariance_rad2, error) < 16


@pytest.mark.parametrize("lasting", [False, True])
def test_one_miss_is_hedged_until_the_next_frame_tells_whose_it_was(lasting):
    flight, off_rad = Flight(**MEMS).fly(2), np.array([0.001, 0, 0])
    error, estimate = flight.fly(0.1, off_rad).error(flight.now_s)
    assert error[0] == pytest.approx(0.0005, rel=0.1) == np.sqrt(estimate.covariance_rad2[0, 0])
    error, _ = flight.fly(0.1, off_rad * lasting).error(flight.now_s)
    assert np.abs(error - off_rad * lasting)[:2].max() < 5 * ARCSEC
    assert flight.estimator.status().outliers == 1 and not flight.estimator.trust.is_rejected


def test_coasting_outlasts_the_buffer_and_stops_at_the_set_uncertainty():
    flight = Flight(imu_rate=1000, slew=(1, 2, 3), gyro_drift=0, gyro_walk=0.05).fly(3)
    flight.listen(36)
    error, estimate = flight.error(36)
    assert np.linalg.norm(error) < 300 * ARCSEC and estimate.coasting
    flight.estimator.configure(replace(flight.settings, max_coast_sigma=0.005))
    assert flight.estimator.estimate(flight.stamp_ns(36)) is None
