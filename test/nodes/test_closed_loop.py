"""The satellite example, as `make satellite` runs it."""

import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

FLY = Path(__file__).parents[2] / "examples/satellite/fly.py"
pytestmark = pytest.mark.skipif(
    not (find_spec("rclpy") and find_spec("mujoco")), reason="needs ROS 2, and the extra `satellite`"
)


def test_the_satellite_detumbles_slews_and_holds_its_star(tmp_path):
    command = [sys.executable, FLY, "--star", "Altair", "--seconds", "16"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    away_deg, tumble_deg_s, error_arcsec, sigma_arcsec = map(float, re.findall(r"\d+\.\d+", done.stdout))
    assert away_deg > 15 and tumble_deg_s > 5
    assert error_arcsec < 3 * sigma_arcsec < 15
    assert (tmp_path / "pointing.png").stat().st_size > 10_000
