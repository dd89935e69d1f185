"""`replay --smooth` and `--trajectory`, as users run them."""

import copy
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from startracker_ros.formats.files.trajectory import Poses
from startracker_ros.formats.messages.read import rotation_matrix, stamp_ns
from startracker_ros.stream.replay.hindsight import Hindsight
from startracker_ros.stream.replay.smoothed_report import Spectrum

from bagging import matrix_of, read_bag, read_rows, records_of, row_errors, write_bag
from filming import write_log, write_ser
from scenes import ARCSEC, DATE_NS, MEMS, Scene, boresight_rms, error_arcsec, rms

CAMERA = {"width": 320, "height": 240, "fov": 25, "star_electrons": 8e6, "magnitude_limit": 7, "exposure_time": 0.025}
MOVING = CAMERA | MEMS | {"rocking": (5, 5, 5), "imu_rate": 100}
SMOOTHED = [f"smoothed_{name}" for name in ("qx", "qy", "qz", "qw", *(f"sigma_{axis}_arcsec" for axis in "xyz"))]
SMOOTHED += ["smoothed_latitude_deg", "smoothed_longitude_deg", "smoothed_position_sigma_m"]


@pytest.fixture(scope="module")
def scene():
    """The IMU is mounted anyhow and stamps by its own clock, and the lens is covered at first and for a while."""
    faults = "lens_covered for=0.4; lens_covered at=3 for=1"
    return Scene(50, **MOVING, imu_mounting=(0.5, -0.1, 0.7, 0.5), imu_uptime=5000, faults=faults)


def sigmas_of(rows, prefix="smoothed_"):
    return np.array([[float(row[f"{prefix}sigma_{axis}_arcsec"] or "nan") for axis in "xyz"] for row in rows])


def errors_along(scene, rows):
    truths = scene.simulator.motion.camera_to_icrs(np.array([int(row["stamp_ns"]) - DATE_NS for row in rows]) * 1e-9)
    return (truths.inv() * Rotation.from_matrix([matrix_of(row) for row in rows])).as_rotvec() / ARCSEC


def test_every_frame_has_the_benefit_of_the_later_ones_and_no_other_output_changes(replay, scene):
    plain = replay(records_of(scene), "--output-bag", "plain")
    rows = replay("bag", "--smooth", "--output-bag", "out", "--trajectory", "poses.csv", "--report", "out.html")
    assert list(rows[0]) == [*plain[0], *SMOOTHED] and [{key: row[key] for key in plain[0]} for row in rows] == plain
    assert "50 of 50 frames have a smoothed attitude" in replay.done.out and not replay.done.errors
    errors, sigmas = row_errors(rows, scene.shots, "smoothed_"), sigmas_of(rows)
    assert 0.5 < rms(errors / sigmas) < 1.5 and np.abs(errors / sigmas).max() < 4.5
    assert sigmas[4:8].max() < 6 < sigmas_of(rows, "")[4:8].min()  # the first pass has not found the IMU by then
    assert sigmas[39].max() < sigmas_of(rows, "filtered_")[39].min() / 2

    poses = read_rows("poses.csv")
    assert len(poses) == len(scene.samples) and 0.5 < rms(errors_along(scene, poses) / sigmas_of(poses, "")) < 1.5
    bag, before = read_bag(Path("out")), read_bag(Path("plain"))
    assert {topic: len(bag[topic]) for topic in before} == {topic: len(some) for topic, some in before.items()}
    for message, row in zip(bag["/star_tracker/smoothed/attitude"], rows, strict=True):
        assert stamp_ns(message) == int(row["stamp_ns"])
        np.testing.assert_allclose(rotation_matrix(message.quaternion), matrix_of(row, "smoothed_"), atol=1e-9)
    page = Path("out.html").read_text()
    stated = float(re.search(r"Smoother.*?<td>([\d.]+) arcsec RMS on 50", page)[1])
    assert stated == pytest.approx(boresight_rms(errors), abs=0.01) and 'alt="Jitter"' in page


def test_the_filtered_trajectory_is_the_imu_topics(replay, scene):
    replay(records_of(scene), "--output-bag", "out", "--trajectory", "poses.csv")
    messages, poses = {stamp_ns(one): one for one in read_bag(Path("out"))["/star_tracker/imu"]}, read_rows("poses.csv")
    assert 0.95 * len(messages) < len(poses) and len(poses) > 250
    for row in poses:
        np.testing.assert_allclose(
            matrix_of(row), rotation_matrix(messages[int(row["stamp_ns"])].orientation), atol=1e-9
        )


