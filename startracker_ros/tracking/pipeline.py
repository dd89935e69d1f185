"""One frame from pixels to a fit: by a search of the whole sky, or through the windows of a predicted attitude."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import tee

from ..camera.model import Camera, lens_of
from ..kernels.blur import Blur
from ..kernels.follow import LARGEST_WINDOW_PX, spots_near
from ..kernels.frame import Frame
from ..kernels.values import Match, Trust, Viewpoint
from ..kernels.verify import Verifier
from ..sky.catalog import Catalog
from ..support.arrays import Floats
from ..tracking.settings import Settings
from ..vision.calibration.warp import with_fewest_terms
from ..vision.centroid.detect import Spots, first_spots, position_sigma_px, spot_lists
from ..vision.fit.fit import Fit, Fitter
from ..vision.fit.misfit import MISFIT, MOST_SPOTS, allow_for_misfit, lost_px2
from ..vision.identify.aspect import with_better_aspect
from ..vision.identify.field import Field
from ..vision.identify.photometry import DRAWN, is_drawn
from ..vision.identify.schedule import Checkpoint
from ..vision.identify.search import Search
from ..vision.identify.two_star import match_near
from ..vision.identify.widen import is_wide, widened

_LEAST_WINDOW_PX, _AIDED_WINDOW_PX, _QUICK_SPOTS = 6, 4, 10
ROUND = 0.2  # round stars leave less than this share of their light unexplained
CLEAR_SNR = 4
_SOFT_PX = 3.0  # the sigma of a star that the quick looks may miss
_LEAST_STRETCH = 0.005  # of the pixels, that is worth a new lens
_SHUTTER_STRETCH = 0.04  # a rolling shutter may make a moving frame this much taller or shorter
_MOST_SIGMA_RAD = math.radians(0.125)  # half a degree, which is a wrong attitude, is then four sigma away

Fitting = Callable[[Match, Spots, Camera], Fit | None]


@dataclass
class Job:
    """A frame and its circumstances."""

    frame: Frame
    camera: Camera | None
    viewpoint: Viewpoint
    thorough: bool = True  # worth a deep search even if it looks empty
    tried: list[Field] = field(default_factory=list)  # the fields that found no match
    refusal: str = ""  # why a match was not accepted
    refused_stars: int = 0  # that it had
    trust: Trust = field(default_factory=Trust)  # in the camera
    quick_look: bool = False  # only the first attempt of a search, on the brightest spots
    # Of the search without a gyro's path, and with.
    checkpoints: tuple[Checkpoint | None, Checkpoint | None] = None, None
    other_lenses: bool = False  # the search also asks whether the lens was changed
    after_misfit: bool = False  # a frame shortly before it contradicted the lens
    spots: Spots | None = None  # of the whole frame, once they have been needed

    @property
    def contradicts_lens(self) -> bool:
        """Its stars are plain to see, but the model does not fit them, so no fainter method may trust it either."""
        return self.refusal == MISFIT or self.refused_stars >= _QUICK_SPOTS


class Pipeline:
    def __init__(self, catalog: Catalog, settings: Settings) -> None:
        self.search = Search(catalog, settings)
        self.fitter = Fitter(catalog, self.search.sky, settings)

    def acquire(self, job: Job, blur: Blur | None, earlier: Fit | None = None) -> Fit | None:
        """Lost in space. Once there is an `earlier` fit, the camera is known, and others are tried last or never."""
        frame, size = job.frame, (job.frame.width, job.frame.height)
        lens = lens_of(job.camera or Camera.from_fov(20, *size), earlier is not None and earlier.solution.mirrored)
        any_size = earlier is None or not earlier.solution.psf_sigma_px <= _SOFT_PX
        lists = spot_lists(frame, blur, lens, thorough=job.thorough, any_size=any_size)
        locked = earlier is not None
        if job.quick_look:
            lists = (replace(one, xy=one.xy[:_QUICK_SPOTS], flux=one.flux[:_QUICK_SPOTS]) for one in lists)
        searched, again = tee(lists)
        for tried, match in self.search.attempts(
            searched,
            size,
            job.camera,
            job.viewpoint,
            locked=locked,
            trust=job.trust,
            checkpoint=job.checkpoints[blur is not None],
            other_lenses=job.other_lenses,
        ):
            if match:
                job.spots = None if tried.spots.in_counts else tried.spots
                next(one for one in again if one is tried.spots)  # the lists after it are the deeper ones
                return self._acquired(job, blur, tried, match, again, earlier)
            job.tried.append(tried)
            if job.quick_look:
                break
        return None

    def _acquired(
        self, job: Job, blur: Blur | None, tried: Field, match: Match, deeper: Iterable[Spots], earlier: Fit | None
    ) -> Fit | None:
        as_new = partial(self.fit, job, blur, status="acquired", earlier=None)
        if earlier is None or job.camera is None:
            return first_fit(tried, match, deeper, as_new)
        if tried.camera != job.camera:  # a guess may only have been luckier than the known lens, which then stays
            known = replace(tried, camera=job.camera, focal_range_px=None)
            again = known.verify(match.spots[:_QUICK_SPOTS], match.rows[:_QUICK_SPOTS], match.lens.mirrored)
            if not again or len(again.spots) < len(match.spots) or match.deep != earlier.match.deep:
                return first_fit(tried, match, deeper, as_new)
            tried, match = known, again._replace(trust=job.trust, deep=match.deep)
        as_given = partial(self.fit, job, blur, status="acquired", earlier=earlier)
        return _of_best_aspect(tried, match, as_given, as_new, _SHUTTER_STRETCH)

    def follow(self, job: Job, blur: Blur | None, matrix: Floats, error_rad: float, earlier: Fit) -> Fit | None:
        """Read only the windows around the stars of a predicted attitude."""
        if job.camera is None:
            return None
        deep = earlier.match.deep
        frame, sky, lens = job.frame, self.search.atlas.sky(deep), lens_of(job.camera, earlier.solution.mirrored)
        error_px = math.ceil(error_rad * job.camera.fy)
        if _LEAST_WINDOW_PX + error_px > LARGEST_WINDOW_PX:
            return None
        # More only if cloud or scenery hides the first, and wider only if the gyro has missed a jolt.
        for windows, margin_px in ((10, _AIDED_WINDOW_PX if blur else _LEAST_WINDOW_PX), (40, _LEAST_WINDOW_PX)):
            radius_px = margin_px + error_px
            blobs = spots_near(frame, blur, sky, job.viewpoint, matrix, lens, windows, radius_px)
            if blur is None:
                spots = Spots.measured(blobs, frame, aided=False)
            else:
                spots = Spots(blobs.xy, blobs.flux, position_sigma_px(frame, blur.sweep_rad * job.camera.fy))
            verifier = Verifier(sky, job.viewpoint, lens, spots.xy, spots.sigma_px, job.camera.fy, job.camera.fy)
            if match := verifier.verify_prediction(matrix, lens, windows, radius_px):
                return self.fit(
                    job, blur, match._replace(trust=job.trust, deep=deep), spots, job.camera, "tracking", earlier
                )
        return None

    def hold_with_two_stars(
        self, job: Job, blur: Blur | None, matrix: Floats, error_rad: float, earlier: Fit
    ) -> Fit | None:
        """The last resort, after a search has failed: the two brightest spots, in the area of a predicted attitude."""
        if not job.tried or job.camera is None or job.contradicts_lens:
            return None
        first = job.tried[0]
        reach_px = 2 * _LEAST_WINDOW_PX + error_rad * job.camera.fy
        deep = self.search.is_deep(job.camera)
        match = match_near(self.search.atlas.catalog(deep), first, matrix, reach_px, earlier.solution)
        if match is None:
            lens = lens_of(job.camera, earlier.solution.mirrored)
            if len(first.spots.xy) >= _QUICK_SPOTS and lost_px2(first.sky, job.viewpoint, matrix, lens, first.spots):
                job.refusal = MISFIT  # many stars show near their predicted places, and yet no attitude fits them
            return None
        match = match._replace(trust=job.trust, deep=deep)
        return self.fit(job, blur, match, first.spots, job.camera, "tracking", earlier)

    def fit(
        self, job: Job, blur: Blur | None, match: Match, spots: Spots, given: Camera, status: str, earlier: Fit | None
    ) -> Fit | None:
        """The fit to a match, unless its attitude cannot be trusted."""
        settings = self.search.settings
        fit = self.fitter.to_pixels(job.frame, blur, match, spots, given, job.viewpoint, status, earlier)
        if fit and blur is None and _may_be_trailed(fit):
            fit = self.fitter.to_whole_trails(job.frame, fit, job.viewpoint)

        def whole_frame() -> Spots:
            job.spots = job.spots or first_spots(job.frame, blur, match.lens, MOST_SPOTS)
            return job.spots

        tracked_from = earlier if status == "tracking" else None
        if fit and not allow_for_misfit(
            fit, self.search, job.camera, job.viewpoint, whole_frame, tracked_from, suspect=job.after_misfit
        ):
            job.refusal = MISFIT
        elif fit is None or (not match.two_star and _noise_sigma_rad(fit) > _MOST_SIGMA_RAD):
            job.refusal = (
                "too blurred: the stars match, but do not fix the attitude; shorten the exposure, focus, or add a gyro"
            )
        elif status == "acquired" and settings.require_real_sky and is_drawn(fit.solution, settings.max_stars):
            job.refusal = DRAWN
        else:
            return fit
        job.refused_stars = len(match.spots)
        return None


def first_fit(tried: Field, match: Match, deeper: Iterable[Spots], fitted: Fitting) -> Fit | None:
    """Of a camera that no frame has confirmed."""
    whole_lens = partial(_of_whole_lens, tried, cache(partial(next, iter(deeper), None)), fitted)
    return _of_best_aspect(tried, match, whole_lens, whole_lens, _LEAST_STRETCH)


def _of_best_aspect(tried: Field, match: Match, as_given: Fitting, as_new: Fitting, least_change: float) -> Fit | None:
    """Another aspect of the pixels is tried where the match is only a strip, or its fit misses the stars."""
    if better := with_better_aspect(tried, match, least_change, misfits=False):
        return as_new(*better)
    fit = as_given(match, tried.spots, tried.camera)
    if fit and _unexplained_px2(fit) < tried.spots.sigma_px**2:
        return fit
    better = with_better_aspect(tried, match, least_change, misfits=True)
    other = as_new(*better) if better else None
    return other if other and not (fit and _unexplained_px2(fit) < 2 * _unexplained_px2(other)) else fit


def _unexplained_px2(fit: Fit) -> float:
    """An error that the stars share is the clearer sign of a wrong lens, and counts for more."""
    return fit.pose.floor_px2 + 4 * fit.pose.misfit_px2


def _of_whole_lens(
    tried: Field, deeper: Callable[[], Spots | None], fitted: Fitting, match: Match, spots: Spots, given: Camera
) -> Fit | None:
    """A wide lens that was guessed, or proves wrong, is first grown."""
    calibrated = any(given.distortion) and not match.trust.terms
    if calibrated or match.two_star or not is_wide(match.lens):
        return fitted(match, spots, given)
    if not match.trust.terms and (fit := fitted(match, spots, given)) and not fit.pose.lens_terms:
        return fit
    fit = fitted(*widened(tried, match, deeper))
    return fit and with_fewest_terms(fit)


def _may_be_trailed(fit: Fit) -> bool:
    # The pieces of faint trails are found by the deep search, and pass for round but for a stretch that they share.
    pieces = not fit.spots.in_counts and fit.stretch_snr > CLEAR_SNR
    return bool(fit.spots.trail_px or fit.unexplained > ROUND or fit.solution.psf_sigma_px > _SOFT_PX or pieces)


def _noise_sigma_rad(fit: Fit) -> float:
    """Of the whole attitude, without the misfit's part."""
    covariance, per_px2 = fit.solution.covariance_rad2, fit.pose.misfit_rad2_per_px2
    assert covariance is not None and per_px2 is not None
    misfit_rad2 = fit.pose.misfit_px2 and fit.pose.misfit_px2 * per_px2.trace()
    return math.sqrt(max(sum(covariance.diagonal().tolist()) - misfit_rad2, 0))
