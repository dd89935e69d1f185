import logging
import os
import shutil
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[1]
# Under `colcon test` the checkout has no compiled kernels, and must not shadow the installed package.
if not any(ROOT.glob("startracker_ros/kernels/*.so")):
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT.resolve()]


def pytest_configure(config):
    from startracker_ros.support.loopback import enter_own_domain

    enter_own_domain()
    logging.getLogger("startracker_ros").propagate = True  # launch_testing's plugin turns this off, and caplog needs it
    cache = tempfile.TemporaryDirectory()
    os.environ["STARTRACKER_CACHE"] = cache.name
    config.add_cleanup(cache.cleanup)
    if find_spec("astropy"):
        from astropy.utils import iers

        iers.conf.auto_download, iers.conf.auto_max_age = False, None
        if not Path(iers.IERS_A_FILE).is_file() and find_spec("astropy_iers_data"):
            # Before version 6, astropy's own table ends at its release, and it could not judge our Earth frames.
            from astropy_iers_data import IERS_A_FILE

            iers.earth_orientation_table.set(iers.IERS_A.open(IERS_A_FILE))


@pytest.fixture
def shared():
    """Other people's photos and star lists, which the project does not ship."""
    folder = ROOT.parent / "shared"
    if not (folder / "sky").is_dir():
        pytest.skip("needs the third-party photos and star lists in ../shared")
    return folder


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run `startracker` in a scratch folder."""
    from startracker_ros.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        lines = [line for line in err.splitlines() if not line.startswith(("building", "frames"))]
        notes = [line for line in lines if line.startswith(("times:", "gyro log"))]
        errors = [line for line in lines if line not in notes]
        return SimpleNamespace(status=status, out=out, errors=errors, notes=notes)

    return run


@pytest.fixture
def replay(cli):
    """Run `startracker replay` on a bag, or on records to write as one. Returns its rows."""
    from bagging import read_rows, write_bag

    def run(bag, *options):
        if isinstance(bag, list):
            shutil.rmtree("bag", ignore_errors=True)
            bag = write_bag(Path("bag"), bag)
        run.done = cli("replay", bag, "-o", "out.csv", "--no-timing", "-p", "exposure_time=0.025", *options)
        assert run.done.status < 2, run.done.errors
        return read_rows("out.csv")

    return run


@pytest.fixture
def rig():
    pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra `ros`")
    from startracker_ros.nodes.transport import allow_large_images

    from dds import Rig

    allow_large_images()  # as a driver should; or on a busy machine the rig's images overwrite its gyro samples
    with Rig() as running:
        yield running
