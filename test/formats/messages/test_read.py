"""Images and IMU samples, from their messages."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from startracker_ros import InputError, StarTracker
from startracker_ros.formats.bags.reader import typestore
from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.formats.messages import cdr
from startracker_ros.formats.messages.read import imu_reading, pixels_of

from scenes import SMALL, Scene, error_arcsec

DEEP = np.random.default_rng(0).integers(0, 65535, (20, 30), np.uint16)
SHALLOW = (DEEP >> 8).astype(np.uint8)
FLOATS = np.where(DEEP < 3000, np.nan, DEEP * 1e-9).astype(np.float32)


def message_of(pixels, encoding, padding=0, big_endian=False):
    rows = pixels.astype(pixels.dtype.newbyteorder(">" if big_endian else "<")).reshape(len(pixels), -1).view(np.uint8)
    message = COMPOSE.image(5, "camera", np.pad(rows, ((0, 0), (0, padding))))
    message.width, message.encoding, message.is_bigendian = pixels.shape[1], encoding, int(big_endian)
    return message


CHROMA = np.full_like(SHALLOW, 128)
ENCODED = {
    "mono8": (SHALLOW, SHALLOW),
    "mono16": (DEEP, DEEP),
    "16UC1": (DEEP, DEEP),
    "32FC1": (FLOATS, FLOATS),
    "rgb8": (np.dstack([SHALLOW] * 3), 3.0 * SHALLOW),
    "bgra16": (np.dstack([DEEP] * 4), 3.0 * DEEP),
    "yuv422": (np.dstack([CHROMA, SHALLOW]), SHALLOW),
    "uyvy": (np.dstack([CHROMA, SHALLOW]), SHALLOW),
    "yuv422_yuy2": (np.dstack([SHALLOW, CHROMA]), SHALLOW),
    "nv12": (SHALLOW, SHALLOW),
}


@pytest.mark.parametrize("encoding", ENCODED)
@pytest.mark.parametrize(("padding", "big_endian"), [(0, False), (3, False), (8, True)])
def test_encodings_padding_and_byte_order(encoding, padding, big_endian):
    message = message_of(ENCODED[encoding][0], encoding, padding, big_endian)
    serialized = bytes(typestore().serialize_cdr(message, message.__msgtype__, little_endian=not big_endian))
    for form in (message, cdr.image(serialized)):
        np.testing.assert_array_equal(pixels_of(form), ENCODED[encoding][1])


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
def test_bayer_mosaics_do_not_shift_the_stars(pattern):
    scene = Scene(**SMALL, psf_sigma=1.1)
    gains = np.tile(np.array([{"r": 0.6, "g": 1.0, "b": 0.4}[colour] for colour in pattern]).reshape(2, 2), (192, 256))
    message = message_of((scene.shots[0].image * gains).astype(np.uint16), f"bayer_{pattern}16")
    solution = StarTracker(scene.camera).solve(pixels_of(message), scene.shots[0].stamp_ns)
    assert (
        np.hypot(*error_arcsec(solution.matrix_camera_to_icrs, scene.shots[0].matrix_camera_to_icrs)[:2]) < 4
    )  # 0.03 px


@pytest.mark.parametrize("stated", ["png", "mono16; png compressed", "jpeg", ""])
def test_compressed_images_are_read_by_their_bytes(stated):
    np.testing.assert_array_equal(
        pixels_of(SimpleNamespace(format=stated, data=cv2.imencode(".png", DEEP)[1].ravel())), DEEP
    )


@pytest.mark.parametrize(
    "change",
    [{"height": 21}, {"width": 0}, {"step": 29}, {"encoding": "h264"}, {"encoding": "mono16"}, {"width": 2**31}],
)
def test_malformed_images_are_refused(change):
    message = message_of(SHALLOW, "mono8")
    vars(message).update(change)
    with pytest.raises(InputError):
        pixels_of(message)


@pytest.mark.parametrize("length", range(9))
def test_serialized_imu_messages_agree_with_rosbags(length):
    rate, covariance, kind = np.array([0.1, -0.2, 0.3]), np.diag([1.0, 2, 6]) + 0.5, "sensor_msgs/msg/Imu"
    message = COMPOSE.imu(7_000_000_123, "f" * length, rate, covariance, acceleration=rate * 9 if length % 2 else None)
    for little_endian in (True, False):
        assert cdr.imu_reading(
            bytes(typestore().serialize_cdr(message, kind, little_endian=little_endian))
        ) == imu_reading(message)
    arguments, more = (
        (7_000_000_123, "f" * length, rate, covariance),
        {"matrix": np.eye(3)[[1, 2, 0]], "covariance_rad2": 2 * covariance},
    )
    assert cdr.orientation_imu(*arguments, **more) == bytes(
        typestore().serialize_cdr(COMPOSE.imu(*arguments, **more), kind)
    )
