"""The smoother without images, against closed forms and a batch fit."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

from startracker_ros.estimation.noise import Noise
from startracker_ros.estimation.rig.results import Clock, HeadResult
from startracker_ros.estimation.settings import RigSettings
from startracker_ros.estimation.smoothing.forward import Observation
from startracker_ros.estimation.smoothing.gyro_log import GyroLog
from startracker_ros.estimation.smoothing.smoother import Smoother
from startracker_ros.estimation.smoothing.spool import Spool
from startracker_ros.support.errors import InputError

from scenes import ARCSEC, DATE_NS, error_arcsec, rms

WALK, STAR_SIGMA, PERIOD_S = 12 * ARCSEC, 2 * ARCSEC, 0.005  # the walk in one second
SAMPLES_S, FRAMES_S = np.arange(0, 8, PERIOD_S), np.arange(10, 75) / 10
GAP = (FRAMES_S > 3.05) & (FRAMES_S < 4.95)


@pytest.fixture
def spool():
    with closing(Spool()) as opened:
        yield opened


class KnownNoise(Noise):
    def learn(self, innovation, walked_s):
        pass


def result_at(time_s, matrix=None, lasting=0.0, fits=True):
    return HeadResult(
        DATE_NS + round(time_s * 1e9), "camera", matrix, np.eye(3) * (STAR_SIGMA**2 + lasting**2), 0.0, 0, 0.0,
        Clock(0, 1e-5, 0.0, 1e-6), np.eye(3), np.zeros(3), True, fits, np.full(3, lasting**2),
    )  # fmt: skip


def still(seed):
    """A camera at rest: its gyro's rates, and the angles that its frames show."""
    rng = np.random.default_rng(seed)
    return rng.normal(1e-3, WALK / PERIOD_S**0.5, (len(SAMPLES_S), 3)), rng.normal(0, STAR_SIGMA, (len(FRAMES_S), 3))


def history_of(spool, rates, angles, seen=~GAP, outliers=(), doubted=(), lasting=0.0, response=(0, 0, 0)):
    smoother = Smoother(gyro := GyroLog(spool), 1, spool)
    for time_s, rate in zip(SAMPLES_S, rates.tolist(), strict=True):
        gyro.add(DATE_NS + round(time_s * 1e9), rate, 0.0)
    for at in np.flatnonzero(seen):
        result = result_at(FRAMES_S[at], Rotation.from_rotvec(angles[at]).as_matrix(), lasting, at not in doubted)
        one = Observation(0, result, at in outliers, at in doubted, np.array(response, float))
        smoother.add(one, spool.put(one))
    return smoother.history(
        RigSettings(gyro_noise=0.2, gyro_bias_walk=0), 1e-3, [np.eye(3)], None, KnownNoise(0.2), lambda: None
    )


def smoothed(history, times_s):
    """Angles and sigmas in arcseconds, or NaN."""
    found = [history.at_exposure(0, result_at(time_s)) for time_s in times_s]
    sigmas = [np.sqrt(one[1].diagonal()) / ARCSEC if one else np.full(3, np.nan) for one in found]
    return np.array([error_arcsec(one and one[0], np.eye(3)) for one in found]), np.array(sigmas)


@pytest.mark.parametrize("seed", range(3))
def test_it_is_the_least_squares_fit_to_all_frames_and_samples(spool, seed):
    rates, angles = still(seed)
    times_s = np.arange(1, 79) / 10  # before the first stars, in the gap, and after the last
    summed = np.vstack([np.zeros(3), np.cumsum((rates[1:] + rates[:-1]) / 2 * PERIOD_S, axis=0)])
    turns, count = np.diff(summed[np.rint(times_s / PERIOD_S).astype(int)], axis=0), len(times_s)
    # The unknowns are the angle at each time, and the bias.
    steps = np.column_stack([np.diff(np.eye(count), axis=0), np.full(count - 1, 0.1)]) / (WALK * 0.1**0.5)
    design = np.vstack([steps, np.eye(count + 1)[np.rint(FRAMES_S[~GAP] * 10).astype(int) - 1] / STAR_SIGMA])
    covariance = np.linalg.inv(design.T @ design)
    best = covariance @ design.T @ np.vstack([turns / (WALK * 0.1**0.5), angles[~GAP] / STAR_SIGMA])
    found, sigmas = smoothed(history_of(spool, rates, angles), times_s)
    best_sigmas = np.sqrt(covariance.diagonal())[:-1, None] / ARCSEC
    assert np.abs((found - best[:-1] / ARCSEC) / best_sigmas).max() < 0.25
    assert (sigmas / best_sigmas).min() > 0.95 and (sigmas / best_sigmas).max() < 1.25


