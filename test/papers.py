"""The papers' own experiments. The tests run a few trials of each, and the benchmarks the full number."""

import math
from collections import Counter
from dataclasses import replace

import cv2
import numpy as np
from scipy.ndimage import maximum_position
from scipy.spatial.transform import Rotation

from startracker_ros import Camera, Settings, StarTracker
from startracker_ros.camera.model import lens_of
from startracker_ros.estimation.estimator import Estimator
from startracker_ros.formats.files.guides import guide_catalog, write_guide_file
from startracker_ros.kernels.blur import Blur
from startracker_ros.kernels.frame import Frame
from startracker_ros.kernels.values import Match
from startracker_ros.sky.catalog import hipparcos
from startracker_ros.sky.grid import sphere_matrix
from startracker_ros.sky.observer import viewpoint
from startracker_ros.solution import matrix_of_ra_dec_roll, ra_dec_roll_deg
from startracker_ros.vision.centroid.detect import Spots
from startracker_ros.vision.fit.fit import Fitter

from fields import YEAR, StarField, spoiled, star_field
from scenes import PAPER, Scene

NO_NOISE = {"shot_noise": False, "read_noise": 0, "bits": 16, "electrons_per_count": 1, "gyro_walk": 0}
TWO_STAR_AREA = (114.183, -24.114, 5.4, 3.0)  # the boresights that keep a 3 degree field in the paper's 8.4 by 6


def centroid_errors_px(seed, centroidings, **changes):
    """Lyu et al.: for each (centroiding, stamp_at), the errors of the eight brightest stars, given which they are."""
    scene, catalog, errors = Scene(**PAPER | {"seed": seed, "magnitude_limit": 8} | changes), hipparcos(), {}
    shot, camera, sky = scene.shots[0], scene.camera, sphere_matrix(catalog, 12)
    for centroiding, stamp_at in centroidings:
        settings = Settings(
            exposure_time=0.025, centroiding=centroiding, stamp_at=stamp_at, max_stars=8, fit_lens=False
        )
        stamp_ns, estimator = shot.stamp_ns + (12_500_000 if stamp_at == "end" else 0), Estimator(settings)
        for sample in scene.samples:
            estimator.add_gyro(*sample)
        path = estimator.begin(stamp_ns).path
        truth = scene.simulator.motion.camera_to_icrs(np.array([(stamp_ns - scene.simulator.start_ns) * 1e-9]))[0]
        # Start a third of a pixel off: from the stamp's attitude if aided, from the exposure's mean if not.
        start = truth * Rotation.from_rotvec(
            path.mean_rotvec * (centroiding == "plain") + np.array([0.2, -0.25, 0]) / camera.fx
        )
        match = Match(
            np.ascontiguousarray(start.as_matrix()), lens_of(camera), np.empty(0, np.intp), np.empty(0, np.intp), 0
        )
        blur = None if centroiding == "plain" else Blur(path.blur)
        spots = Spots(np.empty((0, 2)), np.empty(0), 0.5, psf_sigma_px=0.7)
        fit = Fitter(catalog, sky, settings).to_pixels(
            Frame(shot.image), blur, match, spots, camera, viewpoint(stamp_ns), ""
        )
        stars = fit.solution.stars if fit else None
        errors[centroiding, stamp_at] = (
            np.hypot(*(stars.xy - camera.project(truth.inv().apply(stars.directions_icrs))).T) if stars else []
        )
    return errors


def guide_file(folder, stars, fov_deg):
    path = str(folder / f"guide-{len(stars)}.npz")
    write_guide_file(path, guide_catalog(stars, Camera.from_fov(fov_deg, 512, 512), 2025))
    return path


def two_star_trials(trials, most_spots, seed=0):
    """Zhu et al.: verdicts, by whether a third star was given."""
    camera, stars, rng, verdicts = (
        Camera.from_fov(3, 512, 512),
        hipparcos().brighter_than(7),
        np.random.default_rng(seed),
        Counter(),
    )
    tracker = StarTracker(camera, Settings(method="two_star", area=TWO_STAR_AREA, area_roll_tolerance=30))
    area, directions = matrix_of_ra_dec_roll(*TWO_STAR_AREA[:2], 0), stars.directions_at(YEAR)
    for _ in range(trials):
        offset = rng.uniform(-1, 1, 2) * np.tan(np.radians(TWO_STAR_AREA[2:]) / 2)
        ra_deg, dec_deg, _ = ra_dec_roll_deg(np.tile((area @ [*offset, 1])[:, None], 3))
        field = star_field(
            stars,
            directions,
            camera,
            Rotation.from_matrix(matrix_of_ra_dec_roll(ra_deg, dec_deg, rng.uniform(-30, 30))),
        )
        magnitudes = field.magnitudes + rng.normal(0, 0.25, len(field.xy))
        given = np.argsort(magnitudes)[:most_spots]
        solution = tracker.solve_stars(
            field.xy[given] + rng.normal(0, 0.07, (len(given), 2)), magnitudes=magnitudes[given]
        )
        verdicts[field.verdict(solution), len(given) > 2] += 1
    return verdicts


