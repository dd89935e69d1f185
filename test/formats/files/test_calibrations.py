"""Calibration files."""

import json

import cv2
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from startracker_ros import Camera, InputError
from startracker_ros.formats.files.calibrations import read_calibration, read_cameras, write_calibration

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


K = np.array([[700.0, 0, 410.2], [0, 710.0, 290.7], [0, 0, 1]])
RAYS = np.array([[0.3, -0.2, 1], [-0.4, 0.1, 1], [0.0, 0.35, 1]])


def opencv_pixels(d, fisheye=False):
    project = cv2.fisheye.projectPoints if fisheye else cv2.projectPoints
    return project(RAYS[None], np.zeros(3), np.zeros(3), K, np.array(d, float))[0].reshape(-1, 2)


def stored(path, **values):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for name, value in values.items():
        storage.write(name, np.array(value, float) if isinstance(value, tuple) else value)
    storage.release()
    return path


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize("model", LENSES)
def test_opencvs_files_project_as_opencv_does(tmp_path, suffix, model):
    fisheye = model == "equidistant"
    d = LENSES[model] + (0.0,) * 6 * (model == "rational_polynomial")  # it writes all fourteen
    values = {"camera_matrix": K, "distortion_coefficients": d, "fisheye_model": int(fisheye)}
    path = stored(tmp_path / f"camera.{suffix}", calibration_time="now", image_width=800, image_height=600, **values)
    camera = read_calibration(path).raw
    assert (camera.width, camera.height) == (800, 600)
    np.testing.assert_allclose(camera.project(RAYS), opencv_pixels(d, fisheye), atol=1e-6)


def test_a_tutorials_names_and_plain_lists(tmp_path):
    content = {"cameraMatrix": K.tolist(), "dist_coeffs": [list(LENSES["plumb_bob"])], "imageSize": [800, 600]}
    (tmp_path / "camera.yaml").write_text(yaml.safe_dump(content), encoding="utf-16")
    camera = read_calibration(tmp_path / "camera.yaml").raw
    np.testing.assert_allclose(camera.project(RAYS), opencv_pixels(LENSES["plumb_bob"]), atol=1e-6)


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"image_width": 8, "image_height": 6, "D": (0.1, 0, 0, 0)}, "add distortion_model"),
        ({"image_width": 8, "image_height": 6, "D": (0.1,) * 12}, "thin-prism"),
        ({}, "add image_width and image_height"),
    ],
)
def test_what_an_opencv_file_leaves_open_is_named(tmp_path, values, complaint):
    with pytest.raises(InputError, match=complaint):
        read_calibration(stored(tmp_path / "camera.yml", K=K, **values))


def chain(tmp_path, **changes):
    camera = {
        "camera_model": "pinhole",
        "intrinsics": [700.0, 710.0, 410.2, 290.7],
        "distortion_model": "radtan",
        "distortion_coeffs": list(LENSES["plumb_bob"][:4]),
        "resolution": [800, 600],
    }
    second = {"distortion_model": "equidistant", "distortion_coeffs": list(LENSES["equidistant"])}
    (tmp_path / "chain.yaml").write_text(yaml.safe_dump({"cam0": camera | changes, "cam1": camera | second}))
    return tmp_path / "chain.yaml"


def test_kalibrs_cameras_project_as_opencv_does(tmp_path, caplog):
    first, second = (read_calibration(f"{chain(tmp_path)}{choice}").raw for choice in ("", ":cam1"))
    np.testing.assert_allclose(first.project(RAYS), opencv_pixels(LENSES["plumb_bob"][:4]), atol=1e-6)
    np.testing.assert_allclose(second.project(RAYS), opencv_pixels(LENSES["equidistant"], True), atol=1e-6)
    assert len(caplog.messages) == 1 and "using cam0" in caplog.text
    with pytest.raises(InputError, match=r"has no cam2.*cam0, cam1"):
        read_calibration(f"{chain(tmp_path)}:cam2")


