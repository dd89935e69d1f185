"""The rig file, and the messages between a head and the fusion."""

from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros.estimation.rig.results import Clock, Forecast, HeadResult
from startracker_ros.formats.bags.reader import typestore
from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.stream.rig import wire
from startracker_ros.stream.rig.file import read_rig
from startracker_ros.support.errors import InputError

STORED = Path(__file__).parents[2] / "stored"
TURN = Rotation.from_rotvec([0.1, 0.2, 0.3]).as_matrix()
COVARIANCE = np.array([[4, 1, 0.5], [1, 5, -2], [0.5, -2, 400]]) * 1e-11
RESULT = HeadResult(
    1_780_000_000_123_456_789, "aft_optical_frame", TURN, COVARIANCE, 1e-11, -2_000_000, 1e-4,
    Clock(-1_779_995_679_000_000_001, 2e-4, 6e-5, 1e-6), 1.01 * TURN.T, np.array([1e-3, 2e-3, 3e-3]), True, False,
)  # fmt: skip


def assert_same(found, wanted):
    for got, value in zip(astuple(found), astuple(wanted), strict=True):
        if isinstance(value, np.ndarray):
            np.testing.assert_allclose(got, value, rtol=1e-12)
        else:
            assert got == value


def test_a_rig_file_of_version_1():
    rig = read_rig(STORED / "rig-1.yaml")
    fore, aft, top = rig.heads
    assert rig.fusion == {"gyro_noise": 0.2, "body_frame": "base_link"}
    assert [head.parameters["exposure_time"] for head in rig.heads] == [0.02, 0.04, 0.02]
    assert rig.inputs(aft)["camera/camera_info"] == "/tail/camera_info" and rig.inputs(top)["imu/data"] == "/gyro/data"
    assert fore.image_topic == "fore/camera/image_raw" and top.mount is None and "imu_to_camera" not in top.parameters
    # Drawn in the body's frame, fore looks along its x and aft the other way.
    np.testing.assert_allclose(aft.mount[:, 2], [0, 0, -1], atol=1e-7)
    np.testing.assert_allclose(
        Rotation.from_quat(aft.parameters["imu_to_camera"]).apply([-1, 0, 0]), [0, 0, 1], atol=1e-7
    )


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("rig_version: 1", "", "is no rig file"),
        ("rig_version: 1", "rig_version: 2", "upgrade"),
        ("name: aft", "name: fore", "two heads have the name fore"),
        ("name: aft", "name: aft camera", "letters, digits"),
        ("    true_mount", "    truemount", "did you mean true_mount"),
        ("[0, -0.70710678, 0, 0.70710678]", "[0, 90, 0]", "aft: mount has 3 numbers"),
        ("[0, -0.70710678, 0, 0.70710678]", "[0, 0, 0, 0]", "unit quaternion"),
        ("exposure_time: 0.04", "exposure: 0.04", "aft: parameters: there is no parameter exposure"),
        ("body_frame: base_link", "mount_sigma: 90", "fusion: mount_sigma is 90"),
        ("/gyro/data", "/gyro//data", "imu_topic"),
    ],
)
def test_a_faulty_rig_file_is_refused_with_its_fix(tmp_path, old, new, said):
    (path := tmp_path / "rig.yaml").write_text((STORED / "rig-1.yaml").read_text().replace(old, new))
    with pytest.raises(InputError, match=f"rig.yaml: .*{said}"):
        read_rig(path)


def test_a_result_of_version_1_keeps_every_nanosecond():
    stored = bytes.fromhex((STORED / "rig-result-1.hex").read_text())
    assert_same(wire.read_result(typestore().deserialize_cdr(stored, "sensor_msgs/msg/PointCloud2")), RESULT)
    for result in RESULT, replace(RESULT, matrix_camera_to_icrs=None):
        assert_same(wire.read_result(wire.result_message(COMPOSE, result)), result)


def test_a_prediction_comes_back_about_the_cameras_axes():
    forecast = Forecast(5, TURN, COVARIANCE)
    assert_same(wire.read_forecast(wire.forecast_message(COMPOSE, forecast)), forecast)


@pytest.mark.parametrize(
    ("at", "value", "said"), [(0, 2, "version 2"), (7, 9, "quaternion"), (8, -1, "positive"), (30, np.nan, "finite")]
)
def test_a_malformed_result_is_refused(at, value, said):
    message = wire.result_message(COMPOSE, RESULT)
    message.data.view("<f8")[at] = value
    with pytest.raises(InputError, match=said):
        wire.read_result(message)