def test_a_body_on_the_turning_earth_is_the_same_in_all_outputs(replay):
    scene = Scene(12, **MOVING | {"rocking": (0, 0, 0), "gyro_walk": 0.002})
    frames = ("-p", "reference_frame=itrs", "-p", "camera_to_body=[0.5,-0.5,0.5,0.5]")
    rows = replay(records_of(scene), "--smooth", "--trajectory", "poses.csv", *frames)
    poses = read_rows("poses.csv")
    for row in rows[2:]:
        nearest = min(poses, key=lambda pose: abs(int(pose["stamp_ns"]) - int(row["stamp_ns"])))
        assert np.abs(error_arcsec(matrix_of(row, "smoothed_"), matrix_of(row, "filtered_"))).max() < 15
        assert np.abs(error_arcsec(matrix_of(nearest), matrix_of(row, "smoothed_"))).max() < 0.2
    assert sigmas_of(rows)[0].argmax() == 2 != sigmas_of(poses, "")[0].argmax()  # the camera's axes, and the body's


@pytest.mark.parametrize("imu_rate", [100, 0])
def test_frames_with_too_few_stars_for_a_search_are_looked_at_again(replay, imu_rate):
    scene = Scene(20, **MOVING | {"imu_rate": imu_rate, "rocking": (0, 0, 0), "slew": (0.5, 0.4, 0)})
    for shot, solution in zip(scene.shots[:4], scene.track(), strict=False):
        hidden = np.ones(shot.image.shape, bool)
        for x, y in np.rint(solution.stars.xy[np.argsort(solution.stars.magnitudes)[:4]]).astype(int):
            hidden[max(y - 5, 0) : y + 6, max(x - 5, 0) : x + 6] = False
        background = shot.image[shot.image < np.percentile(shot.image, 97)]
        shot.image[hidden] = np.random.default_rng(0).choice(background, hidden.sum())
    rows = replay(records_of(scene), "--smooth", "--trajectory", "poses.csv", "-p", "stacking=false")
    assert [row["status"] for row in rows[:4]] == ["lost"] * 4 and "4 of the lost ones were solved" in replay.done.out
    assert np.abs(row_errors(rows, scene.shots, "smoothed_") / sigmas_of(rows)).max() < 4.5
    assert len(read_rows("poses.csv")) == (len(scene.samples) or len(rows))


@pytest.mark.parametrize(
    "fault",
    [
        "clock_step at=2 size=-100",
        "imu_clock_step at=2 size=0.3",
        "imu_frozen at=1.6 for=1.2; lens_covered at=1.5 for=0.6",
        "imu_knocked at=1.8 size=20; lens_covered at=1.5 for=0.6",
        "gyro_bias at=3 size=2",
        "lens_zoomed at=2.5 size=1.2",
    ],
)
def test_nothing_is_smoothed_through_a_fault(replay, fault):
    scene = Scene(40, **MOVING, faults=fault)
    rows = replay(records_of(scene), "--smooth")
    off = np.abs(row_errors(rows, scene.shots, "smoothed_") / sigmas_of(rows))
    assert np.nanmax(off) < 5 and all(row["smoothed_qw"] for row in rows if row["qw"])
    assert sigmas_of(rows)[0].max() < 10 and sum(bool(row["qw"]) for row in rows) > 25


def test_jittery_stamps_cost_nothing_from_the_first_frame(replay):
    scene = Scene(25, **MOVING, stamp_jitter=0.002)
    rows = replay(records_of(scene), "--smooth")
    errors = row_errors(rows, scene.shots, "smoothed_")
    settled = boresight_rms(row_errors(rows, scene.shots)[10:])
    assert boresight_rms(errors[10:]) < 1.1 * settled and boresight_rms(errors[:10]) < 2 * settled
    assert rms(errors / sigmas_of(rows)) < 1.5


def test_a_frame_that_took_a_long_search_needs_none_the_second_time(replay, monkeypatch):
    smooth = Hindsight.smooth

    def without_searches(*arguments):
        monkeypatch.setattr("startracker_ros.tracking.pipeline.Pipeline.acquire", lambda *_: None)
        smooth(*arguments)

    monkeypatch.setattr(Hindsight, "smooth", without_searches)
    rows = replay(records_of(Scene(15, **MOVING)), "--smooth")
    assert sigmas_of(rows)[0, 2] < 0.8 * sigmas_of(rows, "")[0, 2]