@pytest.mark.parametrize(
    "retype",
    [
        lambda text: f"```yaml\n{text}```\n",
        lambda text: "%YAML:1.0\n" + text.replace("pinhole", "Pinhole"),
        lambda text: text.replace("  intrinsics", "\tintrinsics"),
    ],
    ids=["fenced", "OpenVINS", "a tab among spaces"],
)
def test_a_chain_as_people_save_it(tmp_path, retype):
    clean = read_cameras(path := chain(tmp_path))
    path.write_text(retype(path.read_text()))
    assert read_cameras(path) == clean


@pytest.mark.parametrize("key", ["T_cam_imu", "T_imu_cam"])
def test_kalibrs_transform_either_way_round(tmp_path, key):
    imu_to_camera, transform = Rotation.random(random_state=1), np.eye(4)
    transform[:3] = np.column_stack([imu_to_camera.as_matrix(), [0.1, 0.2, 0.3]])
    given = transform if key == "T_cam_imu" else np.linalg.inv(transform)
    entry = read_cameras(chain(tmp_path, **{key: given.tolist()}, timeshift_cam_imu=-8e-5))[0]
    assert (Rotation.from_quat(entry.imu_to_camera).inv() * imu_to_camera).magnitude() < 1e-9
    assert entry.time_offset_s == -8e-5


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"camera_model": "omni"}, "calibrate as pinhole-radtan"),
        ({"distortion_model": "fov"}, "calibrate as pinhole-radtan"),
        ({"intrinsics": [1, 2, 3]}, "intrinsics needs 4 numbers"),
        ({"T_cam_imu": np.diag([1, 1, -1, 1]).tolist()}, "holds no rotation"),
        ({"timeshift_cam_imu": 12}, "give seconds"),
    ],
)
def test_bad_camera_chains_name_the_fault(tmp_path, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        read_calibration(f"{chain(tmp_path, **changes)}:cam0")


def test_a_faulty_camera_that_is_not_used_does_no_harm(tmp_path):
    assert read_calibration(f"{chain(tmp_path, camera_model='omni')}:cam1").raw.distortion_model == "equidistant"


@pytest.mark.parametrize("options", [("--camera-info", "kalibr.yaml"), ("--camera-info", "opencv.yml"), ()])
def test_the_photo_solves_from_other_tools_files(shared, cli, options):
    photo = shared / "sky/esa+tetra3/2019-07-29T204726_Alt40_Azi-45_Try1.tiff"
    inputs = shared / "inputs"
    given = (photo, options[0], inputs / options[1]) if options else (inputs / "sextractor.cat", "--size", "1024x768")
    answer = json.loads(cli("solve", *given, "--json").out)
    assert (answer["ra_deg"], answer["dec_deg"]) == pytest.approx((172.368, 57.649), abs=0.004)  # a third of a pixel


@pytest.mark.parametrize("echoed", [False, True])
def test_a_files_region_and_binning_move_the_principal_point(tmp_path, echoed):
    content = {"width": 800, "height": 600, "k" if echoed else "camera_matrix": K.ravel().tolist()}
    content |= {"binning_x": 2, "binning_y": 2, "roi": {"x_offset": 200, "y_offset": 150, "width": 400, "height": 300}}
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(content) + "---\n" * echoed)
    calibration, whole = read_calibration(tmp_path / "a.yaml"), opencv_pixels([0, 0, 0, 0])
    assert calibration.camera((200, 150)).project(RAYS) == pytest.approx((whole - (200, 150) - 0.5) / 2)
    assert calibration.scaled((100, 75)).project(RAYS) == pytest.approx((whole - (200, 150) - 1.5) / 4)


def test_a_matrix_may_be_stored_by_columns_but_must_be_a_cameras(tmp_path):
    def read(matrix):
        content = {"width": 800, "height": 600, "intrinsic_matrix": np.ravel(matrix).tolist()}
        (tmp_path / "a.json").write_text(json.dumps(content))
        return read_calibration(tmp_path / "a.json").raw

    assert read(K.T).project(RAYS) == pytest.approx(opencv_pixels([0, 0, 0, 0]))
    for wrong in (2 * K, K + K.T, K[[0, 2, 1]], [700, 710, 410, 290, 0, 0, 0, 0, 1]):
        with pytest.raises(InputError, match="no camera matrix"):
            read(wrong)
