"""The sensor model, from the exposures' true mean attitudes."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros.estimation.mounting import Mounting

from flights import ROCKING, Flight
from scenes import MEMS

DEGENERATE = [{}, {"slew": (3, 2, 1)}, {"rocking": (6, 0, 0)}, {"vibration_peak": 0.2}]


@pytest.mark.parametrize(
    ("seed", "gain"), [(1, (1, 1, 1)), (2, (1.03, 0.98, 1)), (3, (57.3, 57.3, 57.3)), (4, (1, 1, -1)), (5, (2, 2, 2))]
)
def test_any_mounting_and_scale_are_found_from_nothing(seed, gain):
    true = Rotation.random(random_state=seed)
    flight = Flight(seed=seed, imu_mounting=true.as_quat(), imu_delay=0.035 * seed, gyro_gain=gain, **ROCKING, **MEMS)
    found = flight.fly(12).estimator.calibration().mounting
    off_deg = np.degrees((Rotation.from_matrix(found.rotation) * true.inv()).magnitude())
    assert off_deg < min(0.1, 3 * flight.found("imu_rotation_deg").sigma)
    assert found.scale * gain == pytest.approx(1, abs=2e-3) and abs(flight.offset_error_s) < 3e-4


@pytest.mark.parametrize("band_hz", [(0.3, 2), (2, 10), (10, 20)])
@pytest.mark.parametrize(("seed", "offset_s"), [(0, 0.0043), (1, 0.11), (2, 0.5)])
def test_vibration_in_any_band_reveals_the_offset(band_hz, seed, offset_s):
    """Faster vibration hardly moves the means, and shows in the stars' shapes: see test_settling.py."""
    flight = Flight(seed=seed, slew=(1, 0.5, 0), vibration_peak=3, vibration_band=band_hz, imu_delay=offset_s, **MEMS)
    assert abs(flight.fly(10).offset_error_s) < 4 * flight.found("time_offset_s").sigma < 0.004


@pytest.mark.parametrize("uptime_s", [0.2, 187.5, 1.9e9])
def test_an_imu_on_its_own_drifting_clock_is_followed(uptime_s):
    flight = Flight(imu_uptime=uptime_s, imu_clock_drift=50, vibration_peak=3, **ROCKING, **MEMS).fly(25)
    drift = flight.found("clock_drift_ppm")
    assert abs(flight.offset_error_s) < 2e-4 and abs(drift.value[0] - 50) < 4 * drift.sigma < 40


@pytest.mark.parametrize("motion", DEGENERATE)
def test_what_the_motion_does_not_reveal_does_not_wander(motion):
    flight = Flight(**motion, **MEMS).fly(60)
    assert not flight.estimator.model.overruled and not flight.estimator.calibration().settings
    assert flight.estimator.model.offset_ns == 0 and (flight.estimator.model.imu_to_camera == np.eye(3)).all()
    assert flight.found("imu_rotation_deg").sigma > 1 and "two axes" in flight.found("imu_rotation_deg").remedy
    assert np.abs(flight.filter.state.imu_to_camera - np.eye(3)).max() < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_chance_does_not_overrule_the_truth(seed):
    assert not Flight(seed=seed, vibration_peak=3, **ROCKING, **MEMS).fly(15).estimator.model.overruled


def test_a_wrong_statement_is_named_with_the_truth_and_can_be_pinned():
    told = {"time_offset": 0.01, "imu_to_camera": Rotation.from_rotvec([0, 0.03, 0]).as_quat()}
    free, pinned = (Flight(told | {"pin_calibration": pin}, **ROCKING, **MEMS).fly(6) for pin in (False, True))
    assert "time_offset is 0.01 s, but the stars show" in free.found("time_offset_s").dispute
    assert "1.7 degrees off" in free.found("imu_rotation_deg").dispute and not free.estimator.trust.is_rejected
    assert pinned.estimator.model.offset_ns == 10**7 and not pinned.estimator.model.overruled
    assert "pin_calibration" in pinned.estimator.status().note or pinned.filter.shake_rad2


