"""Old, torn and ghosted pictures, and still scenes that only look like them."""

import io

import av
import numpy as np
import pytest

from startracker_ros.kernels.frame import Frame
from startracker_ros.tracking.camera_monitor import FROZEN, GHOSTS, TORN, CameraMonitor, Picture

from scenes import MEMS, SMALL, Scene


def noise(count, seed=0):
    """With a fixed pattern, and a sky that brightens."""
    rng = np.random.default_rng(seed)
    pattern = rng.normal(100, 5, (240, 320))
    return [np.rint(rng.normal(pattern + 3 * at, 3)).astype(np.uint16) for at in range(count)]


def checked(frames):
    monitor = CameraMonitor()
    return monitor, [monitor.check(Frame(frame)) for frame in frames]


@pytest.mark.parametrize("age", [1, 2, 5])
def test_a_live_camera_that_sends_an_old_picture_is_refused_until_a_new_one_comes(age):
    frames = noise(10)
    monitor, seen = checked([*frames[:9], *[frames[9 - age]] * 30, frames[9]])
    assert seen == [Picture.NEW] * 9 + [Picture.OLD] * 30 + [Picture.NEW] and monitor.fault == FROZEN


@pytest.mark.parametrize("rows", [slice(0, 30), slice(120, None), slice(100, 130)])
def test_a_torn_picture_is_refused(rows):
    frames = noise(8)
    frames[6][rows] = frames[5][rows]
    monitor, seen = checked(frames)
    assert [at for at, one in enumerate(seen) if one is Picture.OLD] == [6] and monitor.fault == TORN


@pytest.mark.parametrize("level", [0, 4095])
def test_black_or_saturated_frames_are_no_fault_of_the_driver(level):
    monitor, seen = checked([*noise(6), *[np.full((240, 320), level, np.uint16)] * 5])
    assert Picture.OLD not in seen and not monitor.fault


@pytest.mark.parametrize("share", [0, 0.3, 0.7])
def test_the_share_that_a_denoiser_keeps_is_measured(share):
    frames = [frame.astype(np.float32) for frame in noise(40)]
    for at in range(1, 40):
        frames[at] += share * (frames[at - 1] - frames[at])
    monitor, _ = checked(frames)
    assert monitor.ghost_share == pytest.approx(share, abs=0.05) and monitor.fault == GHOSTS * bool(share)


def test_a_denoiser_that_leaves_no_noise_to_measure_is_still_known():
    frames = [frame / 2 - 1.5 * at for at, frame in enumerate(noise(30))]
    for at in range(10, 30):
        frames[at] += 0.9 * (frames[at - 1] - frames[at])
    assert checked([np.rint(frame).astype(np.uint8) for frame in frames])[0].ghost_share > 0.5


@pytest.mark.parametrize("rate", [0.3, 2])
def test_a_crowd_of_slow_stars_is_no_ghost(rate):
    scene, monitor = Scene(25, **SMALL, fov=28, frame_rate=7, rocking=(rate,) * 3, imu_rate=0), CameraMonitor()
    assert not any(monitor.check(Frame(shot.image)) is not Picture.NEW or monitor.fault for shot in scene.shots)


@pytest.mark.parametrize("crf", [12, 23, 35])
def test_a_still_scene_through_h264_is_never_refused(crf):
    if "libx264" not in av.codecs_available:
        pytest.skip("this FFmpeg cannot write H.264")
    rng, file = np.random.default_rng(1), io.BytesIO()
    sky = 30 + 150 * (rng.random((240, 320)) < 0.002)
    with av.open(file, "w", "matroska") as video:
        stream = video.add_stream("libx264", 25, options={"crf": str(crf), "g": "20"})
        stream.width, stream.height = 320, 240
        for _ in range(50):
            video.mux(stream.encode(av.VideoFrame.from_ndarray(rng.normal(sky, 2).astype(np.uint8), "gray")))
        video.mux(stream.encode())
    file.seek(0)
    with av.open(file) as video:
        _, seen = checked([frame.to_ndarray(format="gray") for frame in video.decode()])
    assert Picture.OLD not in seen


@pytest.mark.parametrize("rocking", [0, 4])
def test_the_same_picture_from_the_start_is_refused_only_if_the_gyro_shows_a_turn(rocking):
    scene = Scene(8, **SMALL, **MEMS, rocking=(rocking, rocking, 0), slew=(rocking, 0, 0))
    tracker = scene.tracker()
    for sample in scene.samples:
        tracker.add_gyro(*sample)
    reasons = [tracker.track(scene.shots[0].image, shot.stamp_ns).reason for shot in scene.shots]
    assert reasons == ["", *[FROZEN if rocking else ""] * 7]


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_lingers_near_the_threshold_is_found_harmless_once(seed):
    """As a JPEG's does. The stars move on, so there are no ghosts."""
    frames, monitor, alarms = [frame.astype(np.float32) for frame in noise(120, seed)], CameraMonitor(), 0
    for at in range(1, 120):
        frames[at] += 0.1 * (frames[at - 1] - frames[at])
    for at, frame in enumerate(frames):
        frame[50, 2 * at] += 2000
        monitor.check(Frame(frame))
        monitor.see_stars(frame, np.array([[2.0 * at, 50]]))
        alarms += bool(monitor.ghost_share)
    assert alarms == 1
