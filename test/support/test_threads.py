"""OpenBLAS's helper threads spin long after their work, so that one small inverse a frame would fill every core."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import startracker_ros
from startracker_ros.kernels.geometry import inverse_of_covariance

from scenes import MEMS, SMALL, Scene, slew


def run(program, folder):
    """In a user's environment, which sets no limit."""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    done = subprocess.run([sys.executable, "-c", program], env=environment, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="counts threads in Linux's /proc")
@pytest.mark.parametrize("package", ["nodes", "cli"])
def test_the_programs_start_no_blas_threads(package, tmp_path):
    count = "len(os.listdir('/proc/self/task'))"  # an emulator has a thread of its own
    program = f"import os; before = {count}; import startracker_ros.{package}, numpy; numpy.linalg.inv(numpy.eye(300))"
    assert run(f"{program}; print({count} - before)", tmp_path) == "0"


def test_the_library_leaves_its_hosts_threads_alone(tmp_path):
    assert run("from startracker_ros import *; import os; print(os.getenv('OPENBLAS_NUM_THREADS'))", tmp_path) == "None"


@pytest.mark.parametrize("motion", [{"imu_rate": 0}, {"vibration_peak": 3}, {"slew": slew(10)}])
def test_tracking_never_calls_lapack(monkeypatch, motion):
    scene = Scene(8, **SMALL, **MEMS, **motion)
    tracker = scene.tracker()
    for name in ("inv", "solve", "lstsq", "pinv", "cholesky", "det", "eig", "eigh", "qr", "svd"):
        monkeypatch.setattr(np.linalg, name, lambda *_, name=name, **__: pytest.fail(f"linalg.{name} was called"))
    assert all(solution.solved for solution in scene.track(tracker))


def test_the_inverse_that_replaces_it_agrees_with_numpy():
    rng = np.random.default_rng(0)
    for _ in range(100):
        root = rng.normal(size=(3, 5)) * 10 ** rng.uniform(-7, -2, (3, 1))
        np.testing.assert_allclose(inverse_of_covariance(root @ root.T), np.linalg.inv(root @ root.T), rtol=1e-8)
    with pytest.raises(ValueError, match="positive definite"):
        inverse_of_covariance(np.zeros((3, 3)))


def test_the_lazy_names_behave_as_plain_ones():
    assert all(getattr(startracker_ros, name).__name__ == name for name in startracker_ros.__all__)
    assert set(startracker_ros.__all__) <= set(dir(startracker_ros)) and not hasattr(startracker_ros, "missing")
