"""Sequences of frames, with the gyro."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros import StarTracker
from startracker_ros.estimation.rig.results import Forecast
from startracker_ros.vision.identify.hashing import Hashing

from papers import NO_NOISE, centroid_errors_px
from scenes import ARCSEC, MEMS, PAPER, SMALL, Scene, boresight_rms, error_arcsec, rms, slew


@pytest.fixture(scope="module")
def shaken():
    return Scene(16, **PAPER)


@pytest.fixture(scope="module")
def slewing():
    return Scene(12, **SMALL, **MEMS, slew=slew(15))


def normalised_rms(scene, solutions):
    return rms(scene.errors(solutions) / [one.sigma_arcsec for one in solutions])


def test_the_gyro_removes_vibration(shaken):
    aided = shaken.track()
    assert [one.status for one in aided] == ["acquired"] + ["tracking"] * 15 and all(one.aided for one in aided)
    assert boresight_rms(shaken.errors(aided)) < 0.6 and 0.6 < normalised_rms(shaken, aided) < 1.5
    assert boresight_rms(shaken.errors(shaken.track(centroiding="weighted_centre"))) < 1.5
    for plain in (shaken.track(samples=[]), shaken.track(centroiding="plain")):
        assert boresight_rms(shaken.errors(plain)) > 5 and not any(one.aided for one in plain)


def test_the_papers_accuracy_without_sensor_noise():
    kinds = [("least_squares", "end"), ("weighted_centre", "end"), ("plain", "end")]
    trials = [centroid_errors_px(seed, kinds, **NO_NOISE) for seed in range(40)]
    fitted, centred, plain = (np.concatenate([trial[kind] for trial in trials]) for kind in kinds)
    assert fitted.mean() < 0.011 and np.median(centred) < 0.003 and plain.mean() > 0.4


@pytest.mark.parametrize(("stamp_at", "shift_ns"), [("start", -12_500_000), ("end", 12_500_000)])
def test_the_attitude_holds_at_the_stamp(shaken, stamp_at, shift_ns):
    tracker = shaken.tracker(stamp_at=stamp_at)
    for sample in shaken.samples:
        tracker.add_gyro(*sample)
    for shot in shaken.shots:
        truth = shaken.simulator.motion.camera_to_icrs(
            np.array([(shot.stamp_ns + shift_ns - shaken.simulator.start_ns) * 1e-9])
        )
        solution = tracker.track(shot.image, shot.stamp_ns + shift_ns)
        assert np.hypot(*error_arcsec(solution.matrix_camera_to_icrs, truth.as_matrix()[0])[:2]) < 2


@pytest.mark.parametrize("motion", [{"slew": slew(40)}, {"slew": (3, 0, 50)}, {"slew": slew(8), "readout_time": 0.03}])
def test_fast_slews_rolls_and_a_rolling_shutter(motion):
    scene = Scene(8, **SMALL, **MEMS, **motion)
    solutions = scene.track()
    assert boresight_rms(scene.errors(solutions)) < 12 and 0.5 < normalised_rms(scene, solutions) < 1.7
    assert [one.status for one in solutions[2:]] == ["tracking"] * 6


def test_the_matched_filter_finds_streaks_too_faint_to_see():
    scene = Scene(seed=1, width=512, height=512, star_electrons=1.8e6, slew=slew(60), **MEMS)
    assert not scene.track(samples=[])[0].solved
    assert np.hypot(*scene.errors(scene.track())[0, :2]) < 100


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rate_deg_s", [40, 80])
def test_trails_with_no_gyro_give_the_middle_of_the_exposure_or_nothing(seed, rate_deg_s):
    scene = Scene(3, seed=seed, width=512, height=512, slew=slew(rate_deg_s, seed), vibration_peak=2, imu_rate=0)
    errors = scene.errors(scene.track())
    assert not (np.hypot(errors[:, 0], errors[:, 1]) > 3 * 142).any()  # 3 px, of trails 50 to 100 px long
    assert not (np.abs(errors[:, 2]) > 900).any()


@pytest.mark.parametrize("seed", [*range(8), 257, 363, 387])  # in the last three, the trails' ends match the sky
def test_the_pieces_of_long_faint_trails_give_no_wrong_attitude(seed):
    rng = np.random.default_rng(seed)
    motion = {"slew": slew(rng.uniform(40, 130), seed), "vibration_peak": rng.choice([1, 6, 15]), "imu_rate": 0}
    scene = Scene(seed=seed, width=512, height=512, **motion, star_electrons=rng.uniform(3e6, 1e7), magnitude_limit=7)
    assert not np.linalg.norm(scene.errors(scene.track(search_timeout=0.4))) > 1800


@pytest.mark.parametrize("seed", range(6))
def test_the_noise_of_faint_soft_stars_casts_no_doubt_on_a_good_gyro(seed):
    scene = Scene(4, **PAPER | {"fov": 6, "psf_sigma": 1.1, "read_noise": 9, "electrons_per_count": 8}, seed=seed)
    assert all(one.aided for one in scene.track())


def test_the_roll_that_an_unlearned_bias_puts_into_a_rolling_shutter_is_in_the_sigmas():
    settings = SMALL | MEMS | {"gyro_drift": 1800, "readout_time": 0.03, "slew": slew(2)}  # the default `gyro_bias`
    scenes = [Scene(**settings, seed=seed) for seed in range(12)]
    rolls = [scene.errors([first := scene.track()[0]])[0, 2] / first.sigma_arcsec[2] for scene in scenes]
    assert 0.5 < rms(rolls) < 1.6


def test_a_mirrored_camera_tracks_with_its_gyro(shaken):
    tracker = shaken.tracker()
    for sample in shaken.samples:
        tracker.add_gyro(*sample)
    solutions = [tracker.track(shot.image[:, ::-1], shot.stamp_ns) for shot in shaken.shots]
    assert all(one.mirrored for one in solutions) and boresight_rms(shaken.errors(solutions)[1:]) < 0.6


def test_a_steady_camera_is_spared_the_gyros_noise():
    scene = Scene(30, **SMALL | {"star_electrons": 6e7, "bits": 16}, gyro_walk=0.5)
    aided, plain = (boresight_rms(scene.errors(scene.track(samples=samples))[6:]) for samples in (None, []))
    assert aided < 1.5 * plain


def test_tracking_reads_only_the_windows(slewing):
    tracker, expected = slewing.tracker(), slewing.track()
    for sample in slewing.samples:
        tracker.add_gyro(*sample)
    for number, (shot, known) in enumerate(zip(slewing.shots, expected, strict=True)):
        y, x = np.indices(shot.image.shape)
        near = np.min([np.maximum(abs(x - u), abs(y - v)) for u, v in known.stars.xy[:14]], axis=0) < 26
        solution = tracker.track(np.where(near, shot.image, np.nan) if number > 4 else shot.image, shot.stamp_ns)
    assert solution.status == "tracking" and np.hypot(*slewing.errors([solution] * 12)[-1, :2]) < 15


def test_it_reacquires_unaided_after_a_jump():
    tracker, scenes = StarTracker(), [Scene(3, **SMALL, seed=seed) for seed in (1, 2)]
    statuses = [
        tracker.track(shot.image, shot.stamp_ns + k * 10**9).status
        for k, scene in enumerate(scenes)
        for shot in scene.shots
    ]
    assert statuses[:4] == ["acquired", "tracking", "tracking", "acquired"] and statuses[5] == "tracking"


def test_it_coasts_through_ten_seconds_and_tracks_the_first_clear_frame():
    scene = Scene(66, **SMALL, **MEMS, frame_rate=5, slew=slew(5), outage=(2.5, 10))
    tracker, sigmas = scene.tracker(), []
    for sample in scene.samples:
        tracker.add_gyro(*sample)
    for number, shot in enumerate(scene.shots):
        solution, estimate = tracker.track(shot.image, shot.stamp_ns), tracker._engine.estimator.estimate(shot.stamp_ns)
        hidden = 13 <= number < 63
        assert (
            solution.status == ("lost" if hidden else "tracking" if number else "acquired")
            and estimate.coasting == hidden
        )
        sigmas.append(np.sqrt(estimate.covariance_rad2.diagonal()) / ARCSEC)
        assert (
            np.abs(error_arcsec(estimate.matrix_camera_to_icrs, shot.matrix_camera_to_icrs)) < 4.5 * sigmas[-1]
        ).all()
    assert (np.diff(np.linalg.norm(sigmas[12:63], axis=1)) > 0).all()


def test_two_stars_hold_the_attitude_under_their_own_status():
    scene = Scene(8, **SMALL, slew=slew(1))
    known = scene.track()
    for number in range(5, 8):
        image, (y, x) = scene.shots[number].image, np.indices((384, 512))
        clear = np.min([np.hypot(x - u, y - v) for u, v in known[number].stars.xy[1:3]], axis=0) < 5
        scene.shots[number] = replace(
            scene.shots[number],
            image=np.where(clear, image, np.random.default_rng(number).normal(52.5, 1.5, image.shape)),
        )
    solutions = scene.track()
    assert [one.status for one in solutions[5:]] == ["two_star"] * 3 and boresight_rms(scene.errors(solutions)[5:]) < 10
    # Two spots elsewhere are not those stars.
    scene.shots[7] = replace(scene.shots[7], image=np.roll(scene.shots[7].image, 60, axis=1))
    assert not scene.track()[7].solved


def test_hot_pixels_are_learned_only_as_the_stars_move():
    for rate_deg_s, share in ((2, 0.9), (0, 0)):
        scene = Scene(12, **SMALL, frame_rate=2, hot_pixels=150, slew=slew(rate_deg_s))
        tracker = scene.tracker()
        assert all(one.solved for one in scene.track(tracker))
        learned = tracker._engine.solver.sensor.hot.pixels
        assert len(learned) >= share * 150 and np.isin(learned, scene.simulator.imager.hot_pixels).all()


LIES = {
    "axes": (lambda rate: rate[[1, 2, 0]], "axes"),
    "reversed": (lambda rate: -rate, "axes"),
    "degrees": (np.degrees, "deg/s"),
    "saturated": (lambda rate: np.clip(rate, -0.08, 0.08), "saturated"),
    "dead": (lambda rate: 0 * rate, "no motion"),
    "NaN": (lambda rate: rate * np.nan, "NaN"),
}


@pytest.mark.parametrize("lie", LIES)
def test_a_lying_gyro_is_no_worse_than_none_and_is_named(slewing, lie):
    distort, cause = LIES[lie]
    tracker = slewing.tracker()
    lied = slewing.track(tracker, [(stamp_ns, distort(rate), variance) for stamp_ns, rate, variance in slewing.samples])
    assert boresight_rms(slewing.errors(lied)) < 1.2 * boresight_rms(slewing.errors(slewing.track(samples=[])))
    assert (
        cause in tracker._engine.estimator.status().note
        and tracker._engine.estimator.estimate(slewing.shots[-1].stamp_ns) is None
    )


@pytest.mark.parametrize("share", [0, 0.3, 0.6])
def test_a_gyro_that_understates_a_fast_slew_gives_no_wrong_attitude(share):
    for seed in range(3):
        scene = Scene(2, seed=seed, width=512, height=512, star_electrons=8e6, slew=slew(60, seed), **MEMS)
        errors = scene.errors(
            scene.track(samples=[(at_ns, share * rate, noise) for at_ns, rate, noise in scene.samples])
        )
        assert not (np.hypot(errors[:, 0], errors[:, 1]) > 3 * 142).any()


def test_wrong_axes_are_noticed_and_mended_under_vibration_too(shaken):
    tracker = shaken.tracker()
    lied = shaken.track(tracker, [(stamp_ns, rate[[1, 2, 0]], variance) for stamp_ns, rate, variance in shaken.samples])
    assert boresight_rms(shaken.errors(lied)) < 1.2 * boresight_rms(shaken.errors(shaken.track(samples=[])))
    assert not any(one.aided for one in lied[2:8]) and rms(shaken.errors(lied) / [one.sigma_arcsec for one in lied]) < 2
    assert boresight_rms(shaken.errors(lied)[13:]) < 1.5


@pytest.mark.parametrize(("off_rad", "status"), [(0, "tracking"), (0.5, "acquired")])
def test_a_forecast_saves_the_search_and_a_false_one_does_no_harm(off_rad, status):
    first, second = (Scene(1, **SMALL, seed=seed) for seed in (1, 2))
    engine, shot = first.tracker()._engine, second.shots[0]
    engine.track(first.shots[0].image, shot.stamp_ns - 10**10)
    for sample in second.samples:
        engine.estimator.add_gyro(*sample)
    matrix = shot.matrix_camera_to_icrs @ Rotation.from_rotvec([off_rad, 0, 0]).as_matrix()
    solution = engine.track(shot.image, shot.stamp_ns, forecast=Forecast(shot.stamp_ns, matrix, np.eye(3) * 1e-7))
    assert solution.status == status and boresight_rms(second.errors([solution])) < 10


def test_frames_of_stray_lights_are_searched_thoroughly_only_now_and_then(monkeypatch):
    scene, junk = Scene(1, **SMALL, imu_rate=0), Scene(1, **SMALL, imu_rate=0, magnitude_limit=-2, false_stars=25)
    tracker, attempts, identify = scene.tracker(), [], Hashing.identify
    monkeypatch.setattr(Hashing, "identify", lambda *given: attempts.append(number) or identify(*given))
    frames = [scene.shots[0].image, *[junk.shots[0].image] * 34, scene.shots[0].image[::-1, ::-1]]
    for number, image in enumerate(frames):
        assert tracker.track(image, scene.shots[0].stamp_ns + number * 10**8).solved == (number in (0, 35))
    searched = [number for number in range(36) if attempts.count(number) > 1]
    assert searched[:2] == [1, 2] and 3 <= len(searched) <= 6


def test_a_gap_too_long_to_bridge_makes_only_its_own_frames_plain(shaken):
    samples = [sample for sample in shaken.samples if not 0 < sample[0] - shaken.shots[4].stamp_ns < 700_000_000]
    solutions = shaken.track(samples=samples)
    assert [number for number, one in enumerate(solutions) if not one.aided] == list(range(5, 12))


@pytest.mark.parametrize("seed", range(4))
def test_an_honest_gyro_is_never_dropped(seed):
    scene = Scene(10, **SMALL, **MEMS, seed=seed, slew=slew(10 * seed + 5, seed), readout_time=0.02)
    assert all(one.aided for one in scene.track())


def test_mounting_and_scale_are_applied():
    mounting = Rotation.random(random_state=1).as_quat()
    scene = Scene(6, **PAPER, imu_mounting=tuple(mounting), gyro_gain=(57.3, 57.3, -57.3))
    assert (
        boresight_rms(
            scene.errors(scene.track(imu_to_camera=tuple(mounting), gyro_scale=(1 / 57.3, 1 / 57.3, -1 / 57.3)))
        )
        < 0.7
    )


@pytest.fixture(scope="module")
def long_shaken():
    return Scene(50, **PAPER | {"gyro_walk": 0.05})


@pytest.mark.parametrize("offset_s", [-0.15, 0.0, 0.004, 0.15])
def test_the_time_offset_is_found(long_shaken, offset_s):
    tracker = long_shaken.tracker()
    solutions = long_shaken.track(
        tracker, [(stamp_ns + round(offset_s * 1e9), *rest) for stamp_ns, *rest in long_shaken.samples]
    )
    assert tracker._engine.estimator.model.offset_ns * 1e-9 == pytest.approx(offset_s, abs=2e-4 if offset_s else 0)
    assert boresight_rms(long_shaken.errors(solutions)[25:]) < 1.2


def test_the_time_offset_holds_where_the_motion_does_not_reveal_it():
    scene = Scene(40, **SMALL, **MEMS, slew=slew(3), imu_delay=0.05)
    tracker = scene.tracker(time_offset=0.01)
    assert all(one.aided for one in scene.track(tracker)) and tracker._engine.estimator.model.offset_ns == 10**7
