"""Every command and node uses each parameter that it accepts, or says that it does not."""

import ast
import json
import re
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import ITRS, AltAz, EarthLocation, SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS
from scipy.spatial.transform import Rotation

import startracker_ros
from startracker_ros.sim.settings import SimSettings
from startracker_ros.stream.rig.settings import FusionSettings
from startracker_ros.stream.settings import StreamSettings
from startracker_ros.support.declare import Declared

from filming import write_log, write_ser
from scenes import SMALL, Scene, error_arcsec

SOURCE = Path(startracker_ros.__file__).parent
WHEN, SITE = "2026-05-28T20:26:40Z", (52.2, 4.4, 0.0)
TRACKING = ("vision", "sky", "estimation", "tracking", "formats", "tracker.py", "stream")
ONLY_CHECKED = {"format_version"}


@pytest.fixture(scope="module")
def scene():
    return Scene(**SMALL, site=SITE, pointing=(281, 37, 30), imu_rate=0)


@pytest.fixture
def photo(scene, cli):
    cv2.imwrite("sky.png", scene.shots[0].image)
    return "sky.png"


def names_of(kind):
    return {name for name, _ in kind.declarations()}


def said_unused(done):
    """Whatever the other values are."""
    said = (re.fullmatch(r"warning: .* does not use ([\w, ]+)", line) for line in done.errors if "without" not in line)
    return {name for parts in said if parts for name in parts[1].split(", ")}


def read_in(*places):
    """The names that this source reads, other than to check them."""
    names = set()
    for file in (file for place in places for file in [*(SOURCE / place).rglob("*.py"), SOURCE / place]):
        nodes = [ast.parse(file.read_text())] if file.is_file() else []
        while nodes:
            if isinstance(node := nodes.pop(), ast.Attribute):
                names.add(node.attr)
            elif isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
                names.add(node.args[0].value)  # as the filter's state names the settings of its priors
            if getattr(node, "name", "") not in ("__post_init__", "idle"):
                nodes += ast.iter_child_nodes(node)
    return names


@pytest.fixture
def all_stated(monkeypatch):
    monkeypatch.setattr(Declared, "stated", lambda self: {name: getattr(self, name) for name in names_of(self)})


@pytest.mark.parametrize("command", ["solve", "calibrate camera"])
def test_a_command_for_photos_reads_each_parameter_or_names_it(cli, photo, all_stated, monkeypatch, command):
    read = set()

    def spy(self, name):
        caller = sys._getframe(1).f_code
        bookkeeping = caller.co_name in ("__post_init__", "idle", "files") or caller.co_filename.endswith("declare.py")
        if caller.co_filename.startswith(str(SOURCE)) and not bookkeeping and "parameters" not in caller.co_filename:
            read.add(name)
        return object.__getattribute__(self, name)

    monkeypatch.setattr(StreamSettings, "__getattribute__", spy)
    Path("cam.yaml").write_text("{width: 512, height: 512, K: [1452, 0, 255.5, 0, 1452, 255.5, 0, 0, 1]}")
    said = set()
    for values in (
        "fov=20 epoch=2026-05-28 site=[52.2,4.4,0] lens=[9,9,9,9,4,4] near=[281,37,3]",
        "fov=20 camera_info_file=cam.yaml method=two_star area=[281,37,25,25] search_timeout=0.05",
    ):
        said |= said_unused(cli(*command.split(), photo, *(f"-p{value}" for value in values.split())))
    # A search reads some only at need.
    assert names_of(StreamSettings) - read - said - read_in("vision", "tracking/pipeline.py") == ONLY_CHECKED
    assert {"exposure_time", "body_frame", "tracking"} <= said


@pytest.mark.parametrize("command", ["replay clip.ser -o out.csv", "calibrate imu clip.ser --imu log.csv"])
def test_a_command_for_recordings_passes_each_parameter_on_or_names_it(cli, all_stated, monkeypatch, command):
    given = {"use_gyro": False, "pin_calibration": True, "search_timeout": 2.0, "position_fix": True}
    passed = []

    def stop(_, settings, **__):
        passed.append(settings)
        raise KeyboardInterrupt

    monkeypatch.setattr("startracker_ros.stream.stream.Stream.__init__", stop)
    write_ser("clip.ser", [np.zeros((9, 9), np.uint8)])
    write_log("log.csv", [0, 0.01], np.eye(3)[:2])
    said = said_unused(cli(*command.split(), "--frame-rate", 1, *(f"-p{name}={one}" for name, one in given.items())))
    stated = StreamSettings(**given)
    assert {name for name in names_of(stated) if getattr(passed[0], name) != getattr(stated, name)} <= said
    assert names_of(stated) - read_in(*TRACKING) - said == ONLY_CHECKED


