"""One camera and its sky: single frames, and what a sequence of them teaches of the lens and the sensor."""

from __future__ import annotations

import copy
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

from numpy.typing import ArrayLike

from ..camera.model import Camera, lens_of, with_lens
from ..kernels.terms import moved, step_between
from ..kernels.values import FOCAL_TERMS, Match, Psf, Trust, Viewpoint
from ..sky.catalog import Catalog
from ..sky.observer import Observer, viewpoint
from ..solution import Solution
from ..support.arrays import Pixels
from ..support.clock import unix_ns
from ..support.errors import InputError
from ..tracking.settings import Settings
from ..vision.calibration.optics import Optics
from ..vision.calibration.response import Response
from ..vision.calibration.sequence import LensMemory
from ..vision.centroid.detect import Spots
from ..vision.centroid.sensor import Sensor
from ..vision.fit.fit import Fit
from ..vision.fit.misfit import MISFIT, allow_for_misfit
from ..vision.identify.lists import spots_of_list
from ..vision.identify.reasons import reason
from .pipeline import Job, Pipeline, first_fit

_WORSE_SHAPES, _WELL_SHAPED = 3.0, 0.03  # a factor on the light that the PSF leaves unexplained, and a share of it
_ZOOMED = 0.03  # of the focal length: more than heat, or a better model of the same lens, changes it
_NOTED_MISFIT_PX = 1.0
_LENS_STARS = 20  # that one frame needs to say anything of the lens


class Resources(NamedTuple):
    """The contents of the files that the settings name."""

    catalog: Catalog
    dark_frame: Pixels | None = None
    mask: Pixels | None = None


