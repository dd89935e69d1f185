"""One image, no prior."""

import subprocess
import sys

import cv2
import numpy as np
import pytest
from astropy.wcs import WCS
from scipy.spatial.distance import pdist
from scipy.special import ndtr

from startracker_ros import Camera, InputError, Settings, StarTracker
from startracker_ros.sky.catalog import hipparcos
from startracker_ros.sky.places import ra_dec_deg

from scenes import SMALL, Scene, error_arcsec, rms, slew


@pytest.fixture(scope="module")
def scene():
    return Scene(**SMALL)


def off_px(solution, scene):
    assert solution.solved, solution.reason
    return (
        np.hypot(*error_arcsec(solution.matrix_camera_to_icrs, scene.shots[0].matrix_camera_to_icrs)[:2])
        / 206265
        * scene.camera.fx
    )


@pytest.mark.parametrize(("ra_deg", "dec_deg", "roll_deg"), [(83, -2, 0), (0.2, 30, 40), (200, 89.5, 250)])
def test_a_sky_drawn_by_astropy_gives_its_pointing_and_roll(ra_deg, dec_deg, roll_deg):
    camera, wcs, stars = Camera.from_fov(15, 600, 400), WCS(naxis=2), hipparcos().brighter_than(7)
    cos, sin = np.cos(np.radians(roll_deg)), np.sin(np.radians(roll_deg))
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], [ra_deg, dec_deg], [300.5, 200.5]
    # At roll 0 east is left and north is up; a roll turns the image's up towards the east.
    wcs.wcs.cd = np.degrees(np.array([[-cos, -sin], [sin, -cos]]) / camera.fx)
    image = np.random.default_rng(0).normal(100, 2, (400, 600))
    for (x, y), magnitude in zip(
        wcs.wcs_world2pix(np.column_stack(ra_dec_deg(stars.directions_at(2026))), 0), stars.magnitudes, strict=True
    ):
        if 0 < x < 600 and 0 < y < 400:
            image += (
                2e5
                * 10 ** (-0.4 * magnitude)
                * np.outer(np.diff(ndtr(np.arange(401) - 0.5 - y)), np.diff(ndtr(np.arange(601) - 0.5 - x)))
            )
    solution = StarTracker(camera).solve(image)
    ra, dec, roll = solution.ra_dec_roll_deg
    assert ((ra - ra_deg) * np.cos(np.radians(dec_deg)), dec - dec_deg) == pytest.approx((0, 0), abs=0.5 / 3600)
    assert (roll - roll_deg + 180) % 360 - 180 == pytest.approx(0, abs=0.01)
    assert solution.psf_sigma_px == pytest.approx(1, abs=0.03) and solution.noise_counts == pytest.approx(2, rel=0.25)


def test_sigmas_match_the_errors():
    normalised = []
    for seed in range(40):
        scene = Scene(**SMALL, seed=seed, imu_rate=0)
        solution = StarTracker(scene.camera).solve(scene.shots[0].image, scene.shots[0].stamp_ns)
        normalised.append(scene.errors([solution])[0] / solution.sigma_arcsec)
    assert 0.8 < rms(normalised) < 1.25


