"""The methods and their verification, on star lists."""

import csv
import json
from collections import Counter

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros import Camera, InputError, Settings, StarTracker
from startracker_ros.kernels.patterns import exact_rotations, most_shared_bits
from startracker_ros.sky.catalog import hipparcos
from startracker_ros.solution import matrix_of_ra_dec_roll
from startracker_ros.vision.identify.bit_string import pack
from startracker_ros.vision.identify.feature_matrix import quadrant_class
from startracker_ros.vision.identify.hashing import Hashing

from fields import YEAR, spoiled, star_field
from papers import BIT_STRING_CASES, TWO_STAR_AREA, bit_string_trials, feature_matrix_trials, two_star_trials

CAMERA = Camera.from_fov(12, 600, 450)
STARS = hipparcos().brighter_than(6.6)
DIRECTIONS = STARS.directions_at(YEAR)
ALL_SKY = ("hash", "feature_matrix", "bit_string")


@pytest.mark.parametrize("method", ALL_SKY)
def test_noisy_shuffled_and_mirrored_lists_are_named_rightly(method, monkeypatch):
    if method != "hash":
        monkeypatch.setattr(Hashing, "identify", None)  # no method falls back to it
    tracker, rng, solved = StarTracker(CAMERA, Settings(method=method)), np.random.default_rng(0), 0
    for trial in range(40):
        field = spoiled(star_field(STARS, DIRECTIONS, CAMERA, Rotation.random(random_state=rng)), CAMERA, rng, 2, 2)
        xy = np.abs(field.xy - (599 * (trial % 2), 0)) + rng.normal(0, 0.3, field.xy.shape)
        solution = tracker.solve_stars(xy, magnitudes=field.magnitudes + rng.normal(0, 0.2, len(xy)))
        if solution.solved:
            solved += 1
            assert solution.mirrored == trial % 2 and (field.truth.inv() * solution.rotation).magnitude() < 0.003
            seen = CAMERA.project(field.truth.inv().apply(solution.stars.directions_icrs))
            assert np.abs(seen - field.xy[solution.stars.index]).max() < 2.5
    assert solved >= 39


@pytest.mark.parametrize("method", [*ALL_SKY, "two_star"])
def test_junk_lists_get_no_answer(method):
    tracker, rng = StarTracker(CAMERA, Settings(method=method, area=TWO_STAR_AREA)), np.random.default_rng(1)
    lists = [
        np.empty((0, 2)),
        [[5, 5]],
        [[5, 5]] * 9,
        np.linspace((0, 0), (599, 449), 12),
        np.indices((5, 4)).reshape(2, -1).T * 100.0,
    ]
    lists += [rng.uniform(0, (599, 449), (count, 2)) for count in (5, 6, 8, 12, 20)] + [rng.normal(200, 15, (15, 2))]
    assert not any(tracker.solve_stars(xy).solved for xy in lists)