def feature_matrix_trials(trials, folder, seed=0):
    """Ma: 4,908 stars, errors up to 3 px on each axis, one false or missing star, no magnitudes."""
    camera, stars, rng = Camera.from_fov(12, 512, 512), hipparcos().subset(slice(4908)), np.random.default_rng(seed)
    tracker = StarTracker(camera, Settings(method="feature_matrix", catalog=guide_file(folder, stars, 12)))
    verdicts, times_ms, directions = Counter(), [], stars.directions_at(YEAR)
    for trial in range(trials):
        field = spoiled(
            star_field(stars, directions, camera, Rotation.random(random_state=rng)),
            camera,
            rng,
            trial % 2,
            1 - trial % 2,
        )
        solution = tracker.solve_stars(field.xy + rng.uniform(-3, 3, field.xy.shape))
        verdicts[field.verdict(solution)] += 1
        times_ms.append(solution.time_ms)
    return verdicts, times_ms, tracker._engine.solver.pipeline.search.method(camera).index_bytes


BIT_STRING_CASES = {"normal": (16, 11, 10), "similar magnitudes": (18, 14, 12), "close pairs": (14, 10, 10)}


def bit_string_trials(trials, case, seed=0):
    """Li et al.: threshold an image until its table's number of stars remain. Verdicts for each threshold."""
    settings = {
        "fov": 12,
        "width": 752,
        "height": 580,
        "psf_sigma": 1.0,
        "star_electrons": 1.5e7,
        "imu_rate": 0,
        "bits": 16,
    }
    camera, stars, rng = Camera.from_fov(12, 752, 580), hipparcos().brighter_than(8), np.random.default_rng(seed)
    tracker, verdicts = StarTracker(camera, Settings(method="bit_string")), [Counter() for _ in range(3)]
    for _ in range(trials):
        while not _is_case(
            case, field := star_field(stars, stars.directions, camera, Rotation.random(random_state=rng))
        ):
            pass
        shot = Scene(
            **settings, seed=int(rng.integers(2**30)), pointing=ra_dec_roll_deg(field.truth.as_matrix())
        ).shots[0]
        image = shot.image.astype(np.float32) - np.median(shot.image)
        peaks = np.sort(image[(image == cv2.dilate(image, np.ones((5, 5)))) & (image > 20)])[::-1]
        for verdict, count in zip(verdicts, BIT_STRING_CASES[case], strict=True):
            xy, flux = _blobs(image, image >= peaks[min(count, len(peaks)) - 1])
            solution = tracker.solve_stars(xy, flux=flux, stamp_ns=shot.stamp_ns)
            kind = replace(field, truth=Rotation.from_matrix(shot.matrix_camera_to_icrs)).verdict(solution)
            close = kind == "right" and np.abs(
                (field.truth.inv() * solution.rotation).as_rotvec()
            ).max() < math.radians(0.02)
            verdict["within" if close else kind] += 1
    return verdicts


def _is_case(case: str, field: StarField):
    if case == "similar magnitudes":
        return field.magnitudes[11] - field.magnitudes[3] < 0.6
    apart = np.linalg.norm(field.xy[:10, None] - field.xy[:10], axis=2)
    return case == "normal" or ((apart > 5) & (apart < 15)).any()


def _blobs(image, bits):
    """The weighted centre around the brightest pixel of each run of set bits."""
    count, labels = cv2.connectedComponents(bits.astype(np.uint8))
    offsets, padded, xy, flux = np.arange(-2, 3), np.pad(image, 2), [], []
    for y, x in maximum_position(image, labels, range(1, count)):
        window = padded[y : y + 5, x : x + 5]
        flux.append(window.sum())
        xy.append((x + window.sum(axis=0) @ offsets / flux[-1], y + window.sum(axis=1) @ offsets / flux[-1]))
    return np.array(xy), flux
