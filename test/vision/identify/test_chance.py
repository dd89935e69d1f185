"""The chance that the verification computes, against how often unrelated dots reach it."""

import numpy as np
import pytest

from startracker_ros import Camera, StarTracker
from startracker_ros.sky.catalog import hipparcos
from startracker_ros.solution import matrix_of_ra_dec_roll
from startracker_ros.vision.centroid.detect import Spots
from startracker_ros.vision.identify.field import Field

from false_lists import KINDS, FalseLists, followed, searched
from fields import YEAR

SIZE = 1024, 768
CAMERA = Camera.from_fov(60, *SIZE)


def assert_honest(outcomes):
    chances = 10 ** np.array([one.log10_chance for one in outcomes])
    assert np.isfinite(chances).mean() > 0.1 and not any(one.is_matched for one in outcomes)
    for chance in (0.1, 0.01, 1e-4):
        assert np.mean(chances <= chance) <= chance


@pytest.mark.parametrize(("fov_deg", "most_dots", "each"), [(60, 12, 30), (180, 40, 8)])
def test_no_more_false_lists_reach_a_chance_than_it_says(fov_deg, most_dots, each):
    camera = Camera.from_fov(fov_deg, *SIZE)
    tracker, lists = StarTracker(camera), FalseLists(camera, hipparcos(), np.random.default_rng(0))
    assert_honest([searched(tracker, lists.draw(kind, 8, most_dots), SIZE, "locked") for kind in KINDS * each])


@pytest.mark.parametrize(("kind", "dots"), [("even", 500), ("even", 8000), ("clusters", 5000), ("grids", 3000)])
def test_a_wrong_prediction_is_not_confirmed_however_crowded_the_frame(kind, dots):
    tracker, lists = StarTracker(CAMERA), FalseLists(CAMERA, hipparcos(), np.random.default_rng(3))
    frame = tracker._engine.solver.sensor.frame(lists.picture(lists.draw(kind, dots, dots)), learned=False)
    assert_honest([followed(tracker, frame, lists.attitude(), radius_px) for radius_px in (7, 7, 16) * 150])


def log10_chance(ra_deg, dec_deg, ids, dots):
    """Of three stars at their true places, by their Hipparcos numbers, and of dots at these offsets from the last."""
    solver, catalog = StarTracker(CAMERA)._engine.solver, hipparcos()
    rows = [np.flatnonzero(catalog.ids == one)[0] for one in ids]
    xy = CAMERA.project(catalog.directions_at(YEAR)[rows] @ matrix_of_ra_dec_roll(ra_deg, dec_deg, 0))
    for offsets in dots:
        spots = Spots(np.concatenate([xy, xy[-1] + offsets]), np.full(len(xy) + len(offsets), np.nan), 1.0)
        field = Field(spots, CAMERA, solver.pipeline.search.sky, solver.viewpoint(None), 1.0)
        field.verify(range(len(rows)), rows, mirrored=False)
        yield field.verifier.least_log10_false_match


def test_a_knot_of_dots_on_the_pleiades_adds_nothing_to_a_match():
    knots = np.random.default_rng(0).normal((5, 0), 5, (200, 10, 2))
    alone, *with_knots = log10_chance(50, 20, (21421, 14576, 17702), [np.empty((0, 2)), *knots])
    assert np.isfinite(alone) and np.mean(np.less(with_knots, alone - 1)) < 0.1


def test_a_twin_dot_on_a_double_star_adds_no_more_than_doubles_are_rare():
    """About one star in a hundred has a companion as near as that of mu Scorpii, and it may lie in any direction."""
    angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    twins = 1.5 * np.stack([np.cos(angles), np.sin(angles)], axis=1)[:, None]
    alone, *with_twins = log10_chance(252, -33, (80763, 85927, 82514), [np.empty((0, 2)), *twins])
    gains = 10 ** (alone - np.array(with_twins))
    assert max(0.01 * np.mean(gains >= gain) * gain for gain in gains) <= 1