def test_a_gap_is_a_random_walk_pinned_at_both_ends(spool):
    samples = [some for some in history_of(spool, *still(0)).at_samples() if some]
    times_s = (np.concatenate([some.stamps_ns for some in samples]) - DATE_NS) * 1e-9
    sigmas = np.sqrt(np.concatenate([some.covariances_rad2[:, 0, 0] for some in samples]))
    np.testing.assert_allclose(times_s, SAMPLES_S, atol=1e-4)
    inside = (times_s > 3.2) & (times_s < 4.8)
    np.testing.assert_allclose(sigmas[inside], WALK * np.sqrt(((times_s - 3) * (5 - times_s) / 2)[inside]), rtol=0.2)


@pytest.mark.parametrize("flags", [{}, {"outliers": [40]}, {"outliers": [40], "doubted": range(41, 50)}])
def test_a_gap_that_the_gyro_does_not_close_is_left_empty(spool, flags):
    rates, angles = still(1)
    bump = np.sin(np.clip((SAMPLES_S - 3.5) * np.pi, 0, np.pi)) ** 2  # too smooth for the gyro's own checks
    found, sigmas = smoothed(history_of(spool, rates + 3e-3 * bump[:, None], angles, **flags), FRAMES_S)
    assert np.isnan(found[GAP]).all() and np.isfinite(found[:19]).all() and np.isfinite(found[50:]).all()
    assert np.nanmax(np.abs(found / sigmas)) < 4


def test_a_false_frame_widens_its_own_sigma_and_moves_no_other(spool):
    rates, angles = still(2)
    angles[10] += 500 * ARCSEC
    found, sigmas = smoothed(history_of(spool, rates, angles, outliers=[10]), FRAMES_S)
    assert np.abs(found[~GAP]).max() < 10 and sigmas[10].min() > 400 and np.delete(sigmas, 10, axis=0).max() < 15


def test_a_vague_frame_does_not_lift_the_doubt_of_an_outlier(spool, monkeypatch):
    rates, angles = still(2)
    angles[10] += 500 * ARCSEC
    sharp = result_at

    def vague_after_it(time_s, *more):
        result = sharp(time_s, *more)
        return replace(result, covariance_rad2=np.eye(3) * 1e-4) if time_s == FRAMES_S[11] else result

    monkeypatch.setitem(globals(), "result_at", vague_after_it)
    _, sigmas = smoothed(history_of(spool, rates, angles, outliers=[10]), FRAMES_S)
    assert sigmas[11].min() > 400 and sigmas[12].max() < 15


def test_it_does_not_coast_back_through_a_stuck_gyro(spool):
    rates, angles = still(3)
    rates[200:600] = 0.01
    found, sigmas = smoothed(history_of(spool, rates, angles, seen=FRAMES_S > 4), FRAMES_S)
    assert np.isnan(found[FRAMES_S < 2.8]).all() and np.abs(found / sigmas)[FRAMES_S > 3.1].max() < 4


def test_a_lasting_error_does_not_average_out_even_in_a_spin(spool):
    rates, angles = still(4)
    rates[:, 2] += 1
    angles[:, 2] += FRAMES_S
    assert smoothed(history_of(spool, rates, angles, lasting=50 * ARCSEC), FRAMES_S)[1].min() > 49


def test_a_gyros_low_pass_filter_is_undone_between_the_frames(spool):
    rates, angles = still(5)
    amplitude, turn = 200 * ARCSEC, 2 * np.pi * 23
    true_rates = amplitude * turn * np.cos(turn * SAMPLES_S)
    rates[:, 0] += signal.convolve(true_rates, [0.1, 0.8, 0.1], "same")  # which is 1 + 0.1 x the second difference
    angles[:, 0] += amplitude * np.sin(turn * FRAMES_S)
    times_s = np.arange(1.5, 2.5, 0.0071)
    found, _ = smoothed(history_of(spool, rates, angles, response=(-0.1, 0, 0.01)), times_s)
    assert rms(found[:, 0] - amplitude * np.sin(turn * times_s) / ARCSEC) < 3.5  # 7 without


def test_a_full_disk_is_named(spool, monkeypatch):
    monkeypatch.setattr("os.pwrite", lambda *_: 3)
    with pytest.raises(InputError, match="TMPDIR"):
        spool.put("more than three bytes")
