"""The campaign's judge must pass a sound run, and see a wrong one."""

import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest

from startracker_ros.sim.faults import KINDS


@pytest.fixture
def campaign(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(Path(__file__).parents[2]), *sys.path])
    monkeypatch.setattr("benchmarks.campaign_judge.SECONDS", 3.0)
    return import_module("benchmarks.campaign")


def test_every_kind_is_drawn(campaign):
    assert {kind for seed in range(len(KINDS)) for kind in campaign.case(seed).kinds} == set(KINDS)


def test_the_judge_passes_a_sound_run_and_fails_a_turned_one(campaign):
    sound = campaign.case(34, sound=True)
    verdict = campaign.Judge(sound).verdict()
    assert not verdict.failed and verdict.availability > 0.9
    assert {one.name for one in verdict.outputs} == {"frame", "filtered", "~/imu"}
    turned = replace(sound, tracker=replace(sound.tracker, camera_to_body=(0.001, 0, 0, 1)))
    outputs = campaign.Judge(turned).verdict().outputs
    assert {one.name for one in outputs if one.sigmas_off > 6} == {"frame", "filtered", "~/imu"}
