"""The simulator's faults of clocks, shutters and gyros, against closed forms."""

import numpy as np
import pytest
from scipy import signal

from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import Simulator

from scenes import DATE_NS, Scene

TINY = {"width": 32, "height": 32, "magnitude_limit": 0}
PERFECT_GYRO = {"gyro_walk": 0, "gyro_drift": 0}


def rates(**settings):
    samples = Simulator(SimSettings(**TINY | PERFECT_GYRO | settings), DATE_NS).imu_until(2.0)
    return np.array([sample.rate_rad_s for sample in samples])


def test_the_gyros_filter_is_scipys_butterworth():
    shaken = {"vibration_peak": 3, "vibration_band": (20, 40), "imu_rate": 2000}
    true, filtered = rates(**shaken), rates(**shaken, gyro_cutoff=45)
    expected = signal.lfilter(*signal.butter(2, 45, fs=2000), true, axis=0)
    assert np.abs(filtered - expected)[400:].max() < 0.01 * np.abs(true).max()


def test_rates_come_in_steps():
    steps = np.degrees(rates(rocking=(5, 5, 5), gyro_step=0.06)) / 0.06
    assert np.abs(steps - steps.round()).max() < 1e-6 and np.ptp(steps) > 10


def test_the_imus_own_clock_drifts_and_loses_samples():
    settings = SimSettings(**TINY, imu_uptime=100, imu_clock_drift=1000, imu_loss=0.1)
    samples = list(Simulator(settings, DATE_NS).imu_until(10.0))
    stamps_s, true_s = np.array([(one.stamp_ns, one.ready_ns - DATE_NS) for one in samples]).T * 1e-9
    assert np.polyfit(true_s, stamps_s, 1) == pytest.approx([1.001, 100], abs=0.002, rel=0)
    assert np.polyfit(true_s, stamps_s, 1)[0] == pytest.approx(1.001, abs=1e-6)
    assert len(samples) == pytest.approx(0.9 * 10 * settings.imu_rate, rel=0.03)


def test_stamps_jitter_about_a_steady_beat_and_the_exposure_swings():
    shots = Scene(300, **TINY, imu_rate=0, stamp_jitter=0.003, frame_loss=0.1, exposure_swing=0.5).shots
    beats = np.array([shot.stamp_ns - DATE_NS for shot in shots]) * 1e-8
    phases = np.angle(np.exp(2j * np.pi * beats) / np.exp(2j * np.pi * beats).mean()) / (2 * np.pi)
    assert phases.std() / 10 == pytest.approx(0.003, rel=0.15)
    assert np.mean(np.diff(beats) > 1.5) == pytest.approx(0.1, abs=0.05)
    exposures_s = np.array([shot.exposure_s for shot in shots])
    assert exposures_s.max() / exposures_s.min() == pytest.approx(3, rel=0.05)
