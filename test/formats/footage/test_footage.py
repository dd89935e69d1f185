"""A clip and its log through the commands."""

import signal
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

pytest.importorskip("av", reason="video needs the package av")

from startracker_ros import Settings
from startracker_ros.formats.files.calibrations import read_calibration, write_calibration
from startracker_ros.formats.footage.footage import Footage, Timing
from startracker_ros.formats.footage.opening import open_clip, open_log
from startracker_ros.formats.messages import read

from bagging import matrix_of, read_bag, records_of
from filming import noise, write_log, write_ser, write_video
from scenes import DATE_NS, PAPER, SMALL, Scene, error_arcsec

S = 10**9
KALIBR = "cam0: {intrinsics: [99, 99, 25, 17], distortion_model: none, resolution: [50, 34], timeshift_cam_imu: 0.5}"


@pytest.fixture(scope="module")
def scene():
    return Scene(20, **PAPER | {"frame_rate": 10})


def export(scene, name="clip.mkv"):
    """As a lossless video, and a table in milliseconds since the first frame and in degrees a second."""
    write_calibration("lens.yaml", scene.camera, "camera")
    times_ms = [(stamp_ns - scene.shots[0].stamp_ns) / 1e6 for stamp_ns, *_ in scene.samples]
    write_log("gyro.csv", times_ms, [np.degrees(rate) for _, rate, _ in scene.samples], "time,x (deg/s),y,z")
    date = str(np.datetime64(scene.shots[0].stamp_ns, "ns"))
    return write_video(name, [shot.image for shot in scene.shots]), "--camera-info", "lens.yaml", "--time", date


def in_sigmas(rows, others, prefix=""):
    return np.abs(
        [
            error_arcsec(matrix_of(row, prefix), matrix_of(other, prefix))
            / [float(row[f"{prefix}sigma_{axis}_arcsec"]) for axis in "xyz"]
            for row, other in zip(rows, others, strict=True)
        ]
    )


def test_a_lossless_video_and_a_table_give_the_bags_attitudes(replay, scene):
    of_bag = replay(records_of(scene))
    rows = replay(*export(scene), "--imu", "gyro.csv", "--annotate", "seen.mp4", "--output-bag", "results")
    assert list(rows[0]) == list(of_bag[0]) and [row["stamp_ns"] for row in rows] == [row["stamp_ns"] for row in of_bag]
    assert {row["gyro"] for row in rows} == {"aided"}
    assert in_sigmas(of_bag, rows).max() < 1 and not replay.done.errors
    assert len(read_bag(Path("results"))["/star_tracker/attitude"]) == 20
    seen = cv2.VideoCapture("seen.mp4")
    picture = seen.read()[1].astype(int)
    assert seen.get(cv2.CAP_PROP_FRAME_COUNT) == 20 and (picture[..., 1] > picture[..., 2] + 40).sum() > 200


def test_told_the_noise_that_the_bag_states_the_filter_agrees_too(replay, scene):
    of_bag = replay(records_of(scene))
    rows = replay(*export(scene), "--imu", "gyro.csv", "--imu-lead", 0.0625, "-p", f"gyro_noise={PAPER['gyro_walk']}")
    assert in_sigmas(of_bag, rows, "filtered_").max() < 1


def test_a_log_in_unknown_units_that_began_long_before_is_placed_and_calibrated(cli):
    mounting = [0.5, -0.1, 0.7, 0.5]
    motion = {"vibration_peak": 10, "vibration_band": (0.2, 1), "gyro_walk": 0.02, "imu_mounting": tuple(mounting)}
    scene = Scene(70, **SMALL, **motion, exposure_time=0.02)
    stamps_ns, rates, _ = map(np.array, zip(*scene.samples, strict=True))
    earlier = np.random.default_rng(0).normal(0, 0.05, (200 * 40, 3))  # 40 s of being carried about
    times_us = 7e8 + np.arange(len(earlier) + len(rates)) * 5000
    write_log("gyro.csv", times_us, np.degrees(np.vstack([earlier, rates])))
    write_ser("clip.ser", [shot.image for shot in scene.shots], [shot.stamp_ns for shot in scene.shots])
    done = cli("calibrate", "imu", "clip.ser", "--imu", "gyro.csv", "-p", "fov=20", "-p", "exposure_time=0.02")
    lead_s = float(done.errors[0].partition("--imu-lead")[2])
    assert done.status == 0, done.errors
    found = yaml.safe_load(Path("imu_calibration.yaml").read_text())["/**/star_tracker"]["ros__parameters"]
    true_lead_s = 40 + (scene.shots[0].stamp_ns - stamps_ns[0]) / 1e9
    assert lead_s + found["time_offset"] == pytest.approx(true_lead_s, abs=0.006)
    assert found["gyro_scale"] == pytest.approx([np.pi / 180] * 3, rel=0.01)
    assert np.degrees(2 * np.arccos(min(abs(np.dot(found["imu_to_camera"], mounting)), 1))) < 0.3


