"""What the diagnostics say of the inputs. The clock of arrival is the test's own."""

import pytest

from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.formats.messages.read import ImuReading
from startracker_ros.stream.settings import StreamSettings
from startracker_ros.stream.status import ERROR, OK, WARN, status
from startracker_ros.stream.stream import Stream

from scenes import DATE_NS, SMALL, Scene

TOPICS = {role: f"/{role}" for role in ("image", "camera_info", "imu")}


@pytest.fixture(scope="module")
def scene():
    return Scene(**SMALL)


def diagnosed(scene, arriving, *, frames=20, info_shift_ns=0, numbered=False, image_ns=None, imu_ns=None):
    """After 10 Hz of a still sky, of which only the `arriving` images do, and 100 Hz of a gyro."""
    stream, last, previous = Stream(StreamSettings(exposure_time=0.05), keep_every_frame=True), None, -1
    for frame in range(frames):
        now_s, stamp_ns = frame / 10, DATE_NS + frame * 10**8
        for sample in range(10):
            sample_ns = stamp_ns + (sample - 4) * 10**7 if imu_ns is None else imu_ns
            stream.add_imu(ImuReading(sample_ns, "camera", (0, 0, 0), 0, None), now_s + (sample - 9) / 100)
        stream.add("camera_info", COMPOSE.camera_info(stamp_ns + info_shift_ns, "camera", scene.camera), now_s)
        if frame in arriving:
            image = COMPOSE.image(stamp_ns if image_ns is None else image_ns, "camera", scene.shots[0].image)
            stream.add("image", image, now_s, (frame - previous - 1) * numbered)
            previous = frame
        last = [last, *stream.results(now_s)][-1]
    return status(stream, last, now_s, TOPICS)


def test_a_healthy_stream_reports_its_rates(scene):
    report = diagnosed(scene, range(20))
    assert report.level == OK
    assert [report.values[key] for key in ("image_rate_hz", "imu_rate_hz", "lost")] == ["10.0", "100.0", "0"]


@pytest.mark.parametrize("evidence", [{}, {"numbered": True}, {"numbered": True, "info_shift_ns": 7}])
def test_lost_images_are_counted_and_the_fix_is_named(scene, evidence):
    report = diagnosed(scene, (0, 3, 4, 11, 15, 19), **evidence)
    assert (report.level, report.values["lost"]) == (WARN, "14")
    assert "14 of 20" in report.message and "fastdds_large_images.xml" in report.message


def test_a_triggered_camera_with_camera_info_on_a_timer_has_lost_nothing(scene):
    report = diagnosed(scene, (0, 3, 4, 11, 15, 19), info_shift_ns=7)
    assert (report.level, report.values["lost"]) == (OK, "0")


def test_the_warning_ends_with_the_loss(scene):
    report = diagnosed(scene, (0, *range(15, 120)), frames=120)
    assert "lost" not in report.message and report.values["lost"] == "14"


def test_camera_info_without_any_image_points_to_their_size(scene):
    report = diagnosed(scene, ())
    assert report.level == ERROR and "fastdds_large_images.xml" in report.message


@pytest.mark.parametrize(
    ("stuck", "cause"),
    [
        ({"image_ns": 0}, "the images' stamps are all zero"),
        ({"image_ns": DATE_NS - 10**10}, "the images' stamps do not advance"),
        ({"imu_ns": 0}, "the IMU's stamps are all zero"),
    ],
)
def test_stamps_that_stand_still_are_named_rather_than_the_gyro(scene, stuck, cause):
    report = diagnosed(scene, range(8), frames=8, **stuck)
    assert report.level == WARN and report.message.count(cause) == 1 and "gyro" not in report.message
    assert report.values["gyro"].startswith(cause)
