"""Faults that the gyro's own stream shows, and sound streams that only look like them."""

import numpy as np
import pytest

from startracker_ros.estimation.buffer import GyroBuffer

PERIOD_NS, ONSET = 5_000_000, 600
STEP = np.radians(0.061)  # of a 16-bit gyro with a range of 2,000 deg/s


def rates(seed, *, size=0.1, noise=8e-4, step=0.0, count=1000):
    rng, times_s = np.random.default_rng(seed), np.arange(count)[:, None, None] * PERIOD_NS * 1e-9
    tones = np.sin(2 * np.pi * rng.uniform((0.2, 0.5, 8), (0.5, 1, 30), (3, 3)) * times_s + rng.uniform(0, 7, (3, 3)))
    values = size * tones @ (0.6, 0.4, 0.05) + rng.normal(0, noise, (count, 3)) + 0.003
    return np.round(values / step) * step if step else values


def fed(values, stamps_ns=None):
    """The buffer, and which samples it passed as sound."""
    gyro, stamps_ns = GyroBuffer(), np.arange(len(values)) * PERIOD_NS if stamps_ns is None else stamps_ns
    return gyro, np.array([gyro.add(int(stamp_ns), rate) for stamp_ns, rate in zip(stamps_ns, values, strict=True)])


def frozen(values):
    values[ONSET:] = values[ONSET - 1]


def dead(values):
    values[ONSET:, 1] = 0


@pytest.mark.parametrize("step", [0, STEP])
@pytest.mark.parametrize(("spoil", "cause"), [(frozen, "repeats its last value"), (dead, "y axis is stuck")])
@pytest.mark.parametrize("seed", range(3))
def test_stuck_values_are_left_out_and_named(seed, spoil, cause, step):
    spoil(values := rates(seed, step=step))
    gyro, sound = fed(values)
    assert sound[:ONSET].all() and not sound[ONSET + 35 :].any() and cause in gyro.monitor.fault
    assert gyro.newest_ns <= ONSET * PERIOD_NS


@pytest.mark.parametrize("step", [0, STEP])
@pytest.mark.parametrize("lost", [0, 30])
@pytest.mark.parametrize("seed", range(3))
def test_the_zeros_of_failed_reads_never_pass_even_after_a_gap(seed, lost, step):
    values = rates(seed, size=0.3, step=step)
    values[ONSET - lost : ONSET], values[ONSET : ONSET + 20] = np.nan, 0
    gyro, sound = fed(values[: ONSET + 100])
    assert not sound[ONSET : ONSET + 20].any() and sound[ONSET + 25 :].all() and "zeros" in gyro.monitor.fault


@pytest.mark.parametrize("step", [0, STEP])
@pytest.mark.parametrize("seed", range(3))
def test_once_the_range_is_known_no_clipped_sample_passes(seed, step):
    true = rates(seed, step=step, count=2000)
    limit = np.sort(np.abs(true[:, 0]))[1600]
    true[:, 1:] *= 0.3
    _, sound = fed(np.clip(true, -limit, limit))
    clipped = np.abs(true[:, 0]) >= limit
    assert not (sound & clipped)[1200:].any() and sound[~clipped].mean() > 0.97


@pytest.mark.parametrize(
    "kind",
    [{"size": 0, "noise": 1e-4, "step": STEP}, {"size": 0, "noise": 0}, {"noise": 0}, {"size": 0, "step": STEP}, {}],
    ids=["coarse at rest", "noise-free at rest", "noise-free", "quantised at rest", "plain"],
)
@pytest.mark.parametrize("comes_to_rest", [False, True])
def test_sound_gyros_pass_whole(kind, comes_to_rest):
    values = rates(1, **kind, count=3000)
    if comes_to_rest:
        still = rates(1, **kind | {"size": 0, "step": 0}, count=3000)
        values = (
            still + (rates(1, noise=0, count=3000) - 0.003) * np.clip(2 - np.arange(3000) / 400, 0, 1)[:, None] ** 2
        )
        values = np.round(values / STEP) * STEP if "step" in kind else values
    gyro, sound = fed(values)
    assert sound.mean() > 0.998 and gyro.count == 3000 and not gyro.monitor.fault


def test_a_driver_may_send_each_reading_twice():
    gyro, _ = fed(np.repeat(rates(2, size=0.01), 2, axis=0))
    assert gyro.count == 2000 and not gyro.monitor.fault


@pytest.mark.parametrize("length", [1, 2])
def test_spikes_are_replaced(length):
    true = rates(3)
    values = true.copy()
    values[ONSET : ONSET + length, 2] += 0.3
    gyro, sound = fed(values[: ONSET + 50])
    assert not sound[ONSET] and "spikes" in gyro.monitor.fault
    assert np.abs(gyro.latest(ONSET + 50)[1] - true[: ONSET + 50]).max() < 0.01


def test_a_step_is_kept_but_doubted_as_a_bias():
    values = rates(4)
    values[ONSET:, 0] += 0.03
    gyro, _ = fed(values)
    np.testing.assert_array_equal(gyro.latest(1000)[1], values)
    assert gyro.variances(0, 999 * PERIOD_NS)[1] ** 0.5 == pytest.approx(0.03, rel=0.3)


@pytest.mark.parametrize("step_s", [0.0013, 0.05, 0.4, -0.0013, -0.052, -0.4])
def test_a_step_of_the_clock_is_doubted_by_the_turn_that_it_hides(step_s):
    values, stamps_ns = rates(5, size=0.005) + np.array([0.1, 0, 0]), np.arange(1000) * PERIOD_NS
    stamps_ns[ONSET:] += round(step_s * 1e9)
    gyro, _ = fed(values, stamps_ns)
    assert gyro.variances(0, int(stamps_ns[-1]))[0] ** 0.5 == pytest.approx(0.1 * abs(step_s), rel=0.3)


def test_lost_samples_and_jittery_stamps_are_no_step():
    rng = np.random.default_rng(6)
    kept = np.flatnonzero(rng.random(1000) > 0.03)
    gyro, _ = fed(rates(6)[kept], kept * PERIOD_NS + rng.normal(0, 2e5, len(kept)))
    assert gyro.monitor.variances(0, 10**10)[0] ** 0.5 < 1e-4


def test_a_noise_free_gyro_may_ramp_up_to_a_steady_rate():
    gyro, _ = fed(np.clip(np.arange(-50, 1950) / 300, 0, 1)[:, None] * [0.2, 0, -0.1])
    assert gyro.count == 2000 and not gyro.monitor.fault
