"""One frame from pixels to a fit: by a search of the whole sky, or through the windows of a predicted attitude."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from ..arrays import Floats
from ..attitude.fit import Fit, Fitter
from ..camera.model import Camera, lens_of
from ..centroid.detect import Spots, position_sigma_px, spot_lists
from ..centroid.trails import common_shape
from ..identify.field import Field
from ..identify.photometry import DRAWN, is_drawn
from ..identify.search import Search
from ..identify.two_star import match_near
from ..kernels.blur import Blur
from ..kernels.follow import LARGEST_WINDOW_PX, spots_near
from ..kernels.frame import Frame
from ..kernels.values import Match, Viewpoint
from ..kernels.verify import Verifier
from ..settings import Settings
from ..sky.catalog import Catalog

_LEAST_WINDOW_PX = 6
_ROUND = 0.2  # round stars leave less than this share of their light unexplained
_MISFIT = 0.01  # and the right path less than this, unless they are faint
_CLEAR_SNR = 4
_MOST_SIGMA_RAD = math.radians(0.125)  # half a degree, which is a wrong attitude, is then four sigma away


@dataclass
class Job:
    """A frame and its circumstances."""

    frame: Frame
    camera: Camera | None
    viewpoint: Viewpoint
    hopeful: bool = True  # worth a deep search even if it looks empty
    tried: list[Field] = field(default_factory=list)  # the fields that found no match
    refusal: str = ""  # why a match was not accepted


class Pipeline:
    def __init__(self, catalog: Catalog, settings: Settings) -> None:
        self.search = Search(catalog, settings)
        self.fitter = Fitter(catalog, self.search.sky, settings)

    def acquire(self, job: Job, blur: Blur | None, earlier: Fit | None = None) -> Fit | None:
        """Lost in space. Once there is an `earlier` fit, the camera is known and no other is tried."""
        frame, size = job.frame, (job.frame.width, job.frame.height)
        lens = lens_of(job.camera or Camera.from_fov(20, *size), earlier is not None and earlier.solution.mirrored)
        lists = spot_lists(frame, blur, lens, hopeful=job.hopeful)
        for tried, match in self.search.attempts(lists, size, job.camera, job.viewpoint, locked=earlier is not None):
            if match:
                return self._fit(job, blur, match, tried.spots, tried.camera, "acquired", earlier)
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
            blobs = spots_near(frame, blur, sky, job.viewpoint, matrix, lens, windows, radius_px)
            if blur is None:
                spots = Spots.measured(blobs, frame, aided=False)
            else:
                spots = Spots(blobs.xy, blobs.flux, position_sigma_px(frame, blur.sweep_rad * job.camera.fy))
            verifier = Verifier(sky, job.viewpoint, lens, spots.xy, spots.sigma_px, job.camera.fy, job.camera.fy)
            if match := verifier.verify_prediction(matrix, lens, windows, radius_px):
                return self._fit(job, blur, match, spots, job.camera, "tracking", earlier)
        return None

    def hold_with_two_stars(
        self, job: Job, blur: Blur | None, matrix: Floats, error_rad: float, earlier: Fit
    ) -> Fit | None:
        """The last resort, after a search has failed: the two brightest spots, in the area of a predicted attitude."""
        if not job.tried or job.camera is None:
            return None
        first = job.tried[0]
        reach_px = 2 * _LEAST_WINDOW_PX + error_rad * job.camera.fy
        match = match_near(self.search.catalog, first, matrix, reach_px, earlier.solution)
        return match and self._fit(job, blur, match, first.spots, job.camera, "tracking", earlier)

    def doubting_gyro(self, job: Job, blur: Blur, aided: Fit, earlier: Fit | None) -> Fit | None:
        """The aided fit stands only if the gyro's path explains the pixels, or nothing else does."""
        seen, path_px = next(spot_lists(job.frame, None, aided.match.lens)), blur.sweep_rad * aided.given.fy
        if seen.trail_px or path_px > 3 or aided.unexplained > _ROUND:
            # A path that is too short fits any part of a trail, and leaves the attitude anywhere along it.
            shape = common_shape(job.frame, aided.solution.stars, path_px)
            if shape.length_px > 1.2 * path_px + 5 if shape else path_px < 10:
                return self.acquire(job, None, earlier)
        # A bad fit may have a bad attitude too.
        plain = self.acquire(job, None, earlier) if aided.unexplained > 2 * _ROUND else None
        if plain is None:
            shapes = replace(seen, xy=aided.spots.xy, flux=aided.spots.flux, sigma_px=aided.spots.sigma_px)
            plain = self._fit(job, None, aided.match, shapes, aided.given, aided.solution.status, None)
        if plain is None:
            return aided
        scatter = _sigma_rad(plain) / _sigma_rad(aided)
        misfits = aided.unexplained > (_MISFIT if aided.stretch_snr > _CLEAR_SNR else _ROUND / 2)
        if plain.spots.trail_px:  # it fits a slew as well as the true path does, so it must win clearly
            better = scatter < (1 if misfits and plain.unexplained < 0.5 * aided.unexplained else 0.75)
        else:  # round stars fit a shaken frame no better than a wrong path does, so a tie counts against the gyro
            better = scatter < 1.25 and misfits and plain.unexplained < 1.5 * aided.unexplained
        return plain if better else aided

    def _fit(
        self, job: Job, blur: Blur | None, match: Match, spots: Spots, given: Camera, status: str, earlier: Fit | None
    ) -> Fit | None:
        """The fit to a match, unless its attitude cannot be trusted."""
        settings = self.search.settings
        fit = self.fitter.to_pixels(job.frame, blur, match, spots, given, job.viewpoint, status, earlier)
        if fit and blur is None and _may_be_trailed(fit):
            fit = self.fitter.to_whole_trails(job.frame, fit, job.viewpoint)
        if fit is None or (not match.two_star and _sigma_rad(fit, axes=3) > _MOST_SIGMA_RAD):
            job.refusal = (
                "too blurred: the stars match, but do not fix the attitude; shorten the exposure, focus, or add a gyro"
            )
        elif status == "acquired" and settings.require_real_sky and is_drawn(fit.solution, settings.max_stars):
            job.refusal = DRAWN
        else:
            return fit
        return None


def _may_be_trailed(fit: Fit) -> bool:
    # The pieces of faint trails are found by the deep search, and pass for round but for a stretch that they share.
    pieces = not fit.spots.in_counts and fit.stretch_snr > _CLEAR_SNR
    return bool(fit.spots.trail_px or fit.unexplained > _ROUND or fit.solution.psf_sigma_px > 3 or pieces)


def _sigma_rad(fit: Fit, axes: int = 2) -> float:
    """Of the boresight, or with three axes of the whole attitude."""
    covariance = fit.solution.covariance_rad2
    assert covariance is not None
    return math.sqrt(sum(covariance.diagonal()[:axes].tolist()))
