"""`startracker solve`, `simulate`, `calibrate` and `catalog`."""

import csv
import io
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml
from astropy.io import fits
from astropy.wcs import WCS

from startracker_ros.cli.main import main
from startracker_ros.formats.files.calibrations import read_calibration
from startracker_ros.kernels.geometry import matrix_of_quaternion
from startracker_ros.sky.catalog import hipparcos
from startracker_ros.sky.places import ra_dec_deg

from bagging import read_bag, read_rows
from scenes import SMALL, Scene, error_arcsec

WHEN = "2026-05-28T20:26:40Z"
KEYS = {
    "file",
    "solved",
    "reason",
    "quaternion_xyzw",
    "ra_deg",
    "dec_deg",
    "roll_deg",
    "fov_deg",
    "mirrored",
    "time_ms",
    "matches",
}


@pytest.fixture(scope="module")
def scene():
    return Scene(**SMALL, distortion=(-0.3, 0, 0, 0, 0))


@pytest.fixture
def photo(scene, tmp_path):
    cv2.imwrite(str(tmp_path / "sky.png"), scene.shots[0].image)
    return "sky.png"


def test_a_batch_reports_every_file_in_order(cli, photo, scene):
    cv2.imwrite("black.png", np.zeros((50, 50), np.uint8))
    Path("empty.png").touch()
    Path("text.jpg").write_text("not a picture")
    names = ["missing.png", photo, "empty.png", "black.png", "text.jpg"]
    done = cli("solve", *names, "--json", "--time", WHEN)
    answers = [json.loads(line) for line in done.out.splitlines()]
    assert (done.status, len(done.errors)) == (2, 3) and [answer["file"] for answer in answers] == names
    assert all(answer.keys() >= KEYS and answer["solved"] != bool(answer["reason"]) for answer in answers)
    assert (
        np.hypot(
            *error_arcsec(matrix_of_quaternion(answers[1]["quaternion_xyzw"]), scene.shots[0].matrix_camera_to_icrs)[:2]
        )
        < 3
    )
    assert (cli("solve", photo).status, cli("solve", photo, "black.png").status) == (0, 1)


@pytest.mark.parametrize("jobs", [2, 5])
def test_workers_give_what_one_process_gives(cli, scene, jobs):
    Path("photos").mkdir()
    for number in range(12):  # some solve, some do not, and some are no pictures
        cv2.imwrite(f"photos/{number:02}.png", scene.shots[0].image[:, number:] * (number % 3 > 0))
    Path("photos/07.png").write_text("not a picture")
    one, several = (cli("solve", "photos", "--wcs", f"wcs{count}", "-j", count) for count in (1, jobs))
    without_times = [[line.split("(")[0] for line in done.out.splitlines()] for done in (one, several)]
    assert without_times[0] == without_times[1] and len(without_times[0]) == 11
    assert (several.status, several.errors) == (2, one.errors) and len(list(Path(f"wcs{jobs}").iterdir())) == 7


@pytest.mark.parametrize(
    "arguments",
    [
        "solve missing.png",
        "solve folder",
        "solve sky.png --fov 0",
        "solve sky.png --fov nan",
        "solve sky.png --time noon",
        "solve sky.png --catalog empty",
        "solve sky.png --camera-info empty",
        "solve sky.png --dark missing",
        "solve list.csv",
        "solve list.csv --size big",
        "solve list.csv --size 2x2",
        "solve sky.png --annotate sky.png",
        "solve sky.png -p colour=1",
        "solve sky.png --method bit_string",
        "solve sky.png --params-file sky.png",
        "solve sky.png --wcs missing/w.fits",
        "replay missing -o a.csv",
        "replay empty -o a.csv",
        "replay folder -o a.csv",
        "replay sky.png -o a.csv",
        "replay fake.mcap -o a.csv",
        "simulate sky.png",
        "simulate .",
        "simulate bag --preset none",
        "simulate bag --duration 0",
        "simulate missing/bag",
        "calibrate camera missing.png",
        "calibrate imu missing",
        "catalog inspect empty",
        "catalog build --fov 12 --magnitude -5 -o c",
    ],
)
def test_bad_input_gets_one_line_and_status_2_and_loses_nothing(cli, photo, arguments):
    Path("folder").mkdir()
    Path("empty").touch()
    Path("fake.mcap").write_text("not a bag")
    Path("list.csv").write_text("x,y\n30,40\n")
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    done = cli(*arguments.split())
    assert done.status == 2 and len(done.errors) == 1 and done.errors[0].startswith("error: ")
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before


@pytest.mark.parametrize("mirrored", [False, True])
def test_astropy_reads_the_wcs_back_to_the_catalogs_positions(cli, scene, mirrored):
    cv2.imwrite("sky.png", scene.shots[0].image[:, :: -1 if mirrored else 1])
    answer = json.loads(cli("solve", "sky.png", "--json", "--time", WHEN, "--wcs", "sky.wcs").out)
    wcs, catalog = WCS(fits.getheader("sky.wcs")), hipparcos()
    rows = [np.flatnonzero(catalog.ids == match["id"])[0] for match in answer["matches"]]
    xy = wcs.all_world2pix(np.column_stack(ra_dec_deg(catalog.directions_at(2026.4)[rows])), 0)
    errors = xy - [(match["x"], match["y"]) for match in answer["matches"]]
    assert (
        answer["mirrored"] == mirrored
        and np.abs(np.median(errors, axis=0)).max() < 0.03
        and np.median(np.abs(errors)) < 0.05
    )


