"""Bags of every kind, from any driver, through `startracker replay`."""

import copy
import re
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros import Camera
from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.formats.messages.read import rotation_matrix

from bagging import matrix_of, read_bag, records_of, row_errors, write_bag
from scenes import ARCSEC, PAPER, SMALL, Scene, boresight_rms, error_arcsec

IMAGES, INFOS, IMU = "/camera/image_raw", "/camera/camera_info", "/imu/data"


@pytest.fixture(scope="module")
def scene():
    return Scene(12, **PAPER)


def on(records, topic):
    return [record for record in records if record[1] == topic]


def test_replay_gives_the_librarys_answers_and_the_filters_columns(replay, scene):
    rows = replay(records_of(scene))
    assert list(rows[0])[:11] == [
        "stamp_ns",
        "status",
        "qx",
        "qy",
        "qz",
        "qw",
        "sigma_x_arcsec",
        "sigma_y_arcsec",
        "sigma_z_arcsec",
        "stars",
        "time_ms",
    ]
    assert [int(row["stamp_ns"]) for row in rows] == [shot.stamp_ns for shot in scene.shots]
    np.testing.assert_allclose(row_errors(rows, scene.shots), scene.errors(scene.track()), atol=0.1)
    assert (
        boresight_rms(row_errors(rows, scene.shots, "filtered_")) < 0.5
        and abs(float(rows[-1]["bias_x_rad_s"])) < 5 * ARCSEC
    )


def test_a_failed_replay_leaves_the_good_files_alone(replay, scene, monkeypatch, cli):
    outputs = ("--report", "out.html", "--output-bag", "out", "--overwrite")
    replay(records_of(scene), *outputs)
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("startracker_ros.stream.replay.report.Report.html", interrupt)
    assert cli("replay", "bag", "-o", "out.csv", *outputs).status == 130
    assert cli("replay", "bag", "--output-bag", "bag", "--overwrite").status == 2
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_topics_are_found_by_type_and_listed_when_ambiguous(replay, scene, cli):
    records = [[at, f"/left{topic}", message] for at, topic, message in records_of(scene)]
    expected = replay(records)
    records += [[at, topic.replace("left", "right"), message] for at, topic, message in records if "camera" in topic]
    done = cli("replay", write_bag(Path("two"), records), "-o", "two.csv")
    assert done.status == 2 and "--image-topic: /left/camera/image_raw, /right/camera/image_raw" in done.errors[0]
    assert replay("two", "--image-topic", "right/camera/image_raw") == expected