FORMS = {
    "uint8": lambda image: np.clip(image // 2, 0, 255).astype(np.uint8),
    "shifted": lambda image: image << 4,
    "big-endian": lambda image: image.astype(">u2"),
    "signed": lambda image: image.astype(np.int32) - 1000,
    "tiny floats": lambda image: image * 1e-13,
    "huge floats": lambda image: image * np.float32(1e12),
    "NaN and infinity": lambda image: np.where(
        np.random.default_rng(0).random(image.shape) < 0.02, [np.nan, np.inf] * 256, image
    ),
    "RGBA": lambda image: np.dstack([image, image, image, np.full_like(image, 65535)]),
    "column order": np.asfortranarray,
    "padded rows": lambda image: np.pad(image, ((0, 0), (0, 5)))[:, :-5],
    "rows stored upwards": lambda image: image[::-1].copy()[::-1],
    "lists": np.ndarray.tolist,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_array_solves_alike(scene, form):
    assert (
        off_px(StarTracker(scene.camera).solve(FORMS[form](scene.shots[0].image), scene.shots[0].stamp_ns), scene)
        < 0.03
    )


def test_no_light_is_counted_twice_in_a_crowded_field():
    for pointing in ((84, -3, 0), (56.9, 24.1, 0), (161, -60, 0)):
        scene = Scene(**SMALL, pointing=pointing)
        assert pdist(StarTracker(scene.camera).solve(scene.shots[0].image).stars.xy).min() > 1


def test_solve_keeps_no_state_and_leaves_the_image_alone(scene):
    tracker, image = StarTracker(scene.camera), scene.shots[0].image
    image.setflags(write=False)
    first = tracker.solve(image)
    tracker.solve(Scene(**SMALL, seed=9, psf_sigma=2).shots[0].image)
    assert tracker.solve(image).quaternion_xyzw == first.quaternion_xyzw


@pytest.mark.parametrize("fov_deg", [5, 11, 33, 70])
@pytest.mark.parametrize("given", [None, 0.9, 1.25])
def test_the_field_of_view_and_a_mirror_are_found(fov_deg, given):
    scene = Scene(**SMALL | {"star_electrons": 3e9 / fov_deg**2}, fov=fov_deg, magnitude_limit=11, seed=fov_deg)
    patient = Settings(search_timeout=600)  # the default runs out on a busy or emulated machine
    solution = StarTracker(given and Camera.from_fov(given * fov_deg, 512, 384), patient).solve(
        scene.shots[0].image[:, ::-1], scene.shots[0].stamp_ns
    )
    assert off_px(solution, scene) < 0.1
    assert solution.mirrored and solution.camera.fov_deg == pytest.approx(fov_deg, rel=2e-3)


HARD = {
    "Moon": {"glare": 6e5},
    "scenery": {"occlusion": 0.6},
    "hot pixels and false stars": {"hot_pixels": 400, "false_stars": 25},
    "clipped black, saturated stars": {"black_level": 0, "sky_electrons": 0, "bits": 8, "star_electrons": 4e7},
    "barrel": {"distortion": (-0.8, 0, 0, 0, 0)},
    "soft": {"psf_sigma": 3, "star_electrons": 6e7},
    "one-pixel stars": {"psf_sigma": 0.15},
    "trails": {"slew": slew(12), "star_electrons": 2e7},
}


@pytest.mark.parametrize("sky", HARD)
def test_hard_skies(sky):
    for seed in range(3):
        scene = Scene(**SMALL | HARD[sky], seed=seed)
        assert (
            off_px(
                StarTracker(Camera.from_fov(20, 512, 384)).solve(scene.shots[0].image, scene.shots[0].stamp_ns), scene
            )
            < 0.25
        )


def test_a_large_soft_image(scene):
    large = cv2.resize(scene.shots[0].image, None, fx=6, fy=6, interpolation=cv2.INTER_CUBIC)
    large += np.random.default_rng(0).integers(0, 60, large.shape, np.uint16)
    assert off_px(StarTracker().solve(large, scene.shots[0].stamp_ns), scene) < 0.1


def test_banding_vignetting_and_jpeg(scene):
    rng, (y, x) = np.random.default_rng(0), np.ogrid[-1:1:384j, -1:1:512j]
    image = (
        (scene.shots[0].image + 40.0) * (1 - 0.3 * (x**2 + y**2))
        + rng.normal(0, 8, (384, 1))
        + rng.normal(0, 4, (1, 512))
    )
    image = cv2.imdecode(
        cv2.imencode(".jpg", np.clip(image, 0, 255).astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, 60])[1], 0
    )
    assert off_px(StarTracker(scene.camera).solve(image, scene.shots[0].stamp_ns), scene) < 0.2


def test_a_dark_frame_and_a_mask_remove_what_would_hide_the_stars(scene, tmp_path):
    rng, shot = np.random.default_rng(0), scene.shots[0]
    dark = cv2.GaussianBlur((rng.random(shot.image.shape) < 0.02) * 3e4, (0, 0), 0.9).astype(np.uint16)
    cv2.imwrite(str(tmp_path / "dark.png"), dark)
    assert (
        off_px(
            StarTracker(scene.camera, Settings(dark_frame=str(tmp_path / "dark.png"))).solve(
                shot.image + dark, shot.stamp_ns
            ),
            scene,
        )
        < 0.03
    )
    cv2.imwrite(str(tmp_path / "mask.png"), np.tile((np.arange(512) > 200) * np.uint8(255), (384, 1)))
    tracker = StarTracker(scene.camera, Settings(mask=str(tmp_path / "mask.png")))
    solution = tracker.solve(np.where(np.arange(512) > 200, shot.image, dark), shot.stamp_ns)
    assert off_px(solution, scene) < 0.05 and solution.stars.xy[:, 0].min() > 198
    with pytest.raises(InputError, match="mask is 512x384"):
        tracker.solve(shot.image[:100])


@pytest.mark.parametrize(
    ("image", "reason"),
    [
        (np.zeros((384, 512), np.uint8), "blank"),
        (np.full((384, 512), np.nan), "blank"),
        (np.full((384, 512), 255, np.uint8), "saturated"),
        (np.random.default_rng(0).normal(50, 3, (384, 512)), "too few stars"),
        (
            cv2.GaussianBlur((np.random.default_rng(0).random((384, 512)) < 2e-4) * 1e3, (0, 0), 1)
            + np.random.default_rng(1).normal(50, 1, (384, 512)),
            "no match",
        ),
    ],
)
def test_a_frame_without_an_answer_says_why_and_what_to_do(scene, image, reason):
    solution = StarTracker(scene.camera).solve(image)
    assert solution.rotation is None and solution.reason.startswith(reason) and len(solution.reason) > 40


def test_a_projected_star_map_is_refused_only_on_request(scene):
    tracker = StarTracker(scene.camera, Settings(require_real_sky=True))
    image = np.random.default_rng(0).normal(30, 2, (384, 512)).astype(np.float32)
    for x, y in tracker.solve(scene.shots[0].image).stars.xy[:14]:
        cv2.circle(image, (round(16 * x), round(16 * y)), 40, 250.0, -1, shift=4)
    image = cv2.GaussianBlur(image, (0, 0), 0.7)
    assert "require_real_sky" in tracker.solve(image).reason
    assert off_px(StarTracker(scene.camera).solve(image), scene) < 1
    # The same few stars at their true brightness are the sky.
    bright = Scene(**SMALL, magnitude_limit=5.4)
    assert off_px(tracker.solve(bright.shots[0].image), bright) < 0.3


@pytest.mark.parametrize("seed", range(25))
def test_odd_arrays_get_no_answer_and_no_crash(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 2, 3, 15, 17, 33, 70, 150], 2)
    values = [
        rng.normal(0, 1, shape),
        rng.pareto(0.3, shape),
        np.indices(shape).sum(axis=0) % rng.integers(2, 9),
        rng.choice([0, 1e38, -1e38, np.nan, np.inf], shape),
    ]
    for image in (*values, rng.integers(0, 256, shape, np.uint8), rng.random(shape) < 0.01):
        assert (
            not StarTracker(Camera.from_fov(20, int(shape[1]), int(shape[0])), Settings(search_timeout=0.02))
            .solve(image)
            .solved
        )


@pytest.mark.parametrize(
    "image",
    [
        np.zeros(5),
        np.zeros((0, 4)),
        np.zeros((4, 4, 7)),
        "sky.png",
        np.zeros((10, 10)),
        np.broadcast_to(np.uint8(0), (20_000, 20_000)),
    ],
)
def test_what_is_no_image_of_this_camera_is_refused(scene, image):
    with pytest.raises(InputError, match=";"):
        StarTracker(scene.camera).solve(image)


def test_solving_imports_neither_ros_nor_the_slow_libraries(tmp_path, scene):
    np.save(tmp_path / "sky.npy", scene.shots[0].image)
    program = (
        "import sys, numpy; from startracker_ros import *; import startracker_ros.cli.solve\n"
        "assert StarTracker(Camera.from_fov(20, 512, 384)).solve(numpy.load('sky.npy')).solved\n"
        "print(sorted({'rclpy', 'rosbags', 'scipy', 'astropy', 'cv2', 'matplotlib'} & set(sys.modules)))"
    )
    assert (
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True).stdout == "[]\n"
    )