def test_estimate_time_offset_still_pins_the_offset_alone():
    flight = Flight({"estimate_time_offset": False}, imu_mounting=(0, 0, 0.6, 0.8), **ROCKING, **MEMS).fly(6)
    assert flight.estimator.model.offset_ns == 0 and flight.estimator.model.overruled == ("imu_to_camera",)


def test_a_mounting_that_is_knocked_is_learned_anew():
    flight = Flight(**ROCKING, **MEMS).fly(6)
    flight.distort = Rotation.from_rotvec([0.1, 0, 0]).apply
    assert flight.fly(6).found("imu_rotation_deg").value == pytest.approx([-np.degrees(0.1), 0, 0], abs=0.15)
    assert not flight.estimator.trust.is_rejected


def test_a_gyro_is_left_out_while_it_saturates_and_then_taken_back():
    flight = Flight(**ROCKING, **MEMS).fly(3)
    flight.distort = lambda rate: np.clip(rate, -0.01, 0.01)
    assert (
        "saturated" in flight.fly(3).estimator.status().note
        and flight.estimator.estimate(flight.stamp_ns(flight.now_s)) is None
    )
    flight.distort = lambda rate: rate
    assert not flight.fly(3).estimator.status().note and not flight.estimator.model.overruled


@pytest.mark.parametrize("walk", [0.03, 0.3, 1.0])
@pytest.mark.parametrize("told", [{}, {"gyro_noise": 0.003}])
def test_the_noise_is_learned(walk, told):
    flight = Flight(told, gyro_walk=walk, gyro_noise_stated=False, vibration_peak=3).fly(10)
    assert (
        flight.found("gyro_noise_deg_rt_h").value[0] == pytest.approx(walk, rel=0.4)
        and not flight.estimator.trust.is_rejected
    )


def test_jittery_stamps_are_seen_through_and_dropped_frames_counted():
    flight = Flight(stamp_jitter=0.003, **ROCKING, **MEMS).fly(4)
    flight.now_s += 0.2
    assert flight.fly(0.1).filter.tick.periods == 3
    flight.fly(4)
    assert flight.found("stamp_jitter_s").value[0] == pytest.approx(0.003, rel=0.3)
    assert abs(flight.filter.imu_ns(flight.estimator.model) - flight.stamp_ns(flight.now_s)) < 3e5


def test_uneven_frames_with_true_stamps_are_not_smoothed():
    flight = Flight(**ROCKING, **MEMS)
    for _ in range(60):
        flight.now_s += flight.rng.normal(0, 0.002)
        flight.fly(0.1)
    assert abs(flight.filter.imu_ns(flight.estimator.model) - flight.stamp_ns(flight.now_s)) < 3e5
    assert not flight.estimator.status().outliers


def test_a_reset_keeps_the_calibration():
    flight = Flight(imu_mounting=(0, 0, 0.6, 0.8), imu_delay=0.05, **ROCKING, **MEMS).fly(6)
    outliers = flight.estimator.status().outliers
    flight.estimator.reset()
    assert flight.estimator.estimate(flight.stamp_ns(flight.now_s)) is None
    assert flight.fly(1).estimator.status().outliers == outliers and abs(flight.offset_error_s) < 0.003


@pytest.mark.parametrize("seed", range(20))
def test_a_matrix_comes_apart_into_its_settings(seed):
    rng = np.random.default_rng(seed)
    scale = rng.uniform(0.9, 1.1, 3) * rng.choice([1, 0.017]) * (1, 1, rng.choice([1, -1]))
    true = Mounting(Rotation.random(random_state=rng).as_matrix(), scale, rng.normal(0, 0.01, 3))
    found = Mounting(np.eye(3), np.ones(3), np.zeros(3)).refitted(true.matrix)
    np.testing.assert_allclose(found.matrix, true.matrix, atol=2e-5 * abs(scale[0]))
    np.testing.assert_allclose(found.rotation, true.rotation, atol=1e-4)
