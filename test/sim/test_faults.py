from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros.sim.events import ImuSample, Shot
from startracker_ros.sim.faults import KINDS
from startracker_ros.sim.rig import RigSimulator
from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import Simulator
from startracker_ros.stream.rig.file import Head, Rig
from startracker_ros.support.errors import InputError

from scenes import DATE_NS

TINY = {"width": 32, "height": 32, "magnitude_limit": 6, "slew": (3, 4, 5), "site": (10, 20, 0), "frame_rate": 5}


def sent(faults, steps=1, **settings):
    simulator = Simulator(SimSettings(**TINY | settings, faults=faults), DATE_NS)
    events = [one for until_s in np.linspace(0, 1, steps + 1) for one in simulator.advance(until_s)]
    return [one for one in events if isinstance(one, ImuSample)], [one for one in events if isinstance(one, Shot)]


def contents(samples, shots):
    rows = [(one.ready_ns, one.stamp_ns, str(np.round([one.rate_rad_s, one.acceleration_m_s2], 8))) for one in samples]
    return sorted(rows + [(one.ready_ns, one.stamp_ns, str(hash(one.image.tobytes()))) for one in shots])


@pytest.fixture(scope="module")
def sound():
    return sent("")


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_documented_and_changes_nothing_before_its_time(kind, sound):
    assert f"`{kind}`" in (Path(__file__).parents[2] / "docs/simulation.md").read_text()
    faulty, usual = contents(*sent(f"{kind} at=0.3")), contents(*sound)
    assert faulty[:55] == usual[:55] and faulty != usual


def test_faults_do_not_depend_on_how_time_is_stepped():
    faults = "gyro_noisy; imu_lost size=0.3; imu_bursts; imu_frozen every=0.2 lasting=0.05; image_ghosts"
    assert contents(*sent(faults)) == contents(*sent(faults, steps=13))


def test_a_fault_flickers_within_its_time():
    samples, _ = sent("imu_frozen at=0.101 for=0.5 every=0.2 lasting=0.05")
    repeats = np.flatnonzero((np.diff([one.rate_rad_s for one in samples], axis=0) == 0).all(axis=1)) + 1
    assert repeats.tolist() == [*range(21, 31), *range(61, 71), *range(101, 111)]


def test_a_panning_camera_leaves_the_imu_behind(sound):
    samples, shots = sent("camera_panning at=0.2 for=0.5 size=4 axis=x")
    turn = Rotation.from_matrix(sound[1][-1].matrix_camera_to_icrs.T @ shots[-1].matrix_camera_to_icrs)
    assert turn.as_rotvec(degrees=True) == pytest.approx([2, 0, 0]) and contents(samples, []) == contents(sound[0], [])


def test_clocks_step_together_or_alone_and_the_truth_stays_with_the_picture(sound):
    def errors_s(faults, **settings):
        pairs = zip(sent(faults, **settings), sent("", **settings), strict=True)
        return [(faulty[-1].stamp_ns - usual[-1].stamp_ns) / 1e9 for faulty, usual in pairs]

    assert errors_s("clock_step size=-2") == [-2, -2] and errors_s("clock_step size=2", imu_uptime=9) == [0, 2]
    assert errors_s("imu_clock_step size=1") == [1, 0] and errors_s("clock_unset") == [-DATE_NS / 1e9] * 2
    stale = sent("image_stale at=0.3 size=0.2")[1]
    assert len(stale) == len(sound[1]) - 1 and stale[-1].stamp_ns == sound[1][-1].stamp_ns
    assert stale[-1].matrix_camera_to_icrs == pytest.approx(sound[1][-2].matrix_camera_to_icrs)


def test_a_heads_faults_add_to_the_rigs():
    heads = (
        Head(name, f"{name}/image", None, {}, np.eye(3), own)
        for name, own in (("a", {}), ("b", {"faults": "image_torn"}))
    )
    rig = RigSimulator(SimSettings(**TINY, faults="clock_step"), rig=Rig(tuple(heads)))
    kinds = [[fault.kind for fault in one.camera_faults.faults] for one in rig.simulators]
    assert kinds == [["clock_step"], ["clock_step", "image_torn"]]


@pytest.mark.parametrize(
    ("faults", "advice"),
    [
        ("imu_froze", "did you mean imu_frozen"),
        ("imu_frozen size=2", "cannot take 'size'"),
        ("imu_frozen at=1 image_torn", "part faults with ;"),
        ("imu_frozen at=soon", "give a finite number"),
        ("image_torn size=2", "from 0 to 1"),
        ("gyro_bias axis=w", "one of x, y, z"),
        ("imu_nan every=1", "give both"),
    ],
)
def test_a_mistyped_fault_is_refused_with_the_fix(faults, advice):
    with pytest.raises(InputError, match=advice):
        SimSettings(faults=faults)
