"""The copy of the filter that gives `~/imu` while a frame is being solved."""

import time
from itertools import count

import numpy as np
import pytest

from startracker_ros.formats.messages.read import ImuReading
from startracker_ros.sim.simulator import Shot
from startracker_ros.stream.coaster import Coaster
from startracker_ros.stream.outputs import imu_message
from startracker_ros.stream.processor import Processor
from startracker_ros.stream.settings import StreamSettings

from scenes import MEMS, SMALL, Scene, error_arcsec


def build(stamp_ns, _frame, _rate, _rate_covariance, *, matrix, covariance_rad2):
    return stamp_ns, matrix, covariance_rad2


@pytest.fixture(scope="module")
def scene():
    return Scene(12, **SMALL, **MEMS, rocking=(3, 3, 3))


def tracked(scene, frames):
    """A processor and its coaster after so many frames, and the samples that are still to come."""
    processor = Processor(StreamSettings(exposure_time=0.05))
    coaster, later = Coaster(processor), []
    for event in sorted(scene.events, key=lambda one: one.ready_ns + isinstance(one, Shot) * 30_000_000):
        if isinstance(event, Shot):
            if frames:
                processor.process(event.stamp_ns, "camera", event.image, scene.camera)
                coaster.follow()
                frames -= 1
            continue
        reading = ImuReading(event.stamp_ns, "camera", tuple(event.rate_rad_s), event.rate_variance, None)
        if frames:
            coaster.message(None, reading)
            processor.add_imu(reading)
        else:
            later.append(reading)
    return processor, coaster, later


@pytest.mark.parametrize("behind", [0, 1, 7, 60])
def test_it_gives_what_the_filter_would_however_far_that_is_behind(scene, behind):
    processor, coaster, later = tracked(scene, 5)
    early = []
    for at, reading in enumerate(later):
        early.append(coaster.message(build, reading))
        if at < behind:
            continue
        processor.add_imu(later[at - behind])
        stamp_ns, matrix, covariance_rad2 = imu_message(build, processor, later[at - behind])
        assert early[at - behind][0] == stamp_ns and np.abs(error_arcsec(early[at - behind][1], matrix)).max() < 0.05
        assert early[at - behind][2].diagonal() == pytest.approx(covariance_rad2.diagonal(), rel=0.02)
        if at % 20 == 0:
            coaster.follow()


def test_stray_stamps_give_nothing_and_stop_nothing(scene):
    _, coaster, later = tracked(scene, 5)
    for shift_ns in (-(10**8), 10**12, -(10**12)):
        assert coaster.message(build, later[0]._replace(stamp_ns=later[0].stamp_ns + shift_ns)) is None
    assert coaster.message(build, later[0]) and coaster.message(build, later[0]) is None


def test_a_reset_reaches_it(scene):
    processor, coaster, later = tracked(scene, 5)
    processor.reset()
    coaster.follow()
    assert coaster.message(build, later[0]) is None


@pytest.mark.parametrize(
    ("most_hz", "lag_s", "cost_s", "step"),
    [(0, 0, 1e-4, 1), (100, 0, 0, 10), (0, 0.2, 0, 4), (50, 0.2, 0, 20), (0, 0, 1, 4), (500, 0, 5e-4, 2)],
)
def test_its_rate_is_capped_as_asked_and_under_overload(monkeypatch, most_hz, lag_s, cost_s, step):
    _, coaster, later = tracked(Scene(7, **SMALL, **MEMS, imu_rate=1000), 5)
    monkeypatch.setattr(time, "thread_time", count(0, cost_s).__next__)
    coaster.most_hz, coaster.lag_s = most_hz, lag_s
    sent = [at for at, reading in enumerate(later) if coaster.message(build, reading)]
    assert set(np.diff(sent)) == {step} and bool(coaster.thinned) == (step == 4)