def test_late_batched_duplicated_and_shuffled_imu_samples_change_nothing(replay, scene):
    records, rng = records_of(scene), np.random.default_rng(0)
    expected = row_errors(replay(records), scene.shots)
    for record in on(records, IMU)[2:]:
        record[0] = (record[0] // 10**8 + 2) * 10**8 + int(rng.integers(1000))
    records += copy.deepcopy(on(records, IMU)[::3])
    apart = np.abs(row_errors(replay(records), scene.shots) - expected)
    assert (apart < (0.1, 0.1, 1)).all()  # a frame may fit one faint streak more, which shows most in the roll


def test_malformed_messages_are_skipped_and_logged_once(replay, scene):
    records = records_of(scene)
    on(records, IMAGES)[3][2].step = 7
    on(records, IMAGES)[4][2].encoding = "=cmd()<script>"
    on(records, INFOS)[5][2].k = np.full(9, np.nan)
    on(records, IMU)[100][2].angular_velocity.x = np.inf
    on(records, IMU)[150][2] = ("sensor_msgs/msg/Imu", b"\0\1\0\0cut")
    rows = replay(records, "--report", "out.html")
    assert [number for number, row in enumerate(rows) if not row["qw"]] == [3, 4] and "malformed image" in rows[3][
        "reason"
    ]
    assert sorted(line.split()[4] for line in replay.done.errors) == ["camera_info", "image", "imu"]


def test_stamps_that_jump_back_reset_the_tracker(replay, scene):
    records = records_of(scene)
    rows = replay(records + [[at + 2 * 10**9, topic, message] for at, topic, message in records])
    assert [row["status"] for row in rows] == (["acquired"] + ["tracking"] * 11) * 2
    np.testing.assert_allclose(row_errors(rows[12:], scene.shots), row_errors(rows[:12], scene.shots), atol=1)


def test_compressed_images_and_a_camera_found_blind(replay, scene):
    records = records_of(scene)
    for record, shot in zip(on(records, IMAGES), scene.shots, strict=True):
        data = cv2.imencode(".png", shot.image)[1].ravel()
        record[1:] = (
            IMAGES + "/compressed",
            COMPOSE.make("sensor_msgs/CompressedImage", header=record[2].header, format="png", data=data),
        )
    for record in on(records, INFOS):
        record[2].k = np.zeros(9)
    rows = replay(records)
    assert (
        boresight_rms(row_errors(rows, scene.shots)[1:]) < 0.7
        and [row["status"] for row in rows[1:]] == ["tracking"] * 11
    )


def test_binning_and_a_region_may_change_mid_run(replay, scene):
    records = records_of(scene)
    for image, info, shot in list(zip(on(records, IMAGES), on(records, INFOS), scene.shots, strict=True))[6:]:
        image[2] = COMPOSE.image(
            shot.stamp_ns,
            "camera_optical_frame",
            shot.image[20:500, 60:].reshape(240, 2, 226, 2).sum(axis=(1, 3), dtype=np.uint16),
        )
        info[0] += 10**6  # after its image
        vars(info[2]).update(binning_x=2, binning_y=2)
        vars(info[2].roi).update(x_offset=60, y_offset=20, width=452, height=480)
    assert boresight_rms(row_errors(replay(records), scene.shots)) < 2


@pytest.mark.parametrize("model", ["rational_polynomial", "equidistant", "rectified"])
def test_distortion_models_and_rectified_images(replay, model):
    scene = Scene(2, **SMALL, fov=50, exposure_time=0.025, psf_sigma=1.3)
    terms = (0.3, 0, 0.003, 0, 0, 0.6, 0, 0) if model != "equidistant" else (0.05, 0, 0, 0)
    lens = Camera(512, 384, 620.0, 625.0, 270.0, 180.0, terms, "rational_polynomial" if model == "rectified" else model)
    source = scene.camera.project(lens.unproject(np.indices((512, 384)).T)).astype(np.float32)
    records = records_of(scene)
    for image, info, shot in zip(on(records, IMAGES), on(records, INFOS), scene.shots, strict=True):
        rectified, info[2] = info[2].p, COMPOSE.camera_info(shot.stamp_ns, "camera_optical_frame", lens)
        if model == "rectified":
            image[1], info[2].p = "/camera/image_rect", rectified
        else:
            image[2] = COMPOSE.image(
                shot.stamp_ns,
                "camera_optical_frame",
                cv2.remap(shot.image, source, None, cv2.INTER_CUBIC, borderValue=51),
            )
    assert boresight_rms(row_errors(replay(records, "-p", "fit_lens=false"), scene.shots)) < 10  # 0.03 px


def test_rotations_from_tf_static_or_parameters_and_the_output_bag(replay):
    imu_to_camera, camera_to_body = Rotation.random(2, random_state=5)
    scene = Scene(8, **PAPER, imu_mounting=tuple(imu_to_camera.as_quat()))
    links = [("camera_optical_frame", camera_to_body), ("imu_link", camera_to_body * imu_to_camera)]
    static = [
        [scene.events[0].stamp_ns, "/tf_static", COMPOSE.transforms(0, "base_link", child, turn.as_matrix())]
        for child, turn in links
    ]
    rows = replay(
        static + records_of(scene), "-p", "body_frame=base_link", "-p", "publish_tf=true", "--output-bag", "out"
    )
    truths = [shot.matrix_camera_to_icrs @ camera_to_body.as_matrix().T for shot in scene.shots]
    assert all(row["gyro"] == "aided" for row in rows)
    assert (
        max(np.linalg.norm(error_arcsec(matrix_of(row), truth)) for row, truth in zip(rows, truths, strict=True)) < 20
    )

    heard = read_bag(Path("out"))
    pose, link, imu = (
        heard["/star_tracker/pose"][-1].pose,
        heard["/tf"][-1].transforms[0],
        heard["/star_tracker/imu"][-1],
    )
    np.testing.assert_allclose(rotation_matrix(link.transform.rotation).T, matrix_of(rows[-1]), atol=1e-9)
    assert (link.header.frame_id, link.child_frame_id, imu.header.frame_id) == ("base_link", "icrs", "base_link")
    # The least certain axis is the boresight, in the parent's axes.
    assert (
        abs(
            np.linalg.eigh(pose.covariance.reshape(6, 6)[3:, 3:])[1][:, 2] @ scene.shots[-1].matrix_camera_to_icrs[:, 2]
        )
        > 0.999
    )
    rate = imu.angular_velocity
    assert (rate.x, rate.y, rate.z) == pytest.approx(
        (camera_to_body * imu_to_camera).apply(scene.samples[-1][1]), abs=1e-4
    )

    given = [
        f"{name}={turn.as_quat().tolist()}"
        for name, turn in (("imu_to_camera", imu_to_camera), ("camera_to_body", camera_to_body))
    ]
    np.testing.assert_allclose(
        matrix_of(replay(records_of(scene), "-p", given[0], "-p", given[1])[-1]), matrix_of(rows[-1]), atol=1e-9
    )
    assert (
        "no rotation from camera_optical_frame to base_link"
        in replay(records_of(scene), "-p", "body_frame=base_link")[0]["reason"]
    )


def test_orbital_velocity_shifts_the_attitude_by_its_aberration(replay, scene):
    records, velocity = records_of(scene), 7500 * scene.shots[0].matrix_camera_to_icrs[:, 0]
    still = matrix_of(replay(records)[0])
    twist = COMPOSE.make("geometry_msgs/Twist", linear=COMPOSE.vector(velocity), angular=COMPOSE.vector((0, 0, 0)))
    stamped = [
        records[0][0],
        "/orbital_velocity",
        COMPOSE.make("geometry_msgs/TwistStamped", header=COMPOSE.header(0, "icrs"), twist=twist),
    ]
    for rows in (replay([stamped, *records]), replay(records, "-p", f"orbital_velocity={velocity.tolist()}")):
        assert error_arcsec(matrix_of(rows[0]), still)[:2] == pytest.approx([0, 7500 / 299_792_458 / ARCSEC], abs=0.1)


def test_the_report_is_one_page_with_truth_and_gaps_and_users_text_stays_text(replay):
    records = records_of(Scene(8, **PAPER, outage=(0.3, 0.2)))
    on(records, IMAGES)[6][2].encoding = "<script>"
    replay(write_bag(Path("<b>&"), records), "--report", "out.html")
    page = Path("out.html").read_text()
    assert "<script>" not in page and "<b>" not in page and "&lt;script&gt;" in page and "too few stars" in page
    assert (
        all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)', page))
        and page.count("<img") == 5
    )
    assert float(re.search(r"([\d.]+) arcsec RMS", page)[1]) < 1