def test_simulate_reads_each_parameter_or_names_it(cli, all_stated):
    said = said_unused(cli("simulate", "bag", "--duration", 0))
    assert names_of(SimSettings) - read_in("sky", "sim", "cli/simulate.py") - said <= ONLY_CHECKED


def test_each_node_reads_each_of_its_parameters():
    pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra `ros`")
    from startracker_ros.nodes import bag_player, star_fusion, star_simulator, star_tracker

    places = {star_tracker: TRACKING, star_fusion: ("sky", "estimation", "stream"), star_simulator: ("sky", "sim")}
    found = set()
    for node in (*places, bag_player):
        kind = getattr(node, re.search(r"declare_settings\(\s*self,\s*(\w+)", Path(node.__file__).read_text())[1])
        text = Path(node.__file__).read_text()
        by_role = {f"{role}_topic" for role in getattr(node, "_INPUTS", ()) if '{role}_topic"' in text}
        assert names_of(kind) - read_in(*places.get(node, ()), node.__file__) - by_role <= ONLY_CHECKED, node.__name__
        found |= names_of(kind)
    assert found >= names_of(StreamSettings) | names_of(FusionSettings) | names_of(SimSettings)


def test_only_what_was_stated_is_named(cli, photo):
    done = cli("solve", photo, "--fov", 20, "-p", "exposure_time=0.1", "-p", "area_roll=3", "-p", "use_gyro=true")
    assert sorted(done.errors) == [
        "warning: solve does not use area_roll without method two_star",
        "warning: solve does not use exposure_time",
    ]


def solved(cli, *arguments):
    done = cli("solve", "--json", *arguments)
    return Rotation.from_quat(json.loads(done.out)["quaternion_xyzw"]), done


def test_solve_uses_the_saved_lens(cli, scene):
    camera, shot = scene.camera, scene.shots[0]
    cv2.imwrite("cut.png", shot.image[60:, 100:])
    lens = (
        f"lens=[{camera.width - 100},{camera.height - 60},{camera.fx},{camera.fy},{camera.cx - 100},{camera.cy - 60}]"
    )
    attitude, done = solved(cli, "cut.png", "-p", lens, "-p", f"site={list(SITE)}", "--time", WHEN)
    assert np.hypot(*error_arcsec(attitude.as_matrix(), shot.matrix_camera_to_icrs)[:2]) < 3 and not done.errors


@pytest.mark.parametrize("frame", ["enu", "itrs"])
def test_solve_gives_an_earth_fixed_attitude_as_astropy_does(cli, scene, frame):
    """The header has the start of a long exposure, and the attitude is that of its middle."""
    shot, middle = scene.shots[0], Time(scene.shots[0].stamp_ns / 1e9, format="unix")
    fits.writeto("sky.fits", shot.image, fits.Header({"DATE-OBS": (middle - 15 * units.s).isot, "EXPTIME": 30}))
    attitude, done = solved(
        cli, "sky.fits", "--fov", 20, f"-psite={list(SITE)}", f"-preference_frame={frame}", "--wcs", "a"
    )
    axis = SkyCoord(*shot.matrix_camera_to_icrs[:, 2], representation_type="cartesian").spherical
    axis = SkyCoord(axis.lon, axis.lat, frame="gcrs", obstime=middle)
    if frame == "enu":
        north, east, up = axis.transform_to(AltAz(obstime=middle, location=EarthLocation(*SITE[1::-1]))).cartesian.xyz
        expected = [east, north, up]
    else:
        expected = axis.transform_to(ITRS(obstime=middle)).cartesian.xyz
    assert np.degrees(np.linalg.norm(attitude.apply([0, 0, 1]) - np.array(expected))) * 3600 < 3 and not done.errors

    solved(cli, "sky.fits", "--fov", 20, "--wcs", "b")  # a map is of the sky as it appears, with a site or without
    one, other = (WCS(fits.getheader(name), fix=False).pixel_to_world(255, 255) for name in "ab")
    assert one.separation(other).arcsec < 1


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        ("-p reference_frame=itrs", 2, "has no time"),
        (f"-p reference_frame=enu --time {WHEN}", 2, "needs the site"),
        ("-p site=[52,4,0]", 0, "does not use site"),
        ("-p lens=[9,9,9,9,4,4]", 0, "is of 9x9, and is not used"),
    ],
)
def test_solve_says_what_it_cannot_use(cli, photo, arguments, status, said):
    done = cli("solve", photo, "--fov", 20, *arguments.split())
    assert done.status == status and said in done.errors[0]
