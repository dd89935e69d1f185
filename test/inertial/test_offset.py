"""The time offset, from the exposures' true mean attitudes and with no images."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros import Settings
from startracker_ros.inertial.aiding import Aiding
from startracker_ros.inertial.offset import OffsetEstimator
from startracker_ros.inertial.steps import Step
from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import Simulator

from scenes import ARCSEC, MEMS

EXPOSURE_S, STAR_SIGMA_RAD = 0.05, np.array([0.4, 0.4, 4]) * ARCSEC


def estimated(offset_s, seed, **motion):
    """The offset and its sigma after 10 s of frames."""
    simulator = Simulator(SimSettings(width=32, height=32, seed=seed, slew=(1, 0.5, 0), **MEMS | motion))
    aiding = Aiding(Settings(exposure_time=EXPOSURE_S))
    for sample in simulator.imu_until(11):
        aiding.add(sample.stamp_ns + round(offset_s * 1e9), sample.rate_rad_s, sample.rate_variance)
    aiding.rates.refresh()
    times_s, within_s = np.arange(5, 105) / 10, ((np.arange(32) + 0.5) / 32 - 0.5) * EXPOSURE_S
    means = Rotation.concatenate([simulator.motion.camera_to_icrs(at_s + within_s).mean() for at_s in times_s])
    seen = means * Rotation.from_rotvec(np.random.default_rng(seed).normal(0, STAR_SIGMA_RAD, (len(times_s), 3)))
    estimator = OffsetEstimator(aiding.rates)
    for at_s, turn in zip(times_s, (seen[:-1].inv() * seen[1:]).as_rotvec(), strict=False):
        if (
            better_s := estimator.add(Step(round(at_s * 1e9), 0.1, EXPOSURE_S, turn, 2 * STAR_SIGMA_RAD**2))
        ) is not None:
            aiding.rates.offset_s = better_s
    return aiding.rates.offset_s, estimator.sigma_s


@pytest.mark.parametrize("band_hz", [(0.3, 2), (2, 10), (10, 20), (20, 40)])
@pytest.mark.parametrize(("seed", "offset_s"), [(0, 0.0043), (1, 0.11), (2, -0.15)])
def test_vibration_in_any_band_reveals_it(band_hz, seed, offset_s):
    """Above one over the exposure, the means keep less of the vibration than the gyro has noise."""
    found_s, sigma_s = estimated(offset_s, seed, vibration_peak=3, vibration_band=band_hz)
    assert abs(found_s - offset_s) < 4 * sigma_s < 0.002


def test_a_quiet_gyro_places_it_well_within_the_grid():
    found_s, sigma_s = estimated(0.0043, 0, vibration_peak=3, gyro_walk=0.002)
    assert abs(found_s - 0.0043) < 3e-5 and sigma_s > 0


@pytest.mark.parametrize("peak_deg_s", [0, 0.2, 1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_chance_does_not_move_a_right_one(seed, peak_deg_s):
    assert estimated(0, seed, vibration_peak=peak_deg_s) == (0, 0)
