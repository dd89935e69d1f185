"""Any lens, with nothing known of it."""

from dataclasses import replace

import cv2
import erfa
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy.spatial.transform import Rotation

from startracker_ros import Camera, Settings, StarTracker
from startracker_ros.camera.info import Calibration
from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.formats.files.wcs import write_wcs
from startracker_ros.sky.places import ra_dec_deg
from startracker_ros.tracking.solver import Solver

from scenes import ARCSEC, SMALL, Scene, boresight_rms, error_arcsec, rms, slew

LENSES = {
    "pinhole": {"fov": 100},
    "barrel": {"fov": 110, "bend": 0.6},
    "fisheye": {"fov": 170, "bend": 0.2},
    "past 180": {"fov": 205, "bend": 0.0, "height": 640},
}


def wide(lens, frames=1, **settings):
    common = {"width": 640, "height": 480, "magnitude_limit": 5.5, "star_electrons": 5e5, "calibrated": False}
    return Scene(frames, **common | {"axis_offset": (13, -9)} | LENSES[lens] | settings)


def wcs_errors_px(solution, scene, xy, tmp_path, warped=None):
    write_wcs(tmp_path / "sky.wcs", solution, None)
    found = np.radians(WCS(fits.getheader(tmp_path / "sky.wcs")).all_pix2world(xy if warped is None else warped, 0)).T
    ra, dec = np.radians(ra_dec_deg(scene.camera.unproject(xy) @ scene.shots[0].matrix_camera_to_icrs.T))
    return erfa.seps(*found, ra, dec) * scene.camera.fx


@pytest.mark.parametrize("lens", LENSES)
def test_a_wide_lens_is_found_to_its_edge_with_honest_sigmas(lens, tmp_path):
    normalised = []
    for seed in range(5):
        scene = wide(lens, seed=seed, imu_rate=0)
        solution = StarTracker().solve(scene.shots[0].image, scene.shots[0].stamp_ns)
        normalised.append(scene.errors([solution])[0] / solution.sigma_arcsec)
        edges = np.array([(10, 240), (630, 240), (320, 10), (320, 470), (320, 240)], float)
        assert wcs_errors_px(solution, scene, edges, tmp_path).max() < 0.7
        assert (solution.camera.cx, solution.camera.cy) == pytest.approx((scene.camera.cx, scene.camera.cy), abs=0.5)
    assert 0.5 < rms(normalised) < 1.6


def test_a_mirrored_fisheye_gives_the_attitude_of_the_flipped_image():
    scene = wide("fisheye")
    solution = StarTracker().solve(scene.shots[0].image[:, ::-1], scene.shots[0].stamp_ns)
    assert solution.mirrored and np.abs(scene.errors([solution])[0] / solution.sigma_arcsec).max() < 4


def test_an_all_sky_camera_with_a_rim_a_caption_and_a_dome(tmp_path):
    scene = wide("past 180", width=900, height=700, fov=220, seed=2)
    y, x = np.mgrid[:700, :900].astype(np.float32)

    def bump_px(x, y):
        return 2 * np.cos((x - 450) / 90) * np.cos((y - 350) / 110)

    image = cv2.remap(scene.shots[0].image, x - bump_px(x, y), y, cv2.INTER_CUBIC)
    image[np.hypot(x - scene.camera.cx, y - scene.camera.cy) > 335] = 0
    # Four lines of 19 letters, in blocks of 3x3 pixels. OpenCV's own font changes with its version.
    letters = np.pad(np.random.default_rng(0).random((4, 5, 19, 3)) < 0.6, [(0, 0), (0, 4), (0, 0), (0, 1)])
    image[9:117, 5:233][np.kron(letters.reshape(36, 76), np.ones((3, 3), bool))] = 3000
    solution = StarTracker().solve(image, scene.shots[0].stamp_ns)
    assert np.hypot(*(solution.stars.xy - (scene.camera.cx, scene.camera.cy)).T).max() < 336
    seen = np.array([(480, 320), (400, 400), (200, 350), (700, 400), (450, 80)], float)
    unwarped = seen - np.outer(bump_px(*seen.T), (1, 0))
    assert wcs_errors_px(solution, scene, unwarped, tmp_path, seen).max() < 1
    # The dome turns the ray through the centre, which the lens's terms cannot follow.
    assert solution.sigma_arcsec[1] * ARCSEC * scene.camera.fx > 1


