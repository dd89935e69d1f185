import cv2
import numpy as np
import pytest

from startracker_ros.kernels.frame import Frame
from startracker_ros.kernels.hits import mend_hits
from startracker_ros.kernels.render import add_stars
from startracker_ros.vision.centroid.hits import least_shares, without_hits
from startracker_ros.vision.centroid.sensor import Sensor

from scenes import MEMS, Scene, boresight_rms, rms

CAMERA = {"width": 384, "height": 288, "fov": 25, "magnitude_limit": 7.5, "star_electrons": 3e6}


def starry(sigma_px, streak_px=0.0, seed=0):
    """Crowded stars of every brightness, with shot and read noise, on a slope."""
    rng, light = np.random.default_rng(seed), np.tile(np.linspace(20, 200, 300, dtype=np.float32), (200, 1))
    along = np.linspace(-0.5, 0.5, 60)[:, None] * rng.normal(0, streak_px, (300, 1, 2))
    paths = rng.uniform(0, (300, 200), (300, 1, 2)) + along
    add_stars(light, paths, 10 ** rng.uniform(2, 5.5, 300), sigma_px, np.full((60, 200), 1 / 60))
    return np.clip(rng.poisson(light) + rng.normal(50, 4, light.shape), 0, 16383).astype(np.uint16)


def scratched(image, count=60):
    """With tracks that OpenCV draws, not our simulator."""
    rng, marks = np.random.default_rng(1), np.zeros(image.shape, np.uint8)
    for start in rng.integers(10, np.array(image.shape[::-1]) - 10, (count, 2)):
        cv2.line(marks, tuple(start.tolist()), tuple((start + rng.integers(-6, 7, 2)).tolist()), 1)
    return image + marks * image.dtype.type(150 if image.itemsize == 1 else 2000), marks > 0


@pytest.mark.parametrize("streak_px", [0, 6])
@pytest.mark.parametrize(("true_px", "assumed_px"), [(0.4, 0.4), (0.45, 0.45), (0.5, 0.4), (0.65, 0.65), (2, 0.65)])
def test_starlight_is_left_alone(true_px, assumed_px, streak_px):
    image = starry(true_px, streak_px)
    copy = image.copy()
    mend_hits(Frame(copy), *least_shares(assumed_px))
    assert (copy != image).sum() <= 3


@pytest.mark.parametrize("kind", ["uint8", "uint16", "float32", "dark", "gamma"])
def test_tracks_go_from_a_copy_in_every_kind_of_frame(kind):
    rng = np.random.default_rng(2)
    sky = rng.normal(40, 2, (200, 300)).astype({"dark": "uint16", "gamma": "uint8"}.get(kind, kind))
    dark = rng.integers(0, 500, sky.shape).astype(np.uint16) if kind == "dark" else None
    sky = sky if dark is None else sky + dark
    image, marks = scratched(sky)
    image.flags.writeable = False
    mended = Sensor(dark, None, 2.2 if kind == "gamma" else 1).frame(image, learned=True).image
    assert (np.abs(mended[marks] - sky[marks].astype(float)) < 10).mean() > 0.9
    assert (mended[~marks] == sky[~marks]).mean() > 0.9995


@pytest.mark.parametrize("kind", ["sharpened", "thresholded", "hot pixels"])
def test_thin_stars_and_hot_pixels_are_not_taken_for_radiation(kind):
    image = starry(0.6).astype(np.float32)
    if kind == "sharpened":
        image += 2 * (image - cv2.blur(image, (3, 3)))
    elif kind == "thresholded":
        image = np.maximum(image - 2000, 0)
    else:
        image[5::17, 7::23] += 3000
    frame = Frame(image)
    assert without_hits(frame, 0.4) == (frame, 0)


@pytest.mark.parametrize("shape", [(1, 1), (2, 500), (3, 64), (500, 2), (70, 65)])
def test_any_size_and_any_value_is_survived(shape):
    image = np.random.default_rng(3).standard_cauchy(shape).astype(np.float32)
    image.flat[::7], image.flat[::11], image.flat[::13] = np.nan, np.inf, -3e38
    mended = without_hits(Frame(image), 0.65, expected=True)[0].image
    assert (np.isfinite(mended) == np.isfinite(image)).all()


@pytest.mark.parametrize("settings", [{"psf_sigma": 0.4}, {"hit_spread": 0.3, "slew": (3, 4, 0)}])
def test_tracking_under_hits_is_as_good_as_without(settings):
    clean, hit = (Scene(12, **CAMERA | MEMS | settings, hits=hits) for hits in (0, 200))
    usual, solutions = clean.track()[2:], hit.track()
    assert all(one.solved for one in solutions[2:])
    errors, sigmas = hit.errors(solutions)[2:], np.array([one.sigma_arcsec for one in solutions[2:]])
    assert rms(errors / sigmas) < 1.6 and boresight_rms(errors) < 2 * boresight_rms([one.sigma_arcsec for one in usual])
    assert np.mean([len(one.stars) for one in solutions[2:]]) > 0.93 * np.mean([len(one.stars) for one in usual])
