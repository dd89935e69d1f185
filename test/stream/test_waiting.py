"""When frames wait, and when they are dropped. The clock of arrival is the test's own."""

import pytest

from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.formats.messages.read import ImuReading
from startracker_ros.stream.settings import StreamSettings
from startracker_ros.stream.stream import Stream

from scenes import PAPER, Scene


@pytest.fixture(scope="module")
def scene():
    return Scene(3, **PAPER)


def stream_with_gyro_until(scene, until_ns):
    stream = Stream(StreamSettings(exposure_time=0.025), keep_every_frame=False)
    stream.add("camera_info", COMPOSE.camera_info(0, "camera", scene.camera), 0)
    add_gyro(stream, scene, until_ns, 0)
    return stream


def add_gyro(stream, scene, until_ns, now_s):
    for stamp_ns, rate, variance in scene.samples:
        if stamp_ns <= until_ns:
            stream.add_imu(ImuReading(stamp_ns, "camera", tuple(rate), variance, None), now_s)


def add_image(stream, shot, now_s):
    stream.add("image", COMPOSE.image(shot.stamp_ns, "camera", shot.image), now_s)


def test_a_frame_waits_for_samples_past_its_exposure(scene):
    shot = scene.shots[0]
    stream = stream_with_gyro_until(scene, shot.stamp_ns + 15_000_000)
    add_image(stream, shot, 0)
    assert not list(stream.results(0.1))
    add_gyro(stream, scene, shot.stamp_ns + 35_000_000, 0.1)
    assert [result.solution.aided for result in stream.results(0.1)] == [True]


def test_it_waits_only_briefly_for_a_gyro_that_has_gone_silent(scene):
    stream = stream_with_gyro_until(scene, scene.shots[0].stamp_ns - 20_000_000)
    add_image(stream, scene.shots[0], 0)
    assert not list(stream.results(0.4))
    assert [(result.solution.solved, result.solution.aided) for result in stream.results(0.6)] == [(True, False)]


def test_a_gyro_on_another_clock_is_placed_by_the_order_of_arrival(scene):
    stream, shot, start_ns = stream_with_gyro_until(scene, 0), scene.shots[0], scene.simulator.start_ns
    for stamp_ns, rate, variance in scene.samples:
        if 0 < stamp_ns - shot.stamp_ns - 20_000_000 <= 5_000_000:
            add_image(stream, shot, 0)
        stream.add_imu(ImuReading(stamp_ns - start_ns, "camera", tuple(rate), variance, None), 0)
    assert [result.solution.solved for result in stream.results(0)] == [True]
    assert abs(stream.processor.engine.estimator.model.offset_ns + start_ns) < 10_000_000


def test_after_slow_work_only_the_newest_frame_is_solved(scene):
    stream = stream_with_gyro_until(scene, scene.samples[-1][0])
    for shot in scene.shots:
        add_image(stream, shot, 0)
    stream._latest_ms = 500
    assert [result.stamp_ns for result in stream.results(0)] == [scene.shots[-1].stamp_ns] and stream.counts[
        "dropped"
    ] == 2
