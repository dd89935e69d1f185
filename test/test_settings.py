"""Settings, parameter files, the index cache and the pages that derive from them."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from startracker_ros import InputError, Settings
from startracker_ros.cache import cached_arrays
from startracker_ros.io.parameters import load_settings
from startracker_ros.sim.settings import SimSettings
from startracker_ros.stream.settings import StreamSettings

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "values",
    [
        {"exposure_time": -1},
        {"exposure_time": "fast"},
        {"exposure_time": float("nan")},
        {"exposure_time": True},
        {"max_stars": 5.5},
        {"method": "magic"},
        {"use_gyro": 1},
        {"gyro_scale": (1, 1)},
        {"gyro_scale": "111"},
        {"imu_to_camera": (0, 0, 0, 0)},
        {"area": (0, 100, 1, 1)},
    ],
)
def test_bad_values_name_the_setting_and_the_fix(values):
    with pytest.raises(InputError, match=f"^{next(iter(values))} .*; give"):
        Settings(**values)


@pytest.mark.parametrize(
    "section", ["/**:\n ", "star_tracker:\n ", "/robot/star_tracker:\n ", "robot:\n star_tracker:\n  ", "renamed:\n "]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_parameter_files_read_as_ros_reads_them(tmp_path, section, encoding):
    text = (
        section
        + " ros__parameters: {exposure_time: 5e-2, readout_time: 1, epoch: 2030-01-01T00:00:00Z, use_sim_time: no}\r\n"
    )
    (tmp_path / "p.yaml").write_text(text, encoding)
    expected = StreamSettings(exposure_time=0.05, readout_time=1.0, epoch="2030-01-01T00:00:00Z")
    assert load_settings(StreamSettings, "star_tracker", tmp_path / "p.yaml", {}) == expected


def test_a_misspelt_parameter_is_pointed_out(tmp_path, cli):
    (tmp_path / "p.yaml").write_text("/**:\n  ros__parameters: {exposure: 0.1}")
    assert "did you mean exposure_time?" in cli("solve", "none.png", "--params-file", "p.yaml").errors[0]


@pytest.mark.parametrize("name", ["tracker", "paper", "slew", "clutter", "earth", "gazebo"])
def test_the_shipped_files_hold_only_known_parameters(name, monkeypatch):
    monkeypatch.setattr("startracker_ros.io.parameters.log", None)  # a warning would raise
    assert load_settings(StreamSettings, "star_tracker", ROOT / f"config/{name}.yaml", {})
    assert (
        name == "tracker"
        or load_settings(SimSettings, "star_simulator", ROOT / f"config/{name}.yaml", {}) != SimSettings()
    )


def test_a_stored_parameter_file_of_version_1_opens_whole():
    settings = load_settings(StreamSettings, "star_tracker", ROOT / "test/stored/parameters-1.yaml", {})
    assert (settings.time_offset, settings.gyro_scale, settings.imu_to_camera) == (
        0.087,
        (0.98, 1.01, 1.0),
        (0.5, -0.1, 0.7, 0.5),
    )


def test_the_reference_page_is_current():
    script = runpy.run_path(str(ROOT / "scripts/parameter_reference.py"))
    assert script["PAGE"].read_text() == script["page"](), "run `make docs`"


def test_the_docs_link_only_to_what_exists():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_any_damage_to_a_cached_index_rebuilds_it(tmp_path, monkeypatch):
    monkeypatch.setenv("STARTRACKER_CACHE", str(tmp_path))
    builds, arrays = [], {"a": np.arange(50, dtype=np.intc).reshape(10, 5), "b": np.arange(7, dtype=np.uint8)}

    def load():
        found = cached_arrays("test", lambda: builds.append(1) or arrays)
        assert found.keys() == arrays.keys() and all(np.array_equal(found[key], arrays[key]) for key in arrays)

    load(), load()
    assert len(builds) == 1
    whole = (tmp_path / "test.index").read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            (tmp_path / "test.index").write_bytes(damaged)
            load()
    assert (tmp_path / "test.index").read_bytes() == whole


def test_a_cache_that_cannot_be_written_is_no_obstacle(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("STARTRACKER_CACHE", str(tmp_path / "file"))
    assert cached_arrays("test", lambda: {"a": np.ones(2)})["a"].tolist() == [1, 1]


def test_processes_may_build_the_same_index_at_once(tmp_path):
    command = [sys.executable, "-c", "from startracker_ros import *; StarTracker(Camera.from_fov(20, 99, 99))"]
    processes = [
        subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"STARTRACKER_CACHE": str(tmp_path)}) for _ in range(3)
    ]
    assert [process.wait() for process in processes] == [0] * 3 and len(list(tmp_path.iterdir())) == 1
