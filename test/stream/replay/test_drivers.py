"""What real drivers and calibration tools get wrong, or put their own way."""

import copy
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from startracker_ros.formats.bags.writer import COMPOSE

from bagging import matrix_of, read_bag, records_of, row_errors
from scenes import PAPER, Scene, boresight_rms, error_arcsec

IMAGES, IMU = "/camera/image_raw", "/imu/data"
OPTICAL_TO_LINK = Rotation.from_euler("xyz", [-90, 0, -90], degrees=True).as_matrix()  # REP 103


@pytest.fixture(scope="module")
def scene():
    return Scene(8, **PAPER)


def on(records, topic):
    return [record for record in records if record[1] == topic]


def labelled(scene, frame, links=()):
    """The scene's images under another name, and no IMU."""
    records = [record for record in records_of(scene) if record[1] != IMU]
    for record in on(records, IMAGES):
        record[2].header.frame_id = frame
    return [[records[0][0], "/tf_static", COMPOSE.transforms(0, *link)] for link in links] + records


@pytest.mark.parametrize("topic", [IMAGES, IMU])
@pytest.mark.parametrize("shift_s", [-3, 3600])
def test_a_stray_stamp_changes_nothing_for_the_other_frames(replay, scene, topic, shift_s):
    records = records_of(scene)
    expected = replay(records)
    stray = copy.deepcopy(on(records, topic)[len(on(records, topic)) // 2])
    stray[2].header.stamp.sec += shift_s
    rows = replay([*records, stray])
    if topic == IMAGES:
        assert rows.pop(5)["reason"].startswith("out of order")
    assert rows == expected


def test_two_swapped_frames_do_not_reset_the_filter(replay, scene):
    records = records_of(scene)
    on(records, IMAGES)[3][0] = on(records, IMAGES)[4][0] + 1
    rows = replay(records)
    assert [row["status"] for row in rows] == ["acquired", *["tracking"] * 3, "lost", *["tracking"] * 3]


@pytest.mark.parametrize("imu", [False, True])
def test_a_short_loop_starts_afresh_at_its_first_frame(replay, scene, imu):
    records = [record for record in records_of(scene) if imu or record[1] != IMU]
    rows = replay(records + [[at + 10**9, topic, message] for at, topic, message in records])
    assert [row["status"] for row in rows] == (["acquired"] + ["tracking"] * 7) * 2
    assert all((row["gyro"] == "aided") == imu for row in rows[9:])


def test_zero_stamps_are_named_rather_than_the_gyro(replay, scene):
    records = records_of(scene)
    for record in on(records, IMAGES):
        record[2].header.stamp = COMPOSE.time(0)
    rows = replay(records)
    assert all(row["qw"] and "zero" in row["gyro"] for row in rows)
    assert replay.done.errors == ["warning: the images' stamps are all zero; make the driver fill in header.stamp"]


def test_a_recording_that_lacks_images_says_so(replay, scene):
    records = records_of(scene)
    missing = {id(record) for record in on(records, IMAGES)[2:6]}
    replay([record for record in records if id(record) not in missing])
    assert "images are lost on the way: 4 of 8" in replay.done.errors[0]


def test_a_link_frame_is_warned_of_and_can_be_overridden(replay, scene):
    link_to_body = Rotation.random(random_state=1).as_matrix()
    links = [("base_link", "camera_link", link_to_body), ("camera_link", "eye", OPTICAL_TO_LINK)]
    records, body = labelled(scene, "camera_link", links), ("-p", "body_frame=base_link")
    replay(records, *body)
    assert "camera_link does not look optical" in replay.done.errors[0]
    assert replay.done.errors[0].endswith("set camera_frame to eye")
    truth = scene.shots[0].matrix_camera_to_icrs @ (link_to_body @ OPTICAL_TO_LINK).T
    for bag, options in (records, ("-p", "camera_frame=eye")), (labelled(scene, "/eye", links), ()):
        assert np.linalg.norm(error_arcsec(matrix_of(replay(bag, *body, *options)[0]), truth)) < 200
        assert not replay.done.errors
    replay(records)
    assert not replay.done.errors  # without TF, the name is only a label


@pytest.mark.parametrize(("label", "parent"), [("", "camera_optical_frame"), ("/left_optical", "left_optical")])
def test_tf_gets_only_frames_that_it_accepts(replay, scene, label, parent):
    replay(labelled(scene, label), "-p", "publish_tf=true", "-p", "tf_child_frame=sky", "--output-bag", "out")
    heard = read_bag(Path("out"))
    assert {(one.transforms[0].header.frame_id, one.transforms[0].child_frame_id) for one in heard["/tf"]} == {
        (parent, "sky")
    }
    assert any("no frame_id" in line for line in replay.done.errors) == (not label)


def test_one_bad_static_transform_does_not_hide_the_rest(replay, scene):
    records = labelled(scene, "optical", [("base_link", "optical", OPTICAL_TO_LINK)])
    broken = COMPOSE.transforms(0, "base_link", "wheel", np.eye(3)).transforms[0]
    broken.transform.rotation.w = 0.0
    records[0][2].transforms.insert(0, broken)
    assert all(row["qw"] for row in replay(records, "-p", "body_frame=base_link")) and "wheel" in replay.done.errors[0]


def test_kalibrs_rotation_and_time_shift_hold_unless_the_user_sets_their_own(replay):
    """Kalibr: T_cam_imu takes the IMU's coordinates to the camera's, and t_imu = t_cam + timeshift_cam_imu."""
    mount = Rotation.random(random_state=2)
    scene = Scene(6, **PAPER, imu_mounting=tuple(mount.as_quat()))
    records, camera, transform = records_of(scene), scene.camera, np.eye(4)
    for record, (stamp_ns, *_) in zip(on(records, IMU), scene.samples, strict=True):
        record[2].header.stamp = COMPOSE.time(stamp_ns + 12_000_000)
    transform[:3, :3] = mount.as_matrix()
    other = {
        "camera_model": "pinhole",
        "intrinsics": [camera.fx, camera.fy, camera.cx, camera.cy],
        "distortion_model": "radtan",
        "distortion_coeffs": [0, 0, 0, 0],
        "resolution": [camera.width, camera.height],
        "T_cam_imu": np.eye(4).tolist(),
        "timeshift_cam_imu": -0.1,
        "rostopic": "/other/image_raw",
    }
    ours = other | {"T_cam_imu": transform.tolist(), "timeshift_cam_imu": 0.012, "rostopic": IMAGES}
    Path("chain.yaml").write_text(yaml.safe_dump({"cam0": other, "cam1": ours}))
    own = ("-p", f"imu_to_camera={mount.as_quat().tolist()}", "-p", "time_offset=0.012")
    for options in ("chain.yaml",), ("chain.yaml:cam0", *own):
        rows = replay(records, "--camera-info", *options)
        assert all(row["gyro"] == "aided" for row in rows) and not replay.done.errors
        assert boresight_rms(row_errors(rows, scene.shots)) < 0.7
        assert float(rows[0]["time_offset_s"]) == pytest.approx(0.012, abs=1e-4)
