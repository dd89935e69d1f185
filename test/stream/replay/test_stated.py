"""What a replay's user states, against what its files and its clock say."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from startracker_ros.formats.footage.footage import Footage
from startracker_ros.stream.replay.playback import find_topics
from startracker_ros.stream.settings import StreamSettings

from bagging import records_of
from filming import noise, write_log, write_ser
from scenes import SMALL, Scene

KALIBR = "cam0: {intrinsics: [99, 99, 25, 17], distortion_model: none, resolution: [50, 34], timeshift_cam_imu: 0.5}"


@pytest.mark.parametrize(
    ("stated", "offset_s"), [((), 0.5), (("-p", "time_offset=0"), 0), (("-p", "time_offset=1"), 1)]
)
def test_kalibrs_shift_yields_to_the_users_and_places_the_log_once(replay, monkeypatch, stated, offset_s):
    Path("cam.yaml").write_text(KALIBR)
    write_log("log.csv", np.arange(300) / 100, np.zeros((300, 3)))
    placed_ns, records = [], Footage.records
    monkeypatch.setattr(
        Footage, "records", lambda self, names: placed_ns.append(self.offset_ns) or records(self, names)
    )
    options = "--frame-rate", 10, "--imu", "log.csv", "--camera-info", "cam.yaml"
    rows = replay(write_ser("a.ser", noise(2)), *options, *stated)
    assert float(rows[-1]["time_offset_s"]) == offset_s and placed_ns == [offset_s * 1e9]


@pytest.mark.parametrize(
    ("values", "warned"),
    [
        ("reference_frame=itrs", True),
        ("site=[52,4,0]", True),
        ("reference_frame=itrs epoch=2026-05-28", False),
        ("", False),
    ],
)
def test_a_clock_that_reads_1970_is_said_to_where_it_matters(replay, values, warned):
    replay(write_ser("a.ser", noise(2)), "--frame-rate", 10, "--fov", 20, *(f"-p{one}" for one in values.split()))
    assert any("the clock reads 1970" in line for line in replay.done.errors) == warned


def test_no_warning_names_an_empty_frame(replay):
    records = records_of(Scene(2, **SMALL))
    for _, topic, message in records:
        if "image" in topic:
            message.encoding = "unheard_of"
    replay(records)
    assert replay.done.errors and not any("to  is" in line for line in replay.done.errors)


@pytest.mark.parametrize("fusion", [{}, {"result_wait": 10.0}])
def test_a_saved_rig_holds_only_the_users_wait(replay, fusion):
    heads = [{"name": "a", "image_topic": "/camera/image_raw"}]
    Path("rig.yaml").write_text(yaml.safe_dump({"rig_version": 1, "fusion": fusion, "heads": heads}))
    replay(records_of(Scene(8, **SMALL, exposure_time=0.025)), "--rig", "rig.yaml", "--save-calibration", "rig.yaml")
    saved = yaml.safe_load(Path("rig.yaml").read_text())
    assert saved["fusion"] == fusion and "mount" in saved["heads"][0]


@pytest.mark.parametrize(
    ("shape", "options", "said"),
    [
        ((68, 100), "--camera-info cam.yaml", "the images are 100x68, so they are taken to show the same field"),
        ((50, 50), "--camera-info cam.yaml --fov 20", "the images are 50x50, so it is not used"),
        ((50, 50), "-p lens=[9,9,9,9,4,4] --fov 20", "`lens` is for 9x9"),
        ((34, 50), "--camera-info cam.yaml -p time_offset=0", "overrules the shift in cam.yaml"),
    ],
)
def test_a_calibration_that_is_not_used_as_it_stands_is_named_once(replay, shape, options, said):
    Path("cam.yaml").write_text(KALIBR)
    replay(write_ser("a.ser", noise(3, shape=shape)), "--frame-rate", 10, *options.split())
    assert [said in line for line in replay.done.errors] == [True]


@pytest.mark.parametrize(
    ("names", "chosen", "taken"),
    [("/a", None, "/a"), ("/a /b/odom", None, "/b/odom"), ("/a /b", None, None), ("/a /b/odom", "a", "/a")],
)
def test_several_speeds_do_not_stop_a_replay(names, chosen, taken, caplog):
    bag = SimpleNamespace(counts={(name, "nav_msgs/msg/Odometry"): 1 for name in names.split()})
    assert find_topics(bag, StreamSettings(), {"odometry": chosen}, ["odometry"]).get("odometry") == taken
    assert ("--odometry-topic" in caplog.text) == (not taken)
