"""The shortcuts that make a frame of streaks quick must cost neither accuracy nor a false alarm."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from startracker_ros.kernels.values import FOCAL_TERMS, Trust
from startracker_ros.vision.fit import misfit

from scenes import SMALL, Scene, slew


@pytest.fixture(scope="module")
def scene():
    return Scene(3, **SMALL | {"star_electrons": 4e6}, seed=4, slew=slew(10), gyro_walk=0)


def test_the_streaks_left_out_hold_little_information(scene):
    tracker = scene.tracker()
    scene.track(tracker)
    solver, shot = tracker._engine.solver, scene.shots[-1]
    job, some = solver.next_job(shot.image, shot.stamp_ns, None), solver.last
    guessed = some.match._replace(trust=Trust(FOCAL_TERMS))  # such a lens needs every star
    every = solver.pipeline.fitter.to_pixels(
        job.frame, some.blur, guessed, some.spots, some.given, job.viewpoint, "", some
    ).pose.stars
    weights, fitted = every.information_per_px2[:, [0, 2]].sum(axis=1), np.isin(every.rows, some.pose.stars.rows)
    assert 38 <= fitted.sum() < 0.9 * len(every.rows) and weights[fitted].sum() > 0.94 * weights.sum()


@pytest.mark.parametrize("most", [10, 45])
def test_max_stars_stays_the_upper_bound(scene, most):
    assert all(min(most, 30) - 5 <= len(one.stars) <= most for one in scene.track(max_stars=most))


def test_every_star_is_fitted_once_bright_ones_are_missing(scene):
    clear = scene.track()[-1].stars
    covered = copy.copy(scene)
    covered.shots = [*scene.shots[:-1], replace(scene.shots[-1], image=scene.shots[-1].image.copy())]
    covered.shots[-1].image[:, :70] = np.median(scene.shots[-1].image)
    assert covered.track()[-1].stars.index.max() > 90 > clear.index.max()


@pytest.mark.parametrize("seed", range(3))
def test_pieces_of_streaks_are_no_near_misses(seed, monkeypatch):
    monkeypatch.setattr(misfit, "_lost_bright_stars", lambda *_: True)
    solutions = Scene(4, **SMALL | {"star_electrons": 3e6}, seed=seed, slew=slew(20), gyro_walk=0).track()
    assert max(one.sigma_arcsec[:2].max() for one in solutions) < 60