def test_a_video_with_a_log_is_smoothed_as_its_bag_is(replay):
    scene = Scene(15, **MOVING, faults="lens_covered at=1 for=0.3")
    stamps_ns, rates, _ = zip(*scene.samples, strict=True)
    write_log("gyro.csv", (np.array(stamps_ns) - scene.shots[0].stamp_ns) * 1e-9, rates, "t (s),x (rad/s),y,z")
    clip = write_ser("clip.ser", [shot.image for shot in scene.shots], [shot.stamp_ns for shot in scene.shots])
    rows = replay(clip, "--imu", "gyro.csv", "--imu-lead", 0.0625, "--fov", 25, "--smooth")
    assert np.abs(row_errors(rows, scene.shots, "smoothed_") / sigmas_of(rows)).max() < 4.5 and not rows[11]["qw"]


def test_a_rig_is_smoothed_in_its_first_heads_frame_while_that_is_blind(cli, replay):
    heads = [{"name": "a", "simulator": {"outage": [0, 1.0]}}, {"name": "b", "true_mount": [0, -0.7071, 0, 0.7071]}]
    sensors = MOVING | {"rocking": [3, 3, 3], "frame_rate": 8}
    Path("rig.yaml").write_text(yaml.safe_dump({"rig_version": 1, "simulator": sensors, "heads": heads}))
    assert cli("simulate", "two", "--duration", 3, "-p", "rig_file=rig.yaml").status == 0
    rows = replay("two", "--rig", "rig.yaml", "--smooth", "--trajectory", "poses.tum")
    truths = {stamp_ns(one): rotation_matrix(one.quaternion) for one in read_bag(Path("two"))["/star_simulator/truth"]}
    errors = np.array([error_arcsec(matrix_of(row, "smoothed_"), truths[int(row["stamp_ns"])]) for row in rows])
    assert not rows[0]["filtered_qw"] and list(rows[0])[-11:] == ["camera", *SMOOTHED]
    assert sigmas_of(rows).max() < 20 and 0.4 < rms(errors / sigmas_of(rows)) < 1.6
    assert len(np.loadtxt("poses.tum")) > 295


def test_an_interruption_leaves_the_earlier_outputs(cli, monkeypatch):
    write_bag(Path("bag"), records_of(Scene(4, **MOVING)))
    names = {"-o": "out.csv", "--trajectory": "out.aem", "--report": "out.html"}
    for name in names.values():
        Path(name).write_text("earlier")

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("startracker_ros.stream.replay.hindsight.Hindsight._samples", interrupt)
    assert cli("replay", "bag", "--smooth", *(word for pair in names.items() for word in pair)).status == 130
    assert {path.name: path.read_text() for path in Path().iterdir() if path.name != "bag"} == dict.fromkeys(
        names.values(), "earlier"
    )


def test_a_recording_without_stars_or_with_broken_messages_is_no_obstacle(replay):
    records = records_of(Scene(5, **MOVING, faults="lens_covered"))
    broken = next(record for record in records if record[1].endswith("image_raw"))
    broken[2] = copy.copy(broken[2])
    broken[2].encoding = "nonsense"
    rows = replay(records, "--smooth", "--trajectory", "out.aem", "--report", "out.html", "--output-bag", "out")
    assert len(rows) == 5 and not any(row["smoothed_qw"] for row in rows) and not Path("out.aem").exists()
    assert [sum(word in line for line in replay.done.errors) for word in ("malformed", "not written")] == [1, 1]


def test_the_spectrum_holds_a_tones_power_beside_a_slew():
    times_s, spectrum = np.arange(20_000) / 1e3, Spectrum()
    turns = Rotation.from_rotvec(np.outer(0.1 * times_s + 7 * ARCSEC * np.sin(2 * np.pi * 31 * times_s), (0, 1, 0)))
    for part in np.split(np.arange(len(times_s)), 100):
        spectrum.add(Poses(part * 10**6, "camera", "icrs", turns[part].as_matrix(), None))
    spectrum.add(None)
    power = spectrum.density_arcsec2_hz * spectrum.hertz[0]
    assert spectrum.hertz[power[:, 1].argmax()] == pytest.approx(31, abs=0.1)
    np.testing.assert_allclose(power.sum(axis=0), (0, 7**2 / 2, 0), atol=0.2)
