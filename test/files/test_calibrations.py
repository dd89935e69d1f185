"""Calibration files."""

import pytest
import yaml

from startracker_ros import Camera, InputError
from startracker_ros.files.calibrations import read_calibration, write_calibration

LENSES = {
    "plumb_bob": (-0.2, 0.05, 0.002, -0.001, 0.01),
    "rational_polynomial": (0.3, -0.1, 0.001, 0.002, 0.02, 0.5, -0.05, 0.01),
    "equidistant": (0.02, -0.01, 0.003, -0.001),
}


def test_calibration_file_round_trip(tmp_path):
    camera = Camera(800, 600, 700.0, 710.0, 410.2, 290.7, LENSES["equidistant"], "equidistant")
    write_calibration(tmp_path / "camera.yaml", camera, "no")
    assert read_calibration(tmp_path / "camera.yaml").raw == camera
    assert yaml.safe_load((tmp_path / "camera.yaml").read_text())["camera_name"] == "no"


@pytest.mark.parametrize(
    "text", ["[1, 2]", "image_width: 3", "camera_matrix: {data: [1]}\nimage_width: 3\nimage_height: 3", "a: [", "\0"]
)
def test_bad_calibration_files_are_named(tmp_path, text):
    (tmp_path / "camera.yaml").write_text(text)
    with pytest.raises(InputError, match=r"camera\.yaml"):
        read_calibration(tmp_path / "camera.yaml")