def test_a_sequence_refines_the_lens_and_a_restart_from_it_gives_the_same_attitudes():
    scene = wide("barrel", 12, slew=slew(10), exposure_time=0.02, star_electrons=1.2e6, gyro_walk=0.002)
    tracker = StarTracker(None, Settings(exposure_time=0.02))
    solutions = scene.track(tracker)
    errors, sigmas = scene.errors(solutions), np.array([one.sigma_arcsec for one in solutions])
    assert rms(sigmas[1:, :2]) < rms(sigmas[0, :2]) and 0.5 < rms(errors / sigmas) < 1.6
    learned = tracker._engine.solver.camera
    assert tracker._engine.solver.last.match.trust.covariance is not None
    assert (learned.fx, learned.cx, learned.cy) == pytest.approx((scene.camera.fx, 332.5, 230.5), abs=0.1)
    again = scene.errors(scene.track(StarTracker(learned, Settings(exposure_time=0.02))))
    assert boresight_rms(again[-3:] - errors[-3:]) < rms(sigmas[-3:, :2])


def test_a_rolling_shutter_with_no_gyro_teaches_no_wrong_lens():
    scene = Scene(
        10, **SMALL | {"star_electrons": 4e7}, slew=slew(8), readout_time=0.03, exposure_time=0.01, imu_rate=0
    )
    tracker = StarTracker(scene.camera)
    solutions = scene.track(tracker)
    assert abs(solutions[-1].camera.fy / scene.camera.fy - 1) > 1e-3  # each frame alone is stretched
    assert tracker._engine.solver.camera.fy == pytest.approx(scene.camera.fy, rel=2e-4)


def test_a_calibrated_fisheye_uses_its_stars_beyond_90_degrees():
    scene = wide("past 180", calibrated=True, seed=1)
    solution = StarTracker(scene.camera).solve(scene.shots[0].image, scene.shots[0].stamp_ns)
    assert solution.camera == scene.camera and scene.camera.unproject(solution.stars.xy)[:, 2].min() < -0.1
    assert np.abs(scene.errors([solution])[0] / solution.sigma_arcsec).max() < 4


def test_blotches_on_blank_sky_are_not_stars():
    scene = Scene(**SMALL, magnitude_limit=5.3, psf_sigma=1.5, seed=4)
    blotches = cv2.GaussianBlur(np.random.default_rng(0).normal(0, 30, (384, 512)), (0, 0), 1.5)
    stars = StarTracker(scene.camera, Settings(max_stars=400)).solve(scene.shots[0].image + blotches).stars
    assert (stars.magnitudes < 5.3).sum() > 8 and (stars.magnitudes > 5.4).sum() <= 3


@pytest.mark.parametrize("aided", [False, True])
def test_raw_and_rectified_frames_give_one_attitude(aided):
    scene = Scene(3, **SMALL, distortion=(-0.2, 0, 0, 0, 0), slew=slew(4 * aided), imu_rate=200 * aided)
    info = COMPOSE.camera_info(0, "camera", scene.camera)
    info.r = Rotation.from_rotvec([1, -2, 4], degrees=True).as_matrix().ravel()
    info.p = np.array([1400, 0, 270, 0, 0, 1400, 200, 0, 0, 0, 1, 0.0])
    maps = cv2.initUndistortRectifyMap(
        np.reshape(info.k, (3, 3)), np.array(info.d), info.r.reshape(3, 3), info.p.reshape(3, 4), (512, 384), cv2.CV_32F
    )
    scene.shots = [
        replace(shot, image=cv2.remap(shot.image, *maps, cv2.INTER_LANCZOS4, borderValue=52)) for shot in scene.shots
    ]
    camera = Calibration.of_message(info).camera((512, 384), rectified=True)
    solutions = scene.track(StarTracker(camera, Settings(exposure_time=scene.settings.exposure_time)))
    assert solutions[-1].aided == aided and boresight_rms(scene.errors(solutions)) < 5


def test_a_stated_lens_is_not_searched_for_as_a_fisheye_or_a_telescope(monkeypatch):
    solver, tried = StarTracker(Camera.from_fov(20, 512, 384))._engine.solver, []
    monkeypatch.setattr(Solver, "finish", lambda _, fit, job, start: tried.extend(job.tried))
    solver.solve(cv2.GaussianBlur((np.random.default_rng(0).random((384, 512)) < 2e-4) * 1e3, (0, 0), 1), None)
    assert {round(field.camera.fov_deg) for field in tried} == {18, 20, 45, 66}


def test_discs_of_any_size(tmp_path):
    scene = Scene(fov=12, width=600, height=450, psf_sigma=2.5, star_electrons=4e10, magnitude_limit=7, read_noise=0)
    large = cv2.resize(scene.shots[0].image, None, fx=5, fy=5)
    large += np.random.default_rng(0).integers(0, 20, large.shape, np.uint16)
    assert cv2.connectedComponentsWithStats((large > 4000).astype(np.uint8))[2][1:, 2].max() > 45
    solution = StarTracker().solve(np.minimum(large, 4095), scene.shots[0].stamp_ns)
    error = error_arcsec(solution.matrix_camera_to_icrs, scene.shots[0].matrix_camera_to_icrs)
    assert np.hypot(*error[:2]) < 7 and np.abs(error / solution.sigma_arcsec).max() < 4  # half a pixel