def test_half_of_the_stars_may_be_missing_from_a_list_without_magnitudes():
    tracker, rng, verdicts = StarTracker(CAMERA), np.random.default_rng(3), Counter()
    for _ in range(40):
        field = star_field(STARS, DIRECTIONS, CAMERA, Rotation.random(random_state=rng))
        field = spoiled(field, CAMERA, rng, 0, len(field.xy) - max(len(field.xy) // 2, 9))
        verdicts[field.verdict(tracker.solve_stars(field.xy))] += 1
    assert verdicts["right"] >= 38 and not verdicts["wrong"]


def test_feature_matrix_on_its_papers_set_up(tmp_path):
    verdicts, _, index_bytes = feature_matrix_trials(300, tmp_path)
    assert verdicts["right"] >= 0.95 * 300 and not verdicts["wrong"] and index_bytes < 500_000


def test_the_quadrant_class_of_the_papers_example():
    counts = zip((1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j), (2, 3, 2, 1), strict=True)
    assert quadrant_class(np.array([0.2 * point for point, count in counts for _ in range(count)])) == 0b0100


@pytest.mark.parametrize("case", BIT_STRING_CASES)
def test_bit_string_on_its_papers_cases(case):
    assert bit_string_trials(12, case) == [Counter(within=12)] * 3


def test_kmp_and_the_and_count_find_the_string_and_its_roll():
    rng = np.random.default_rng(0)
    patterns = [np.sort(rng.uniform(0.05, 1, 12)) * np.exp(2j * np.pi * rng.random(12)) for _ in range(50)]
    library = np.array([pack(points)[0] for points in patterns])
    for row, points in enumerate(patterns):
        roll_rad = rng.uniform(0, 2 * np.pi)
        turned = points * np.exp(1j * roll_rad)
        bits, phase_rad = pack(turned)
        sectors = round((roll_rad + pack(points)[1] - phase_rad) * 32 / np.pi) % 64
        assert exact_rotations(library, bits) == [(row, sectors)]
        assert exact_rotations(library, pack(turned[1:])[0]) == []
        ((found, near),) = most_shared_bits(library, turned[3:] * np.exp(-1j * phase_rad), 0.0, 1)
        assert found == row and (near - sectors) % 64 in (63, 0, 1)  # each point claims two sectors


def test_two_star_in_its_papers_area():
    verdicts = two_star_trials(300, most_spots=3)
    assert verdicts["right", True] + verdicts["right", False] >= 0.95 * 300 and not verdicts["wrong", True]


def test_two_stars_need_the_prior_or_the_magnitudes_to_say_which_is_which(tmp_path):
    (tmp_path / "pair.csv").write_text("id,ra,dec,mag\nA,10,20,3\nB,11,21,5.5\n")
    camera, truth = Camera.from_fov(3, 512, 512), matrix_of_ra_dec_roll(10.5, 20.5, 70)
    settings = {"method": "two_star", "catalog": str(tmp_path / "pair.csv")}
    tracker = StarTracker(camera, Settings(**settings))
    xy = camera.project(tracker._engine.solver.catalog.directions @ truth)
    assert not tracker.solve_stars(xy).solved
    with_prior = StarTracker(camera, Settings(**settings, area_roll=60, area_roll_tolerance=30))
    for solution in (tracker.solve_stars(xy, flux=[10, 1]), with_prior.solve_stars(xy)):
        assert solution.status == "two_star" and list(solution.stars.ids) == ["A", "B"]
        np.testing.assert_allclose(solution.matrix_camera_to_icrs, truth, atol=1e-6)
    assert not tracker.solve_stars([*xy, (50, 400)], flux=[10, 1, 0.5]).solved


def test_a_catalog_crowded_into_one_area(tmp_path):
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform((-2, -2), (2, 2), (9000, 2)).T
    np.savetxt(
        tmp_path / "deep.csv",
        np.column_stack([ra % 360, dec, np.linspace(5, 15, 9000)]),
        delimiter=",",
        header="ra,dec,mag",
    )
    tracker, truth = StarTracker(CAMERA, Settings(catalog=str(tmp_path / "deep.csv"))), matrix_of_ra_dec_roll(1, 1, 30)
    solution = tracker.solve_stars(
        CAMERA.project(tracker._engine.solver.catalog.directions[:30] @ truth), flux=np.arange(30, 0, -1)
    )
    np.testing.assert_allclose(solution.matrix_camera_to_icrs, truth, atol=1e-6)


def test_methods_say_what_they_lack():
    with pytest.raises(InputError, match="field of view"):
        StarTracker(None, Settings(method="bit_string"))
    with pytest.raises(InputError, match="set area"):
        StarTracker(CAMERA, Settings(method="two_star"))


@pytest.mark.parametrize("method", ALL_SKY)
def test_the_contests_lists(shared, cli, method):
    folder = shared / "contest"
    with (folder / "answers.csv").open(newline="") as file:
        key = list(csv.DictReader(file))
    for number in range(1, 9):
        camera = ("--fov", 12, "--size", "512x512") if number < 7 else ("--fov", 20, "--size", "1024x1024")
        done = cli(
            "solve",
            folder / f"xingtu0{number}.csv",
            *camera,
            "--catalog",
            folder / "catalog.csv",
            "--method",
            method,
            "--json",
        )
        named = {match["index"]: str(match["id"]) for match in json.loads(done.out)["matches"]}
        for index, star in enumerate(row for row in key if row["field"] == f"xingtu0{number}"):
            assert named.get(index, "" if star["required"] == "yes" else star["id"]) == star["id"]
