"""Gyro integration, the filter and the IMU's calibration, on sightings with no images."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros import Settings
from startracker_ros.inertial.aiding import Aiding
from startracker_ros.inertial.alignment import PoorMotion, align
from startracker_ros.inertial.buffer import GyroBuffer
from startracker_ros.inertial.steps import Sighting
from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import Simulator

from scenes import ARCSEC, error_arcsec

STAR_SIGMA_RAD = np.array([2, 2, 12]) * ARCSEC
STAR_COVARIANCE = np.diag(STAR_SIGMA_RAD**2)


def simulated(seconds, **settings):
    """Gyro samples, and the true attitude as a function of times."""
    simulator = Simulator(SimSettings(width=32, height=32, **settings))
    return list(simulator.imu_until(seconds)), simulator.motion.camera_to_icrs, simulator.imu.gyro_bias_rad_s


def sighted(truth, times_s, rng):
    return (truth(times_s) * Rotation.from_rotvec(rng.normal(0, STAR_SIGMA_RAD, (len(times_s), 3)))).as_matrix()


def aiding_with(samples, **settings):
    aiding = Aiding(Settings(**settings))
    for sample in samples:
        aiding.add(sample.stamp_ns, sample.rate_rad_s, sample.rate_variance)
    aiding.rates.refresh()
    return aiding


def test_the_buffer_sorts_drops_duplicates_and_stays_bounded():
    rng, gyro = np.random.default_rng(0), GyroBuffer(kept=50)
    stamps = np.repeat(np.arange(1000), 2)
    for stamp in stamps[np.argsort(stamps + rng.uniform(0, 10, 2000))]:
        gyro.add(int(stamp) * 10**6, (stamp, 0, 0))
    assert not gyro.add(10**10, (np.nan, 0, 0)) and gyro.rejected == 1
    assert gyro.count <= 100 and gyro.period_s == pytest.approx(1e-3)
    np.testing.assert_array_equal(gyro.latest_rates(40)[:, 0], np.arange(960, 1000))


def test_monte_carlo_errors_match_the_covariance():
    """Stars for 4 s, each 0.3 s late, then 4 s of coasting. Normalised squared errors average one."""
    squares = {"corrected": [], "coasting": [], "bias": []}
    for seed in range(60):
        samples, truth, bias = simulated(
            8.2, seed=seed, slew=(3, -4, 1), vibration_peak=2, gyro_drift=100, gyro_walk=0.2
        )
        aiding, times_s = aiding_with(samples, gyro_bias_walk=0), np.arange(1, 41) / 10
        for time_s, matrix in zip(times_s, sighted(truth, times_s, np.random.default_rng(seed)), strict=True):
            aiding.estimate(round((time_s + 0.3) * 1e9))
            aiding.navigator.update(round(time_s * 1e9), matrix, STAR_COVARIANCE)
        for name, time_s in (("corrected", 4.0), ("coasting", 8.0)):
            estimate = aiding.estimate(round(time_s * 1e9))
            error = error_arcsec(estimate.matrix_camera_to_icrs, truth(np.array([time_s])).as_matrix()[0]) * ARCSEC
            squares[name].append(error @ np.linalg.solve(estimate.covariance_rad2, error) / 3)
            assert estimate.coasting == (name == "coasting")
        error = estimate.bias_rad_s - bias
        squares["bias"].append(error @ np.linalg.solve(estimate.bias_covariance, error) / 3)
    # 180 degrees of freedom: three standard deviations are 0.32.
    assert {name: np.mean(values) for name, values in squares.items()} == pytest.approx(
        dict.fromkeys(squares, 1), abs=0.32
    )


def test_one_outlier_is_refused_and_three_restart_the_filter():
    samples, truth, _ = simulated(3)
    aiding, times_s = aiding_with(samples), np.arange(1, 26) / 10
    wrong, offs = Rotation.from_rotvec([0.001, 0, 0]).as_matrix(), []
    for number, (time_s, matrix) in enumerate(
        zip(times_s, sighted(truth, times_s, np.random.default_rng(0)), strict=True)
    ):
        aiding.navigator.update(
            round(time_s * 1e9), matrix @ wrong if number == 10 or number >= 20 else matrix, STAR_COVARIANCE
        )
        offs.append(abs(error_arcsec(aiding.estimate(round(time_s * 1e9)).matrix_camera_to_icrs, matrix)[0]) > 100)
    assert offs == [False] * 22 + [True] * 3


def test_coasting_outlasts_the_buffer_and_stops_at_the_set_uncertainty():
    samples, truth, _ = simulated(60, imu_rate=1000, slew=(1, 2, 3), gyro_drift=0, gyro_walk=0.05)
    aiding = aiding_with(samples[:3000], max_coast_sigma=0.025, gyro_bias_walk=0)
    for time_s in np.arange(1, 30) / 10:
        aiding.navigator.update(round(time_s * 1e9), truth(np.array([time_s])).as_matrix()[0], STAR_COVARIANCE / 4)
    for sample in samples[3000:]:
        aiding.add(sample.stamp_ns, sample.rate_rad_s, sample.rate_variance)
        if sample.stamp_ns == 36 * 10**9:
            aiding.navigator.settings = Settings()
            assert (
                np.linalg.norm(
                    error_arcsec(
                        aiding.estimate(sample.stamp_ns).matrix_camera_to_icrs, truth(np.array([36.0])).as_matrix()[0]
                    )
                )
                < 300
            )
    assert aiding.estimate(60 * 10**9) is not None
    aiding.navigator.settings = Settings(max_coast_sigma=0.01)
    assert aiding.estimate(60 * 10**9) is None


def alignment(seed, **settings):
    samples, truth, _ = simulated(21, seed=seed, gyro_drift=1000, gyro_walk=0.1, **settings)
    gyro, times_s = GyroBuffer(), np.arange(5, 200) / 10
    for sample in samples:
        gyro.add(sample.stamp_ns, sample.rate_rad_s)
    matrices = sighted(truth, times_s, np.random.default_rng(seed))
    return align(
        [
            Sighting(round(time_s * 1e9), 0, matrix, STAR_SIGMA_RAD**2)
            for time_s, matrix in zip(times_s, matrices, strict=True)
        ],
        gyro,
    )


@pytest.mark.parametrize(
    ("seed", "gain"), [(1, (1, 1, 1)), (2, (1.03, 0.98, 1)), (3, (57.3, 57.3, 57.3)), (4, (1, 1, -1))]
)
def test_alignment_from_any_mounting(seed, gain):
    mounting = Rotation.random(random_state=seed)
    found = alignment(
        seed,
        vibration_peak=10,
        vibration_band=(0.1, 1),
        imu_mounting=tuple(mounting.as_quat()),
        imu_delay=0.035 * seed,
        gyro_gain=gain,
    )
    assert np.degrees((found.imu_to_camera * mounting.inv()).magnitude()) < min(0.05, 3 * found.sigma_rotation_deg)
    assert found.offset_s == pytest.approx(0.035 * seed, abs=3e-4) and found.scale * gain == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("motion", [{}, {"slew": (3, 2, 1)}, {"vibration_peak": 0.1, "vibration_band": (0.1, 1)}])
def test_alignment_refuses_poor_motion(motion):
    with pytest.raises(PoorMotion, match="too poor"):
        alignment(1, **motion)
