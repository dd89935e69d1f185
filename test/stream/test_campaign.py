"""The fault campaign: its judge, and a few runs that once broke its rule."""

import sys
from dataclasses import replace
from pathlib import Path

import pytest

from startracker_ros.sim.faults import KINDS

sys.path.append(str(Path(__file__).parents[2]))
from benchmarks.campaign import Judge, case, run


def test_every_kind_is_drawn():
    assert {kind for seed in range(len(KINDS)) for kind in case(seed).kinds} == set(KINDS)


def test_the_judge_passes_a_sound_run_and_fails_a_turned_one(monkeypatch):
    monkeypatch.setattr("benchmarks.campaign_judge.SECONDS", 3.0)
    sound = case(34, sound=True)
    verdict = Judge(sound).verdict()
    assert not verdict.failed and verdict.availability > 0.9
    assert {one.name for one in verdict.outputs} == {"frame", "filtered", "~/imu"}
    turned = replace(sound, tracker=replace(sound.tracker, camera_to_body=(0.001, 0, 0, 1)))
    outputs = Judge(turned).verdict().outputs
    assert {one.name for one in outputs if one.sigmas_off > 6} == {"frame", "filtered", "~/imu"}


@pytest.mark.parametrize(
    "seed", [0, 17, 35, 50, 70, 104, 119, 209, 285, 327, 567, 1031, 1070, 1072, 1109, 1307, 1425, 1438, 2479]
)
def test_no_output_is_over_six_sigmas_off(seed):
    result = run(seed)
    assert not result.failed, result.summary
    assert result.availability > 0.6