def test_a_lens_is_calibrated_from_a_video_with_no_times(cli):
    scene = Scene(3, **SMALL, distortion=(-0.3, 0, 0, 0, 0))
    write_ser("clip.ser", [shot.image for shot in scene.shots])
    assert "in 3 frames" in cli("calibrate", "camera", "clip.ser", "--fov", 20).out
    lens = read_calibration("camera_info.yaml").raw
    assert (lens.fx, lens.distortion[0]) == pytest.approx((scene.camera.fx, -0.3), rel=2e-3, abs=0.05)


def test_an_unreadable_image_keeps_its_row(replay, scene):
    Path("frames").mkdir()
    for number, shot in enumerate(scene.shots[:3]):
        cv2.imwrite(f"frames/{number}.png", shot.image)
    Path("frames/1.png").write_bytes(Path("frames/1.png").read_bytes()[:999])
    rows = replay("frames", "--frame-rate", 10, "--fov", 8)
    assert [row["stamp_ns"] for row in rows] == ["0", "100000000", "200000000"] and "1.png" in rows[1]["reason"]


@pytest.mark.parametrize(
    ("clip_ns", "log_ns", "timing", "stamp_ns", "lead_s"),
    [
        (None, -2 * S, Timing(10), 0, 2),  # both count from the clip's start
        (None, -2 * S, Timing(10, DATE_NS), DATE_NS, 2),
        (DATE_NS, DATE_NS - 2 * S, Timing(), DATE_NS, 2),  # both are dated
        (None, DATE_NS - 2 * S, Timing(10, DATE_NS), DATE_NS, 2),
        (DATE_NS, DATE_NS - 2 * S, Timing(None, DATE_NS + 3600 * S), DATE_NS + 3600 * S, 2),  # by one wrong clock
        (DATE_NS, 700 * S, Timing(), DATE_NS, 0),  # the log counts from its boot
        (None, DATE_NS, Timing(10), DATE_NS, 0),  # and here it alone is dated
        (None, DATE_NS, Timing(10, None, 1.5), DATE_NS + 3 * S // 2, 1.5),
        (DATE_NS, 0, Timing(None, None, -0.1), DATE_NS, -0.1),
    ],
)
def test_the_log_is_put_on_the_clips_clock(tmp_path, clip_ns, log_ns, timing, stamp_ns, lead_s):
    clip = open_clip(
        write_ser(tmp_path / "a.ser", noise(3), [clip_ns + k * S // 10 for k in range(3)] if clip_ns else ())
    )
    path = write_log(tmp_path / "log.csv", log_ns + np.arange(400) * S // 20, np.zeros((400, 3)))
    footage = Footage(clip, open_log(path, clip), timing, Settings())
    arrivals_ns, stamps_ns = [], {"image": [], "imu": []}
    for topic, kind, arrival_ns, data in footage.records(stamps_ns):
        arrivals_ns.append(arrival_ns)
        message = footage.message(kind, data)
        own_ns = read.imu_reading(message).stamp_ns if topic == "imu" else read.stamp_ns(message)
        stamps_ns[topic].append(own_ns - stamp_ns)
    assert stamps_ns["image"] == [0, S // 10, S // 5] and stamps_ns["imu"][0] == pytest.approx(-lead_s * S, abs=1000)
    assert stamps_ns["imu"][-1] < 4 * S and np.diff(arrivals_ns).min() >= 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("a.ser", "no trailer of times; give --frame-rate"),
        ("a.ser --frame-rate nan", "is no rate"),
        ("a.avi --time tonight", "is not a time"),
        ("a.avi --imu-lead 2", "give --imu"),
        ("a.avi --imu log.csv --imu-lead 60", "leaves no sample within the clip"),
        ("a.avi --imu missing.csv", "no such file"),
        ("a.avi --imu log.csv --imu-columns t,gx", "three rates"),
        ("a.avi --imu log.csv --imu-columns t,p,q,r", "has no columns t, p, q, r"),
        ("a.avi --imu log.csv --imu-columns gx,gy,gz", "give --imu-rate"),
        ("a.avi --imu log.csv --imu-units m/s", "is unknown"),
        ("a.avi --imu-rate 200", "give --imu"),
        ("a.avi --imu a.ser", "a.ser: has no columns"),
        ("a.avi --annotate a.avi", "would overwrite an input"),
        ("a.avi --imu log.csv --report log.csv", "would overwrite an input"),
        ("a.avi --annotate a.gif", "end it in .mp4"),
        ("a.mcap --imu log.csv", "is a bag"),
        ("log.csv", "no known video"),
        (".", "no image"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(cli, arguments, said):
    inputs = {
        write_ser("a.ser", noise(2)),
        write_video("a.avi", noise(2)),
        write_log("log.csv", [0, 0.01], np.eye(3)[:2]),
    }
    done = cli("replay", *arguments.split(), "-o", "out.csv")
    assert done.status == 2 and len(done.errors) == 1 and said in done.errors[0]
    assert set(Path().iterdir()) == inputs


@pytest.mark.parametrize(
    "arguments",
    [
        "--camera-info cam.yaml:cam0 --save-calibration cam.yaml",
        "-p camera_info_file=cam.yaml --save-calibration cam.yaml",
        "-p camera_info_file=cam.yaml:cam0 -o link.yaml",
        "--rig rig.yaml --save-calibration cam.yaml",
        "--rig rig.yaml -o rig.yaml",
        "--rig rig.yaml --params-file params.yaml --save-calibration params.yaml",
        "--params-file params.yaml --report cam.yaml",
        "-p mask=mask.png -o mask.png",
        "-p dark_frame=mask.png -o mask.png",
        *(f"{flag} missing/out.mp4" for flag in ("-o", "--output-bag", "--report", "--annotate", "--save-calibration")),
    ],
)
def test_every_output_is_checked_before_the_first_frame(cli, monkeypatch, arguments):
    write_video("a.avi", noise(2))
    cv2.imwrite("mask.png", noise(1)[0])
    Path("cam.yaml").write_text(KALIBR)
    Path("link.yaml").symlink_to("cam.yaml")
    Path("params.yaml").write_text("/**: {ros__parameters: {camera_info_file: cam.yaml}}")
    head = "{name: a, image_topic: image, parameters: {camera_info_file: cam.yaml}}"
    Path("rig.yaml").write_text(f"{{rig_version: 1, heads: [{head}]}}")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(Footage, "records", None)
    done = cli("replay", "a.avi", *arguments.split())
    assert done.status == 2 and ("cannot be written" if "missing" in arguments else "overwrite") in done.errors[-1]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_drafts(cli, monkeypatch, number):
    write_video("a.avi", noise(2))
    monkeypatch.setattr(Footage, "records", lambda *_: signal.raise_signal(number))
    earlier = signal.signal(number, signal.SIG_DFL)
    with pytest.raises(SystemExit, match=str(128 + number)):
        cli("replay", "a.avi", "-o", "a.csv", "--output-bag", "bag", "--annotate", "b.mp4")
    assert signal.signal(number, earlier) == signal.SIG_DFL and list(Path().iterdir()) == [Path("a.avi")]


def test_a_bag_cannot_hold_a_date_past_2038(cli, scene):
    write_ser("a.ser", [scene.shots[0].image], [2**31 * S])
    done = cli("replay", "a.ser", "--output-bag", "bag", "--fov", scene.camera.fov_deg)
    assert done.status == 2 and "2038" in done.errors[-1]


def test_an_interlaced_frame_is_stamped_midway_between_its_fields(replay):
    coding = {"x264-params": "tff=1:sar=16/15"}
    clip = write_video("a.mkv", noise(3, shape=(64, 64)), None, "libx264", "yuv420p", coding=coding)
    rows = replay(clip, "--fov", 20)
    assert [int(row["stamp_ns"]) for row in rows] == [25_000_000, 125_000_000, 225_000_000]
    assert "two fields" in replay.done.notes[-1] and open_clip(clip).pixel_aspect == pytest.approx(16 / 15)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("a.mkv -p reference_frame=itrs", "the frame itrs: the video's own date"),
        ("local -p site=[52,4,0]", "refraction: the dates in the names are taken as UTC"),
        ("a.ser --frame-rate 1 -p reference_frame=itrs", "local time"),
        ("a.avi --imu log.csv -p reference_frame=itrs", "name no zone"),
        ("a.mkv -p reference_frame=itrs --time 2026-05-28T20:26:40Z", ""),
        ("utc -p reference_frame=itrs", ""),
        ("a.mkv", ""),
    ],
)
def test_an_assumed_date_is_said_where_an_output_rests_on_it(replay, arguments, said):
    write_video("a.mkv", noise(2), creation_time="2026-05-28T20:26:40Z")
    write_video("a.avi", noise(2))
    write_ser("a.ser", noise(2), local_ns=DATE_NS)
    write_log("log.csv", ["2026-05-28 20:26:40.0", "2026-05-28 20:26:40.1"], np.eye(3)[:2])
    for folder, zone in ("local", ""), ("utc", "Z"):
        Path(folder).mkdir()
        for second, image in enumerate(noise(2)):
            cv2.imwrite(f"{folder}/20260528T20264{second}{zone}.png", image)
    replay(*arguments.split(), "--fov", 20)
    assert [said in line for line in replay.done.errors if "assumed date" in line] == [True] * bool(said)


def test_replay_says_how_it_read_the_times_and_the_log(replay):
    write_log("log.csv", [0, 1, 2], np.eye(3), "n,a,b,c")
    layout = "--imu-columns", "n,c,b,a", "--imu-units", "ms,deg/s"
    replay(write_video("a.avi", noise(2)), "--fov", 20, "--imu", "log.csv", *layout)
    assert replay.done.notes == [
        "times: from the file, 2 frames in 0.1 s",
        "gyro log log.csv: time from n in ms; rates from c, b, a in deg/s; 3 samples at 1000 Hz",
    ]
