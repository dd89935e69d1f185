"""Images that are lost, against those that a throttle leaves out."""

import numpy as np
import pytest

from startracker_ros.stream.traffic import Traffic

LARGE = 5_000_000


def traffic_of(arriving, *, numbered=False):
    """Of 10 s at 30 Hz, with a CameraInfo for each frame. A throttle numbers its own messages with no gap."""
    traffic = Traffic()
    traffic.see_publisher(0, best_effort=True, numbered=numbered)
    for frame in range(300):
        traffic.add_info(frame)
        if frame in arriving:
            traffic.add_image(frame, frame / 30, 0, LARGE)
    return traffic


@pytest.mark.parametrize("rate_hz", [0.2, 1, 7, 10, 15])
def test_throttled_images_are_not_lost(rate_hz):
    arriving = np.arange(0, 300, 30 / rate_hz).round()
    for traffic in [traffic_of(arriving, numbered=True), *[traffic_of(arriving)] * (len(arriving) > 3)]:
        assert (traffic.lost, traffic.recent_loss(10), traffic.total_loss()) == (0, "", "")


@pytest.mark.parametrize("share", [0.03, 0.3, 0.5, 0.8])
def test_random_losses_are_no_throttle(share):
    for seed in range(10):
        arriving = np.flatnonzero(np.random.default_rng(seed).random(300) < share)
        traffic = traffic_of(arriving)
        assert traffic.lost == np.ptp(arriving) + 1 - len(arriving) and "are lost" in traffic.recent_loss(10)


@pytest.mark.parametrize(
    ("best_effort", "size_bytes", "count", "warned"),
    [
        (True, LARGE, 0, True),
        (True, LARGE, 1, True),
        (True, LARGE, 2, False),
        (True, 999, 1, False),
        (False, LARGE, 1, False),
    ],
)
def test_a_lone_large_image_by_best_effort_names_the_cause_and_the_fix(best_effort, size_bytes, count, warned):
    traffic = Traffic()
    traffic.see_publisher(0, best_effort=best_effort, numbered=False)
    for number in range(count):
        traffic.add_image(number, 3 + number, 0, size_bytes)
    traffic.see_publisher(5, best_effort=best_effort, numbered=count > 0)
    assert ("best-effort" in traffic.recent_loss(5) and "fastdds_large_images" in traffic.recent_loss(5)) == warned
