"""Position under way, from the true attitude plus noise."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from startracker_ros.estimation.navigation import track
from startracker_ros.sim.events import ImuSample, Odometry
from startracker_ros.stream.replay.track import TrackPlot

from voyages import BOAT, DRONE, ROVER, Voyage

QUICK = {"imu_rate": 50, "accelerometer_noise": 0.005, "straight_time": 15, "turn_time": 60, "seed": 3}
VEHICLES = {
    "boat": BOAT | QUICK,
    "rover": ROVER | QUICK | {"odometry_rate": 0},
    "drone": DRONE | {"imu_rate": 50, "site": (-80, 179.999, 0)},
    "straight": BOAT | QUICK | {"turn_angle": 0},
}


@cache
def voyage_of(vehicle, seconds=90, **settings):
    return Voyage(seconds, **VEHICLES[vehicle] | settings)


def honest(voyage, fixes):
    errors = voyage.errors(fixes)
    assert (errors[:, 3] < 4).all()
    return errors


@pytest.mark.parametrize(("vehicle", "most_m"), [("boat", 600), ("rover", 300), ("drone", 1500)])
def test_a_turn_gives_the_position_and_hindsight_gives_it_from_the_start(vehicle, most_m):
    voyage = voyage_of(vehicle)
    navigation, fixes = voyage.navigate()
    errors, smoothed = honest(voyage, fixes), honest(voyage, navigation.track.fixes())
    assert errors[0, 2] > 10_000 and errors[-1, 1] < most_m and errors[-1, 2] < 2 * most_m
    assert smoothed[0, 0] < 20 and smoothed[0, 2] < 2 * most_m and np.allclose(smoothed[-1], errors[-1])


def test_a_long_track_is_smoothed_in_blocks_and_drawn(monkeypatch):
    monkeypatch.setattr(track, "_LAG_STEPS", 10)
    voyage, plot = voyage_of("straight", 45), TrackPlot()
    navigation, fixes = voyage.navigate()
    smoothed = navigation.track.fixes()
    assert np.allclose(np.diff(honest(voyage, smoothed)[:, 0]), 1) and len(smoothed) >= len(fixes)
    assert fixes[-1].variance_m2 > 10_000**2 and "a full turn" in navigation.note
    for fix in fixes:
        plot.add(fix)
    assert len(plot.figure(smoothed).axes[0].patches) >= 10


def force(change, after_s=0):
    def edit(time_s, one):
        faulty = isinstance(one, ImuSample) and time_s > after_s
        return replace(one, acceleration_m_s2=change(one.acceleration_m_s2)) if faulty else one

    return edit


def speed(change, after_s=0):
    def edit(time_s, one):
        if not (isinstance(one, Odometry) and time_s > after_s):
            return one
        return change and replace(one, speed_m_s=change(one.speed_m_s))

    return edit


@pytest.mark.parametrize(
    "fault",
    [
        {"edit": force(lambda one: one + np.array([0.3, 0, 0]), 60)},
        {"edit": speed(lambda one: -one)},
        {"edit": speed(lambda one: 3.28 * one)},
        {"edit": speed(lambda _: 2.0, 30)},
        {"edit": speed(None, 40)},
        {"blind": (20, 55)},
        {"tf": False},
    ],
    ids=["bias jumps", "log reversed", "log in feet", "log frozen", "log stops", "cloud", "no TF"],
)
def test_a_fault_leaves_honest_fixes(fault):
    voyage = voyage_of("boat")
    assert len(honest(voyage, voyage.navigate(**fault)[1])) > 30


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda one: np.array([one[0], 3.0, one[2]]), "frozen"),
        (lambda one: one / 9.81, "reads 1.0"),
        (lambda one: one * 3.28, "reads 3"),
        (lambda one: -one, "accelerometer"),
    ],
)
def test_a_failed_accelerometer_gives_no_fix(change, said):
    navigation, fixes = voyage_of("straight", 45).navigate(force(change))
    assert not fixes and said in navigation.note


@pytest.mark.parametrize(
    ("gnss", "disputed"),
    [({"gnss_outage": (25, 1000)}, False), ({"gnss_spoof": (33, 100, 2000, 0)}, True)],
    ids=["stops", "creeps away"],
)
def test_the_fix_carries_on_from_gnss_while_it_was_true(gnss, disputed):
    voyage = voyage_of("straight", 45, gnss_rate=1, **gnss)
    navigation, fixes = voyage.navigate()
    assert honest(voyage, fixes)[-1, 1:3].max() < 100 and ("spoofed" in navigation.dispute) == disputed


def test_a_turn_exposes_gnss_that_was_never_true():
    voyage = voyage_of("boat", gnss_rate=1, gnss_spoof=(0, 0, 6000, 0))
    navigation, fixes = voyage.navigate()
    assert voyage.errors(fixes)[-1, 1] < 600 and "spoofed" in navigation.dispute
    assert voyage.errors(fixes)[:, 3].max() < 5
