"""Gyro samples that come late, twice or never."""

import numpy as np
import pytest

from startracker_ros.estimation.buffer import GyroBuffer

PERIOD_NS = 5_000_000


def test_the_buffer_sorts_drops_duplicates_and_stays_bounded():
    rng, gyro = np.random.default_rng(0), GyroBuffer(kept=50)
    stamps = np.repeat(np.arange(1000), 2)
    for stamp in stamps[np.argsort(stamps + rng.uniform(0, 10, 2000))]:
        gyro.add(int(stamp) * 10**6, (stamp, 0, 0))
    assert not gyro.add(10**10, (np.nan, 0, 0)) and gyro.rejected == 1
    assert gyro.count <= 100 and gyro.period_s == pytest.approx(1e-3)
    np.testing.assert_array_equal(gyro.latest(40)[1][:, 0], np.arange(960, 1000))


def shaken(seed, tones):
    rng, times_s = np.random.default_rng(seed), np.arange(330)[:, None, None] * 0.005
    phases = 2 * np.pi * (rng.uniform(5, 40, (tones, 3)) * times_s + rng.random((tones, 3)))
    return 0.02 * np.sin(phases).sum(axis=1) / tones**0.5 + rng.normal(0, 2e-5, (330, 3))


def mended(rates, lost):
    gyro = GyroBuffer()
    for number in sorted(set(range(len(rates))) - set(lost)):
        gyro.add(number * PERIOD_NS, rates[number])
    gyro.mend(len(rates) * PERIOD_NS)
    return gyro


@pytest.mark.parametrize("tones", [4, 200])
@pytest.mark.parametrize("lost", [1, 4, 16])
def test_lost_samples_are_bridged_and_the_variance_owns_up(tones, lost):
    worst, sigmas = [], []
    for seed in range(12):
        rates = shaken(seed, tones)
        gyro = mended(rates, range(300, 300 + lost))
        assert gyro.bridged == lost and gyro.variances(0, 290 * PERIOD_NS)[0] == 0
        worst.append(np.sqrt(np.square((gyro.latest(330)[1] - rates).cumsum(axis=0)).mean(axis=1).max()) * 0.005)
        sigmas.append(gyro.variances(0, 330 * PERIOD_NS)[0] ** 0.5)
    assert 0.3 < np.sqrt(np.mean(np.square(np.divide(worst, sigmas)))) < 1.7
    assert tones > 4 or np.median(worst) < 2e-6  # tones carry across: 0.4 arcsec, of a vibration of 40


def test_a_sample_that_comes_after_all_replaces_the_made_up_one():
    rates = shaken(0, 200)
    gyro = mended(rates, range(300, 304))
    for number in (302, 300, 303, 301, 301):
        gyro.add(number * PERIOD_NS, rates[number])
    np.testing.assert_array_equal(gyro.latest(400)[1], rates)
    assert gyro.variances(0, 330 * PERIOD_NS)[0] == 0


@pytest.mark.parametrize("seed", range(30))
def test_any_pattern_of_loss_leaves_the_samples_whole_and_in_order(seed):
    rng, gyro, sent = np.random.default_rng(seed), GyroBuffer(kept=300), {}
    number, jitter_ns = 0, rng.choice([0, 10**5, 4 * 10**6])
    for _ in range(900):
        number += 1 + rng.choice([0, 1, 7, 150], p=[0.96, 0.025, 0.012, 0.003])
        stamp_ns = int(number * PERIOD_NS + rng.uniform(0, jitter_ns))
        sent[stamp_ns] = np.sin(0.3 * number) + rng.normal(0, 0.01, 3)
        gyro.add(stamp_ns, sent[stamp_ns])
        if rng.random() < 0.05:
            gyro.mend(int(stamp_ns - rng.integers(10) * PERIOD_NS))
    for stamp_ns in list(sent)[-40:]:
        assert (gyro.latest(1, stamp_ns + 1)[1] == sent[stamp_ns]).all()
    assert np.abs(gyro.latest(600)[1]).max() < 3
