"""The star tracker.

pixels -> detect -> identify -> verify -> fit -> attitude + covariance -> filter
             ^          ^                   ^                               |
gyro ---> blur path     +---- predicted attitude (tracking) ----------------+
"""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

from numpy.typing import ArrayLike

from .arrays import Floats
from .attitude.fit import Fit
from .attitude.history import History
from .camera.model import Camera
from .centroid.sensor import Sensor
from .clock import unix_ns
from .errors import InputError
from .identify.lists import spots_of_list
from .identify.reasons import reason
from .inertial.aiding import Aiding
from .inertial.types import BlurPath
from .kernels.blur import Blur
from .pipeline import Job, Pipeline
from .settings import Settings
from .sky.catalog import Catalog, load_catalog
from .sky.observer import Observer, viewpoint
from .solution import Solution

_SEARCH_EVERY_NS = 500_000_000


class StarTracker:
    """Attitude from star images. With no camera it finds the field of view itself. One thread at a time may use it."""

    def __init__(self, camera: Camera | None = None, settings: Settings | None = None) -> None:
        self._given = self._camera = camera
        self._settings = settings = settings or Settings()
        self._catalog: Catalog = load_catalog(settings.catalog)
        self._sensor = Sensor(settings.dark_frame, settings.mask)
        self._pipeline = Pipeline(self._catalog, settings)
        self._prepare(camera)
        self._undated = viewpoint(unix_ns(0, settings.epoch), aberration=False)
        self._aiding, self._history = Aiding(settings), History()
        self._last: Fit | None = None
        self._latest: tuple[Job, Blur | None, Fit] | None = None  # the frame just tracked, if it was solved
        self._searched_ns = -_SEARCH_EVERY_NS

    def solve(self, image: ArrayLike, stamp_ns: int | None = None) -> Solution:
        """Solve one image with no prior, and keep no state. Without a stamp, aberration (20") is left out."""
        start = perf_counter()
        frame = self._sensor.frame(image, learned=False)
        job = Job(frame, _checked(self._given, frame.width, frame.height), self._viewpoint(stamp_ns))
        return self._finish(self._pipeline.acquire(job, None), job, start)

    def solve_stars(
        self,
        xy: ArrayLike,
        *,
        flux: ArrayLike | None = None,
        magnitudes: ArrayLike | None = None,
        size: tuple[int, int] | None = None,
        stamp_ns: int | None = None,
    ) -> Solution:
        """The same for a list of star positions. `size` is (width, height), and needed only without a camera."""
        start, view, camera = perf_counter(), self._viewpoint(stamp_ns), self._given
        size = size or ((camera.width, camera.height) if camera else None)
        if not size:
            raise InputError("a star list does not say how large its image is; give the size")
        spots, order = spots_of_list(xy, flux, magnitudes, size)
        zero_point, tried = None if magnitudes is None else 0.0, []
        for field, match in self._pipeline.search.attempts(
            [spots], size, _checked(camera, *size), view, zero_point=zero_point
        ):
            if fit := match and self._pipeline.fitter.to_spots(match, spots, field.camera, view, "acquired"):
                stars = replace(fit.solution.stars, index=order[fit.solution.stars.index])
                return replace(fit.solution, stars=stars, time_ms=(perf_counter() - start) * 1e3)
            tried.append(field)
        return Solution("lost", reason(tried, self._settings.method), time_ms=(perf_counter() - start) * 1e3)

    def add_gyro(self, stamp_ns: int, rate_rad_s: ArrayLike, variance_rad2_s2: float = 0.0) -> None:
        """Store a gyro sample, in the IMU's axes. `track` wants them to reach 20 ms past the end of the exposure."""
        self._aiding.add(int(stamp_ns), rate_rad_s, variance_rad2_s2)

    def track(self, image: ArrayLike, stamp_ns: int) -> Solution:
        """Solve the next frame of a sequence, helped by the frames and the gyro samples so far."""
        return self._track(image, int(stamp_ns), None)

    def reset(self) -> None:
        """Forget the attitude, the gyro's samples and its bias. The lens and the hot pixels stay learned."""
        self._aiding, self._history, self._last = Aiding(self._settings), History(), None
        self._sensor.hot.restart_clock()

    def _prepare(self, camera: Camera | None) -> None:
        """Load or build the index now, rather than at the first frame."""
        self._pipeline.search.method(camera)

    def _track(self, image: ArrayLike, stamp_ns: int, observer: Observer | None) -> Solution:
        start, frame = perf_counter(), self._sensor.frame(image, learned=True)
        if (
            self._camera
            and not self._given
            and (self._camera.width, self._camera.height) != (frame.width, frame.height)
        ):
            self._camera = self._last = None
        job = Job(frame, _checked(self._camera, frame.width, frame.height), self._viewpoint(stamp_ns, observer))
        # Through an outage, search deeply only now and then, so that a node keeps up.
        job.hopeful = not 0 <= stamp_ns - self._searched_ns < _SEARCH_EVERY_NS
        path = self._aiding.blur_path(stamp_ns) if self._settings.centroiding != "plain" else None
        blur = Blur(path) if path else None
        if blur and job.camera and blur.sweep_rad * job.camera.fy > max(frame.width, frame.height) / 2:
            path = blur = None  # no star would show; more likely the gyro is wrong
        fit = self._fit(job, stamp_ns, path, blur)
        if fit is None:
            self._latest, self._searched_ns = None, stamp_ns if job.hopeful else self._searched_ns
            self._aiding.update(stamp_ns, None, None)
            return self._finish(None, job, start)

        solution = fit.solution
        assert solution.covariance_rad2 is not None
        if path and solution.aided:
            solution.covariance_rad2 += path.covariance_rad2
            solution.covariance_rad2[2, 2] += path.roll_rad2(fit.given)
        self._aiding.update(stamp_ns, solution, path if solution.aided else None)
        self._history.add(stamp_ns, solution)
        if not solution.aided:
            solution.covariance_rad2 += self._history.shake_rad2(fit.spots.stretch_px2 / fit.given.fy**2)
        self._sensor.learn(frame, solution, stamp_ns)
        self._latest, self._searched_ns = (job, blur if solution.aided else None, fit), -_SEARCH_EVERY_NS
        if not (fit.match.two_star and self._last):
            self._last, self._camera = fit, solution.camera
        return self._finish(fit, job, start)

    def _fit(self, job: Job, stamp_ns: int, path: BlurPath | None, blur: Blur | None) -> Fit | None:
        """Follow, else acquire; doubt the gyro until it has earned trust; make do with two stars last."""
        pipeline, aiding, last = self._pipeline, self._aiding, self._last
        prior = (aiding.predict(stamp_ns) or self._history.predict(stamp_ns)) if self._settings.tracking else None
        fit = pipeline.follow(job, blur, *prior, last) if prior and last else None
        fit = fit or pipeline.acquire(job, blur, last)
        if path and blur and fit and not aiding.confirms(stamp_ns, fit.solution, path):
            return pipeline.doubting_gyro(job, blur, fit, last)
        if blur and not fit and (job.camera is None or blur.sweep_rad * job.camera.fy > 2):
            fit = pipeline.acquire(job, None, last)
        if prior and last and not fit:
            fit = pipeline.hold_with_two_stars(job, blur, *prior, last)
        return fit

    def _viewpoint(self, stamp_ns: int | None, observer: Observer | None = None) -> Floats:
        return self._undated if stamp_ns is None else viewpoint(unix_ns(stamp_ns, self._settings.epoch), observer)

    def _finish(self, fit: Fit | None, job: Job, start: float) -> Solution:
        if fit:
            solution = fit.solution
        else:
            solution = Solution("lost", job.refusal or reason(job.tried, self._settings.method, job.frame.image))
        solution.time_ms = (perf_counter() - start) * 1e3
        return solution


def _checked(camera: Camera | None, width: int, height: int) -> Camera | None:
    if camera and (camera.width, camera.height) != (width, height):
        raise InputError(
            f"the image is {width}x{height} but the camera is {camera.width}x{camera.height}; give a camera of its size"
        )
    return camera
