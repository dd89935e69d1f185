"""One frame from pixels to a fit: by a search of the whole sky, or through the windows of a predicted attitude."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from .arrays import Floats
from .attitude.fit import Fit, Fitter
from .camera.model import Camera, lens_of
from .centroid.detect import Spots, position_sigma_px, spot_lists
from .identify.field import Field, Match
from .identify.search import Search
from .kernels.blur import Blur
from .kernels.follow import LARGEST_WINDOW_PX, spots_near
from .kernels.frame import Frame
from .kernels.verify import Verifier
from .settings import Settings
from .sky.catalog import Catalog

_LEAST_WINDOW_PX = 6


@dataclass
class Job:
    """A frame and its circumstances."""

    frame: Frame
    camera: Camera | None
    viewpoint: Floats
    tried: list[Field] = field(default_factory=list)  # the fields that found no match


class Pipeline:
    def __init__(self, catalog: Catalog, settings: Settings) -> None:
        self.search = Search(catalog, settings)
        self.fitter = Fitter(catalog, self.search.sky, settings)

    def acquire(self, job: Job, blur: Blur | None, earlier: Fit | None = None) -> Fit | None:
        """Lost in space. Once there is an `earlier` fit, the camera is known and no other is tried."""
        frame, size = job.frame, (job.frame.width, job.frame.height)
        lens = lens_of(job.camera or Camera.from_fov(20, *size), earlier is not None and earlier.solution.mirrored)
        lists = spot_lists(frame, blur, lens)
        for tried, match in self.search.attempts(lists, size, job.camera, job.viewpoint, blind=earlier is None):
            if match:
                return self.fitter.to_pixels(frame, blur, match, tried.spots, tried.camera, job.viewpoint, "acquired", earlier)
            job.tried.append(tried)
        return None

    def follow(self, job: Job, blur: Blur | None, matrix: Floats, error_rad: float, earlier: Fit) -> Fit | None:
        """Read only the windows around the stars of a predicted attitude."""
        if job.camera is None:
            return None
        frame, sky, lens = job.frame, self.search.sky, lens_of(job.camera, earlier.solution.mirrored)
        radius_px = _LEAST_WINDOW_PX + math.ceil(error_rad * job.camera.fy)
        if radius_px > LARGEST_WINDOW_PX:
            return None
        for windows in (10, 40):  # more only if cloud or scenery hides the first
            table = spots_near(frame, blur, sky, job.viewpoint, matrix, lens, windows, radius_px)
            if blur is None:
                spots = Spots.measured(table, frame, aided=False)
            else:
                spots = Spots(table, position_sigma_px(frame, blur.sweep_rad * job.camera.fy))
            verifier = Verifier(sky, job.viewpoint, lens, table, spots.sigma_px, job.camera.fy, job.camera.fy)
            if found := verifier.verify_prediction(matrix, lens, windows, radius_px):
                return self.fitter.to_pixels(frame, blur, Match(*found), spots, job.camera, job.viewpoint, "tracking", earlier)
        return None

    def better_without_gyro(self, job: Job, aided: Fit) -> Fit:
        """The aided fit, unless stars of their own shape explain the pixels clearly better than the gyro's path."""
        if aided.unexplained < 0.002:
            return aided
        spots = next(spot_lists(job.frame, None, aided.match.lens))
        shapes = Spots(aided.spots.table, aided.spots.sigma_px, spots.psf_sigma_px, spots.trail_px)
        plain = self.fitter.to_pixels(job.frame, None, aided.match, shapes, aided.given, job.viewpoint, aided.solution.status)
        return plain if plain and plain.unexplained < 0.8 * aided.unexplained - 0.001 else aided