def test_a_folder_is_solved_and_annotated(cli, photo):
    Path("夜").mkdir()
    for name in ("夜/b.png", "夜/α.PNG"):  # noqa: RUF001
        Path(name).write_bytes(Path(photo).read_bytes())
    Path("夜/notes.md").touch()
    done = cli("solve", "夜", "--fov", 20, "--annotate", "out")
    assert done.status == 0 and len(done.out.splitlines()) == len(list(Path("out").iterdir())) == 2
    picture = cv2.imread("out/b.annotated.png").astype(int)
    assert picture.shape == (384, 512, 3) and (picture[..., 1] - picture[..., 0] > 50).sum() > 1000


def test_a_star_lists_index_is_its_data_row(cli, photo):
    matches = json.loads(cli("solve", photo, "--json").out)["matches"][:25][::-1]
    Path("list.tsv").write_text(
        "title\nX\tY\tmag\n\t\t3\n" + "".join(f"{one['x']}\t{one['y']}\t{one['index'] / 10}\n" for one in matches)
    )
    answer = json.loads(cli("solve", "list.tsv", "--size", "512x384", "--json", "--annotate", "list.png").out)
    assert {one["index"]: one["id"] for one in answer["matches"]} == {
        row + 1: one["id"] for row, one in enumerate(matches)
    }
    assert Path("list.png").exists()


def test_simulate_calibrate_and_replay(cli):
    camera = [
        "-p",
        "width=512",
        "-p",
        "height=384",
        "-p",
        "star_electrons=2e7",
        "-p",
        "exposure_time=0.02",
        "-p",
        "calibrated=false",
    ]
    imu = [
        "-p",
        "imu_mounting=[0.5,-0.1,0.7,0.5]",
        "-p",
        "imu_delay=0.12",
        "-p",
        "gyro_gain=[1.02,1,1]",
        "-p",
        "gyro_walk=0.02",
    ]
    motion = ["-p", "vibration_peak=10", "-p", "vibration_band=[0.2,1]", "-p", "distortion=[-0.3,0,0,0,0]"]
    assert cli("simulate", "bag", "--duration", 12, *camera, *imu, *motion).status == 0
    assert len(read_bag(Path("bag"))["/star_simulator/truth"]) == 120
    assert cli("simulate", "bag").status == 2

    assert "left out of the fit" in cli("calibrate", "camera", "bag", "-o", "camera.yaml").out
    lens = read_calibration("camera.yaml").raw
    assert (lens.fx, lens.distortion[0]) == pytest.approx((1451.8, -0.3), rel=2e-3, abs=0.04)

    done = cli(
        "calibrate", "imu", "bag", "-o", "imu.yaml", "-p", "exposure_time=0.02", "-p", "camera_info_file=camera.yaml"
    )
    found = yaml.safe_load(Path("imu.yaml").read_text())["/**/star_tracker"]["ros__parameters"]["imu_to_camera"]
    assert done.status == 0 and np.degrees(2 * np.arccos(min(abs(np.dot(found, [0.5, -0.1, 0.7, 0.5])), 1))) < 0.1
    assert cli("replay", "bag", "--params-file", "imu.yaml", "-o", "out.csv").errors == []
    rows = read_rows("out.csv")
    assert all(row["gyro"] == "aided" for row in rows[2:]) and float(rows[-1]["time_offset_s"]) == pytest.approx(
        0.12, abs=5e-4
    )


def test_calibrate_imu_says_when_the_motion_was_too_poor(cli):
    cli("simulate", "bag", "--preset", "paper", "--duration", 3)
    done = cli("calibrate", "imu", "bag", "-o", "imu.yaml")
    assert done.status == 1 and "too poor" in done.errors[0] and not Path("imu.yaml").exists()


def test_a_guide_catalog_is_built_inspected_plotted_and_used(cli, photo):
    assert cli("catalog", "build", "--fov", 20, "--size", "512x384", "--year", 2026, "-o", "guide").status == 0
    assert "epoch: J2026.5" in cli("catalog", "inspect", "guide").out
    assert (
        "selected limit" in cli("catalog", "coverage", "--fov", 20, "--catalog", "guide", "--plot", "sky_map.png").out
    )
    assert cv2.imread("sky_map.png").std() > 10
    ours, built_in = (
        json.loads(cli("solve", photo, "--fov", 20, "--json", *more).out) for more in (["--catalog", "guide"], [])
    )
    assert ours["quaternion_xyzw"] == pytest.approx(built_in["quaternion_xyzw"], abs=1e-4)


def test_a_users_ids_stay_text_in_a_csv(cli):
    Path("stars.csv").write_text('name,ra,dec,mag\n"=1+1,""x""",1,2,3\nb,4,5,6\n')
    rows = list(csv.reader(io.StringIO(cli("catalog", "places", "stars.csv", "--time", WHEN).out)))
    assert [row[0] for row in rows] == ["id", '\'=1+1,"x"', "b"]


def test_the_command_runs_outside_the_main_thread():
    """As it does in a launch test."""
    with ThreadPoolExecutor() as pool:
        assert pool.submit(main, ["--help"]).result() == 0
