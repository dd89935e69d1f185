"""Faults of a frame that the lens model and the PSF lack. All but a slip keep the ray through the centre.

Each takes a size from 0 to 1 and a generator, and gives the function that spoils a frame.
"""

from dataclasses import replace

import cv2
import numpy as np

from startracker_ros import Settings, StarTracker

from scenes import Scene


def _remapped(source):
    """`source` gives where each pixel's light comes from, in half widths from the centre."""

    def spoil(image):
        height, width = image.shape
        centre = np.array([width - 1, height - 1])[:, None, None] / 2
        x, y = (np.mgrid[:height, :width][::-1] - centre) / (width / 2)
        maps = (np.array(source(x, y)) * width / 2 + centre).astype(np.float32)
        return cv2.remap(image, *maps, cv2.INTER_CUBIC, borderValue=float(np.median(image[::8, ::8])))

    return spoil


def _between(least, most, size):
    return least * (most / least) ** size


def shear(size, rng):
    slope = _between(0.0005, 0.3, size) * rng.choice([-1, 1])
    return _remapped(lambda x, y: (x + slope * y, y))


def stretch(size, rng):
    """Along an axis that is not the sensor's, as an anamorphic lens that is turned."""
    gain, angle = _between(0.0005, 0.3, size), rng.uniform(0, np.pi)
    c, s = np.cos(angle), np.sin(angle)
    return _remapped(lambda x, y: (x + gain * c * (c * x + s * y), y + gain * s * (c * x + s * y)))


def tilted_sensor(size, rng):
    a, b = _between(0.0005, 0.15, size) * rng.normal(size=2) / 1.4
    return _remapped(lambda x, y: (x / (1 + a * x + b * y), y / (1 + a * x + b * y)))


def warp(size, rng):
    reach, waves, phases = _between(0.0003, 0.03, size), rng.normal(0, 2.5, (2, 2)), rng.uniform(0, 2 * np.pi, 2)

    def bump(k, x, y):
        return reach * (np.sin(waves[k, 0] * x + waves[k, 1] * y + phases[k]) - np.sin(phases[k]))

    turn = reach * (waves[1, 0] * np.cos(phases[1]) - waves[0, 1] * np.cos(phases[0])) / 2  # at the centre
    return _remapped(lambda x, y: (x + bump(0, x, y) + turn * y, y + bump(1, x, y) - turn * x))


def tear(size, rng):
    """The rows below a line are from another moment."""
    shift, row = _between(0.001, 0.3, size) * np.exp(2j * np.pi * rng.random()), rng.uniform(-0.35, 0.5)
    return _remapped(lambda x, y: (x + shift.real * (y > row), y + shift.imag * (y > row)))


def slipped_rows(size, rng):
    """A driver lost its place, and the picture wraps around its edge. No attitude is right."""
    axis = rng.integers(2)
    return lambda image: np.roll(image, round((0.15 + 0.7 * size) * image.shape[axis]), axis)


def threshold(size, rng):
    """The sky is set to black, and in half of the cases the rest to white."""
    level, binary = _between(6, 60, size), rng.random() < 0.5

    def spoil(image):
        lit = image > np.median(image) + level
        return np.where(lit, 4095 if binary else image, 0).astype(np.uint16)

    return spoil


def saturation(size, rng):
    level = _between(200, 12, size)
    return lambda image: np.minimum(image, int(np.median(image) + level))


def lopsided(size, rng):
    """Each star has a tail to one side, as from a decentred lens. Its centre of light stays."""
    length_px, angle = _between(0.5, 4, size), rng.uniform(0, 2 * np.pi)
    steps = np.linspace(0, 4, 30)
    weights = np.exp(-steps) / np.exp(-steps).sum()
    places = 15 + np.outer(length_px * (steps - weights @ steps), (np.cos(angle), np.sin(angle)))
    tents = np.maximum(1 - np.abs(np.arange(31) - places[..., None]), 0)
    kernel = np.einsum("s,sy,sx->yx", weights, tents[:, 1], tents[:, 0])
    return lambda image: cv2.filter2D(image, -1, kernel)


DISTORTIONS = (shear, stretch, tilted_sensor, warp, tear)
STAR_FAULTS = (threshold, saturation, lopsided)


def spoiled_run(fault, size, seed, frames=1):
    """The errors over the sigmas, (frames, 3), which are NaN where there is no answer; and the solutions.

    The seed chooses the lens and what is known of it. A sequence is spoiled from its third frame on.
    """
    rng = np.random.default_rng(seed)
    fov, is_stated, has_gyro = (12, 25, 55)[seed % 3], seed % 2, frames > 1 and seed % 4 > 1
    limit = {12: 9, 25: 7.5, 55: 6}[fov] - rng.uniform(0, 1.5)
    electrons = {12: 2e7, 25: 6e6, 55: 1.5e6}[fov]
    scene = Scene(
        frames, seed=seed, width=640, height=480, fov=fov, psf_sigma=1.0, magnitude_limit=limit,
        star_electrons=electrons, imu_rate=200 * has_gyro, slew=(0.3, 0.2, 0) if frames > 1 else (0, 0, 0),
    )  # fmt: skip
    spoil, start = fault(size, rng), 2 * (frames > 1)
    scene.shots[start:] = [replace(shot, image=spoil(shot.image)) for shot in scene.shots[start:]]
    settings = Settings(exposure_time=scene.settings.exposure_time, search_timeout=0.5)
    tracker, first = StarTracker(scene.camera if is_stated else None, settings), scene.shots[0]
    solutions = scene.track(tracker) if frames > 1 else [tracker.solve(first.image, first.stamp_ns)]
    sigmas = np.array([one.sigma_arcsec if one.solved else np.full(3, np.nan) for one in solutions])
    return scene.errors(solutions) / sigmas, solutions
