"""The shift between a clip and its log is found, or left alone; never wrong."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros.formats.footage.imu_log import ImuLog
from startracker_ros.stream.replay.lead import best_shift_s, summed_rates

from filming import write_log

TIMES_S = np.arange(50) / 10


def found_s(seed, shift_s, span_s, tones=5, other_log=False):
    """For a camera that sways by tones, and a gyro of any mounting, handedness, unit and bias."""
    random = np.random.default_rng(seed)

    def sway():
        hz, phases = random.uniform(0.1, 1.5, (tones, 1)), random.uniform(0, 7, (tones, 3))
        return lambda times_s: 0.01 * np.sin(2 * np.pi * hz * times_s[:, None, None] + phases).sum(axis=1)

    angles, grid_s = sway(), np.arange(*span_s, 0.02)
    seen = Rotation.random(None, seed) * Rotation.from_rotvec(angles(TIMES_S) + random.normal(0, 3e-5, (50, 3)))
    gain = Rotation.random(None, seed + 1).as_matrix() * random.choice([1, -57.3, 900])
    felt = (sway() if other_log else angles)(grid_s - shift_s) + grid_s[:, None] * random.normal(0, 0.01, 3)
    return best_shift_s(TIMES_S, seen, grid_s, felt @ gain)


@pytest.mark.parametrize("seed", range(6))
def test_any_shift_is_found_even_if_the_log_begins_late(seed):
    shift_s = -2.0 if seed == 0 else np.random.default_rng(seed).uniform(0, 25)
    assert found_s(seed, shift_s, (0, 30)) == pytest.approx(shift_s, abs=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_no_shift_is_given_for_another_clips_log_or_a_motion_that_repeats(seed):
    assert found_s(seed, 3, (0, 30), other_log=True) is None
    assert found_s(seed, 3, (0, 30), tones=1) is None and found_s(seed, 3, (0, 30), tones=0) is None


def test_rates_are_summed_across_the_logs_blocks(tmp_path):
    times_s, grid_s = np.arange(5000) / 500, np.arange(-1.01, 12, 0.02)
    path = write_log(tmp_path / "log.csv", times_s, np.cos(times_s[:, None] * [1, 2, 3]))
    expected = np.sin(grid_s[:, None] * [1, 2, 3]) / [1, 2, 3]
    expected[(grid_s < 0) | (grid_s > times_s[-1])] = np.nan
    assert summed_rates(ImuLog(path), 0, grid_s) == pytest.approx(expected, abs=1e-5, nan_ok=True)