class Solver:
    def __init__(self, camera: Camera | None, settings: Settings, resources: Resources) -> None:
        self.settings = settings
        self.stated_camera = camera
        self.camera = camera  # as the stars corrected it
        self.catalog = resources.catalog
        self.sensor = Sensor(resources.dark_frame, resources.mask, settings.gamma or 1)
        self.pipeline = Pipeline(self.catalog, settings)
        self.last: Fit | None = None  # the sequence's latest verified fit
        self._last_job: Job | None = None
        self._lens: LensMemory | None = None
        self._first_camera: Camera | None = None  # as the sequence's first solved frame showed it
        self._optics, self._response = Optics(), Response()
        self._undated = viewpoint(unix_ns(0, settings.epoch), aberration=False)

    def prepare(self) -> None:
        """Load or build the index now, rather than at the first frame."""
        self.pipeline.search.method(self.stated_camera)

    def configure(self, settings: Settings) -> None:
        """Take new settings. Nothing changes if they are refused."""
        pipeline = Pipeline(self.catalog, settings)
        if self.stated_camera:
            pipeline.search.method(self.stated_camera)
        self.settings, self.pipeline = settings, pipeline

    def use_camera(self, camera: Camera | None) -> None:
        """What the stars taught of the lens is kept for as long as the stated camera stays."""
        if camera != self.stated_camera:
            self.stated_camera = camera
            self.forget_lens()

    def forget_lens(self) -> None:
        self.camera = self.stated_camera
        self._forget()

    def reset(self) -> None:
        self.last = None
        self.sensor.hot.restart_clock()

    def learned(self) -> Solver:
        """A copy that keeps the lens as it is now. What it knows of the PSF and the sensor goes on improving."""
        other = copy.copy(self)
        other._lens = copy.copy(self._lens)
        return other

    def resume(self, learned: Solver) -> None:
        """Take up what another pass over the same frames has learned."""
        self.camera, self.last, self.sensor = learned.camera, learned.last, learned.sensor
        self._lens, self._optics, self._response = learned._lens, learned._optics, learned._response
        self._last_job, self._first_camera = learned._last_job, learned._first_camera
        self.sensor.hot.restart_clock()

    def viewpoint(self, stamp_ns: int | None, observer: Observer | None = None) -> Viewpoint:
        return self._undated if stamp_ns is None else viewpoint(unix_ns(stamp_ns, self.settings.epoch), observer)

    def solve(self, image: ArrayLike, stamp_ns: int | None) -> Solution:
        """One image with no prior. No state changes."""
        start = perf_counter()
        for frame in self.sensor.stills(image):
            job = Job(frame, _checked(self.stated_camera, frame.width, frame.height), self.viewpoint(stamp_ns))
            if fit := self.pipeline.acquire(job, None):
                break
        return self.finish(fit, job, start)

    def solve_stars(
        self,
        xy: ArrayLike,
        flux: ArrayLike | None,
        magnitudes: ArrayLike | None,
        size: tuple[int, int] | None,
        stamp_ns: int | None,
    ) -> Solution:
        start, view, camera = perf_counter(), self.viewpoint(stamp_ns), self.stated_camera
        size = size or ((camera.width, camera.height) if camera else None)
        if not size:
            raise InputError("a star list does not say how large its image is; give the size")
        spots, order = spots_of_list(xy, flux, magnitudes, size)
        zero_point, tried, refusals = None if magnitudes is None else 0.0, [], []

        def fitted(match: Match, named: Spots, given: Camera) -> Fit | None:
            fit = self.pipeline.fitter.to_spots(match, named, given, view, "acquired")
            if fit and not allow_for_misfit(fit, self.pipeline.search, camera, view, lambda: spots):
                refusals.append(MISFIT)
                return None
            return fit

        for field, match in self.pipeline.search.attempts(
            [spots], size, _checked(camera, *size), view, zero_point=zero_point
        ):
            if match and (fit := first_fit(field, match, (), fitted)):
                stars = replace(fit.solution.stars, index=order[fit.solution.stars.index])
                return replace(fit.solution, stars=stars, time_ms=(perf_counter() - start) * 1e3)
            if refusals:
                break
            tried.append(field)
        return Solution(
            "lost", MISFIT if refusals else reason(tried, self.settings.method), time_ms=(perf_counter() - start) * 1e3
        )

    def next_job(self, image: ArrayLike, stamp_ns: int, observer: Observer | None) -> Job:
        """A frame of the sequence, with all that the earlier ones taught."""
        frame, camera = self.sensor.frame(image, learned=True), self.camera
        if camera and not self.stated_camera and (camera.width, camera.height) != (frame.width, frame.height):
            self.camera = None
            self._forget()
        # One frame of a sequence may be sheared by its motion, so further terms need the evidence of many.
        trust = self._lens.trust if self._lens else Trust(most_terms=FOCAL_TERMS)
        camera = _checked(self.camera, frame.width, frame.height)
        return Job(frame, camera, self.viewpoint(stamp_ns, observer), trust=trust)

    def learn(self, job: Job, fit: Fit, stamp_ns: int) -> None:
        """From the fit that a frame of the sequence ended with."""
        self.sensor.learn(job.frame, fit.solution, stamp_ns)
        if fit.match.two_star and self.last:
            return
        lens, mirrored = self._lens, fit.solution.mirrored
        if lens is None or (lens.camera, lens.mirrored) != (fit.given, mirrored):
            assert fit.solution.camera
            guessed_terms = fit.match.trust.terms
            self._optics = Optics()
            lens = self._lens = LensMemory(fit.solution.camera if guessed_terms else fit.given, mirrored, guessed_terms)
        lens.learn(fit, stamp_ns)
        psf = self._next_psf(job, fit, lens)
        self.last, self.camera = fit if psf is fit.psf else replace(fit, psf=psf), lens.camera
        self._last_job, self._first_camera = job, self._first_camera or lens.camera

    def camera_to_save(self) -> Camera | None:
        """The lens as a Gaussian PSF sees it, which is how the next start, `solve` and other software measure stars.

        A learned PSF puts a comet at its centre of light, further out than its core, and the lens follows that.
        """
        camera, last, job = self.camera, self.last, self._last_job
        if not (camera and last and job and last.psf and last.psf.rays is not None and self.settings.fit_lens):
            return camera
        match = last.match._replace(trust=Trust(FOCAL_TERMS, None, FOCAL_TERMS))
        learned, plain = (
            self.pipeline.fitter.to_pixels(job.frame, last.blur, match, last.spots, camera, job.viewpoint, "", earlier)
            for earlier in (last, None)
        )
        if not (learned and plain and len(plain.pose.stars.rows) >= _LENS_STARS):
            return camera
        step = step_between(learned.pose.lens, plain.pose.lens)[:FOCAL_TERMS]
        return with_lens(camera, moved(lens_of(camera), step))

    @property
    def note(self) -> str:
        """What the diagnostics should say of the lens; empty while it is as it was and explains the frames."""
        first, camera, notes = self._first_camera, self.camera, []
        if first and camera and abs(camera.fx / first.fx - 1) > _ZOOMED:
            notes.append(
                f"the lens was zoomed or changed: its field of view went from {first.fov_deg:.3g} "
                f"to {camera.fov_deg:.3g} degrees"
            )
        if self.last and (misfit_px := self.last.pose.misfit_px2**0.5) > _NOTED_MISFIT_PX:
            notes.append(f"the stars miss the lens model by {misfit_px:.1f} px, which widens the sigma; calibrate it")
        return "; ".join(notes)

    def _next_psf(self, job: Job, fit: Fit, lens: LensMemory) -> Psf | None:
        """The one that the next frame starts from, after this one has taught its gamma and its shape."""
        if fit.psf is None:
            return self._optics.psf
        plain, gamma = Psf(fit.solution.psf_sigma_px), self.sensor.gamma

        def refitted(other: float) -> Solution | None:
            frame, given = self.sensor.with_gamma(job.frame.image, job.frame.ignored, other), fit.given
            again = self.pipeline.fitter.to_pixels(frame, fit.blur, fit.match, fit.spots, given, job.viewpoint, "")
            # Patchy cloud may give the fluxes of another gamma, but not the stars' shapes.
            is_no_worse = again and again.unexplained < max(_WORSE_SHAPES * fit.unexplained, _WELL_SHAPED)
            return again.solution if again and is_no_worse else None

        if not self.settings.gamma and job.frame.image.dtype.kind == "u":
            self.sensor.gamma = self._response.better_gamma(gamma, fit.solution, refitted)
        if self.sensor.gamma != gamma:
            self._optics = Optics()
            return plain
        before = self._optics.psf
        self._optics.learn(job.frame, fit)
        learned = self._optics.psf
        if learned is None:
            return fit.psf if fit.psf.rays is None else plain
        if before is None:
            if self.settings.fit_lens:
                lens.restart()
        elif fit.psf.rays is not None:
            return fit.psf if learned is before else learned._replace(counts_per_electron=fit.psf.counts_per_electron)
        return learned

    def _forget(self) -> None:
        self.last = self._lens = self._first_camera = None
        self._optics = Optics()

    def finish(self, fit: Fit | None, job: Job, start: float) -> Solution:
        if fit:
            solution = fit.solution
        else:
            solution = Solution("lost", job.refusal or reason(job.tried, self.settings.method, job.frame.image))
        solution.time_ms = (perf_counter() - start) * 1e3
        return solution


def _checked(camera: Camera | None, width: int, height: int) -> Camera | None:
    if camera and (camera.width, camera.height) != (width, height):
        raise InputError(
            f"the image is {width}x{height} but the camera is {camera.width}x{camera.height}; give a camera of its size"
        )
    return camera
