"""The simulated camera: starlight along each star's true path, then the sky's faults and the sensor's."""

from __future__ import annotations

import copy
import math
from dataclasses import replace

import numpy as np
from scipy.special import pdtr

from ..camera.model import Camera, aimed_at_centre, bent
from ..kernels.render import add_stars
from ..sky.catalog import hipparcos
from ..sky.grid import corner_angle_rad, sphere_matrix
from ..sky.observer import viewpoint
from ..support.arrays import Floats, Pixels
from ..support.errors import InputError
from .motion import Motion
from .settings import SimSettings
from .weather import Weather

_MOST_SAMPLES = 2000
_MOST_RAYS = 400
_WIDEST_PSF_PX = 20
_LONGEST_TRACK = 40  # in depths of the sensitive layer
_TRACK_SAMPLES = 64


class Imager:
    def __init__(self, settings: SimSettings, rng: np.random.Generator) -> None:
        self._settings, self._catalog = settings, hipparcos()
        self.camera = _camera(settings)
        self._sky, self._corner_rad = sphere_matrix(self._catalog), corner_angle_rad(self.camera)
        self._depth = len(self._catalog.brighter_than(settings.magnitude_limit))
        y, x = np.ogrid[: settings.height, : settings.width]
        moon_x, moon_y = rng.uniform(0, (settings.width, settings.height))
        glare = settings.glare / (1 + (np.hypot(x - moon_x, y - moon_y) * 50 / settings.width) ** 3)
        self._background_e_s = np.asarray(settings.sky_electrons + glare)
        heading = rng.uniform(0, 2 * np.pi)
        hills = 0.02 * settings.width * np.sin((x - y) * 40 / settings.width)
        skyline = x * math.cos(heading) + y * math.sin(heading) + hills
        self._hidden = skyline <= np.quantile(skyline, settings.occlusion) if settings.occlusion else None
        self.hot_pixels = rng.integers(0, settings.width * settings.height, settings.hot_pixels)
        hot_counts = rng.uniform(0.01, 0.5, settings.hot_pixels) * 2**settings.bits
        self._hot_electrons = hot_counts * settings.electrons_per_count
        self.weather = Weather(settings, rng)

    def with_lens(self, zoom: float, blur_px: float, transmission: float) -> Imager:
        """The same sensor and sky behind a changed lens."""
        other, settings, camera = copy.copy(self), self._settings, self.camera
        psf_px = min(math.hypot(settings.psf_sigma, blur_px), _WIDEST_PSF_PX)
        other._settings = replace(settings, psf_sigma=psf_px, star_electrons=settings.star_electrons * transmission)
        other.camera = replace(camera, fx=camera.fx * zoom, fy=camera.fy * zoom)
        other._corner_rad = corner_angle_rad(other.camera)
        return other

    def expose(
        self, motion: Motion, middle_s: float, exposure_s: float, date_ns: int, rng: np.random.Generator
    ) -> Pixels:
        settings, light = self._settings, (self._background_e_s * exposure_s).astype(np.float32)
        if not (settings.outage and 0 <= middle_s - settings.outage[0] < settings.outage[1]):
            self._add_stars(light, motion, middle_s, exposure_s, date_ns, rng)
        if settings.cloud and settings.cloud_glow:
            to_world = motion.camera_to_world(np.array([middle_s])).as_matrix()[0]
            light += exposure_s * self.weather.glow_e_s(self.camera, to_world, middle_s)
        if settings.false_stars:
            places = rng.uniform(0, (settings.width, settings.height), (settings.false_stars, 1, 2))
            electrons = exposure_s * self._electrons_per_s(rng.uniform(2, 6, settings.false_stars))
            add_stars(light, places, electrons, settings.psf_sigma, np.ones((1, settings.height)))
        if self._hidden is not None:
            light[self._hidden] = 0.3 * settings.sky_electrons * exposure_s
        light.flat[self.hot_pixels] += self._hot_electrons
        if settings.hits:
            _add_hits(light, settings, rng)
        if settings.shot_noise:
            light = _photons(light, rng)
        if settings.read_noise:
            light += np.float32(settings.read_noise) * rng.standard_normal(light.shape, np.float32)
        light *= 1 / settings.electrons_per_count
        light += settings.black_level
        if settings.gamma != 1:
            white = 2**settings.bits - 1
            light = white * np.clip(light / white, 0, 1) ** (1 / settings.gamma)
        light += 0.5
        return np.clip(light, 0, 2**settings.bits - 1, out=light).astype(np.uint8 if settings.bits <= 8 else np.uint16)

    def _electrons_per_s(self, magnitudes: Floats) -> Floats:
        return self._settings.star_electrons * 10 ** (-0.4 * magnitudes)

    def _add_stars(
        self, light: Pixels, motion: Motion, middle_s: float, exposure_s: float, date_ns: int, rng: np.random.Generator
    ) -> None:
        settings = self._settings
        half_s = (exposure_s + settings.readout_time) / 2
        rough = motion.camera_to_icrs(middle_s + np.linspace(-half_s, half_s, 25))
        travel_rad = float((rough[:-1].inv() * rough[1:]).magnitude().sum())
        count = min(24 + int(travel_rad * self.camera.fx / min(settings.psf_sigma, 1)), _MOST_SAMPLES)
        edges_s = np.linspace(-half_s, half_s, count + 1)
        matrices = motion.camera_to_icrs(middle_s + (edges_s[1:] + edges_s[:-1]) / 2).as_matrix()
        rows = self._sky.within(matrices[count // 2, :, 2], self._corner_rad + travel_rad + 0.005, self._depth)
        observer = site.observer(date_ns) if (site := motion.site_at(middle_s)) else None
        directions = self._sky.apparent_directions(rows, viewpoint(date_ns, observer))
        if observer:
            above = directions @ observer.zenith_icrs > 0
            rows, directions = rows[above], directions[above]
        all_electrons = exposure_s * self._electrons_per_s(self._catalog.magnitudes[rows])
        if settings.extinction or settings.twinkle or settings.cloud:
            to_world = motion.camera_to_world(np.array([middle_s])).as_matrix()[0] @ matrices[count // 2].T
            all_electrons *= self.weather.transmission(directions @ to_world.T, middle_s, rng)
        opens_s = np.linspace(0, settings.readout_time, settings.height) - half_s
        shares = np.diff(np.clip((edges_s[:, None] - opens_s) / exposure_s, 0, 1), axis=0)
        for start in range(0, len(rows), 2000):  # in batches, to bound the memory of a wide, fast frame
            batch = slice(start, start + 2000)
            paths = self.camera.project((directions[batch] @ matrices).swapaxes(0, 1))
            electrons, rays = all_electrons[batch], self._rays_px(paths[:, count // 2])
            for offsets in rays:
                add_stars(light, paths + offsets[:, None], electrons / len(rays), settings.psf_sigma, shares)

    def _rays_px(self, xy: Floats) -> Floats:
        """(rays, stars, 2): where rays through the pupil land, by Seidel's aberrations, from their centre of light."""
        settings, camera = self._settings, self.camera
        if not (settings.defocus or settings.coma):
            return np.zeros((1, len(xy), 2))
        count = min(16 + int(((settings.defocus + settings.coma / 3) / settings.psf_sigma) ** 2), _MOST_RAYS)
        order = np.arange(count)[:, None] + 0.5
        pupil = np.sqrt(order / count) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * order)
        field = (xy - (camera.cx, camera.cy)) @ (1, 1j) * 2 / math.hypot(camera.width, camera.height)
        landed = settings.defocus * pupil + settings.coma / 3 * (2 * abs(pupil) ** 2 * field + pupil**2 * field.conj())
        landed -= landed.mean(axis=0)
        return np.stack([landed.real, landed.imag], axis=-1)


def _camera(settings: SimSettings) -> Camera:
    if settings.bend == 1:
        camera = Camera.from_fov(settings.fov, settings.width, settings.height)
    else:
        camera = bent(settings.fov, settings.width, settings.height, settings.bend**2 / 3)
    camera = replace(camera, fy=camera.fy * settings.pixel_aspect)
    if camera.distortion_model == "plumb_bob":
        camera = replace(camera, distortion=settings.distortion)
    elif any(settings.distortion):
        raise InputError("distortion is for a pinhole; leave it out, or set bend to 1 and fov below 180")
    if not settings.axis_offset:
        return camera
    camera = replace(camera, cx=camera.cx + settings.axis_offset[0], cy=camera.cy + settings.axis_offset[1])
    # The truth is in the frame that a tracker can know: that of the calibration, or else of the image's centre.
    return camera if settings.calibrated else aimed_at_centre(camera)


def _add_hits(light: Pixels, settings: SimSettings, rng: np.random.Generator) -> None:
    """Straight tracks through a flat layer, from all directions alike. The optics do not blur them."""
    count = settings.hits
    # An even flux crosses a plane with the square of the incidence's cosine uniform.
    paths = np.minimum((1 - rng.random(count)) ** -0.5, _LONGEST_TRACK)
    tracks = settings.hit_depth * np.sqrt(paths**2 - 1) * np.exp(2j * np.pi * rng.random(count))
    middles = rng.uniform(-0.5, settings.width - 0.5, count) + 1j * rng.uniform(-0.5, settings.height - 0.5, count)
    points = middles[:, None] + tracks[:, None] * np.linspace(-0.5, 0.5, _TRACK_SAMPLES)
    # Moyal's form of Landau's distribution, whose long tail makes a few hits far brighter.
    straggling = np.maximum(1 - 0.25 * np.log(rng.chisquare(1, count)), 0.1)
    shares = np.full((_TRACK_SAMPLES, settings.height), 1 / _TRACK_SAMPLES)
    xy = np.stack([points.real, points.imag], axis=-1)
    add_stars(light, xy, settings.hit_electrons * paths * straggling, settings.hit_spread, shares)


def _photons(means: Pixels, rng: np.random.Generator) -> Pixels:
    """Poisson counts. They add, so the level that all pixels share is drawn from one table, ten times as fast."""
    shared = float(means.min())
    counts = np.arange(max(int(shared - 6 * shared**0.5), 0), int(shared + 6 * shared**0.5) + 10)
    table = counts[pdtr(counts, shared).searchsorted((np.arange(2**16) + 0.5) / 2**16)].astype(np.float32)
    photons, lit = table[rng.integers(0, 2**16, means.shape, np.uint16)], means > shared
    photons[lit] += rng.poisson(means[lit] - shared)
    return np.asarray(photons)
