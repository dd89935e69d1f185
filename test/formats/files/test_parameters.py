"""Parameter files."""

from pathlib import Path

import pytest

from startracker_ros.formats.files.parameters import load_settings
from startracker_ros.sim.settings import SimSettings
from startracker_ros.stream.settings import StreamSettings

ROOT = Path(__file__).parents[3]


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


@pytest.mark.parametrize("name", ["tracker", "paper", "slew", "clutter", "earth", "gazebo", "untold", "dim"])
def test_the_shipped_files_hold_only_known_parameters(name, monkeypatch):
    monkeypatch.setattr("startracker_ros.formats.files.parameters.log", None)  # a warning would raise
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
