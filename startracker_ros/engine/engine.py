"""One camera's tracker, with every control open. The public class and the stream of messages are shells around it.

pixels -> detect -> identify -> verify -> fit -> attitude + covariance -> filter
             ^          ^                   ^                               |
gyro ---> blur path     +---- predicted attitude (tracking) ----------------+
"""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

from numpy.typing import ArrayLike

from ..arrays import Pixels
from ..attitude.fit import Fit
from ..attitude.history import History
from ..camera.model import Camera
from ..centroid.sensor import Sensor
from ..clock import unix_ns
from ..errors import InputError
from ..files.catalogs import load_catalog
from ..identify.lists import spots_of_list
from ..identify.reasons import reason
from ..inertial.aiding import Aiding
from ..inertial.path import GyroPath
from ..kernels.blur import Blur
from ..kernels.values import Viewpoint
from ..settings import Settings
from ..sky.observer import Observer, viewpoint
from ..solution import Solution
from .pipeline import Job, Pipeline

_SEARCH_EVERY_NS = 500_000_000


class Engine:
    def __init__(self, camera: Camera | None, settings: Settings) -> None:
        self.settings = settings
        self.stated_camera = camera
        self.camera = camera  # as the stars corrected it
        self.catalog = load_catalog(settings.catalog)
        self.sensor = Sensor(_picture(settings.dark_frame), _picture(settings.mask))
        self.pipeline = Pipeline(self.catalog, settings)
        self.aiding, self._history = Aiding(settings), History()
        self.last: Fit | None = None  # the latest verified fit
        self._undated = viewpoint(unix_ns(0, settings.epoch), aberration=False)
        self._latest: tuple[Job, Blur | None, Fit] | None = None  # the frame just tracked, if it was solved
        self._searched_ns = -_SEARCH_EVERY_NS

    def prepare(self) -> None:
        """Load or build the index now, rather than at the first frame."""
        self.pipeline.search.method(self.stated_camera)

    def configure(self, settings: Settings) -> None:
        """Take new settings. Nothing changes if they are refused."""
        pipeline = Pipeline(self.catalog, settings)
        if self.stated_camera:
            pipeline.search.method(self.stated_camera)
        self.settings, self.pipeline, self.aiding = settings, pipeline, self.aiding.reconfigured(settings)

    def use_camera(self, camera: Camera | None) -> None:
        """What the stars taught of the lens is kept for as long as the stated camera stays."""
        if camera != self.stated_camera:
            self.stated_camera = self.camera = camera
            self.last = None

    def reset(self) -> None:
        """Forget the attitude, the gyro's samples and its bias. The lens and the hot pixels stay learned."""
        self.aiding, self._history, self.last = Aiding(self.settings), History(), None
        self.sensor.hot.restart_clock()

    def viewpoint(self, stamp_ns: int | None, observer: Observer | None = None) -> Viewpoint:
        return self._undated if stamp_ns is None else viewpoint(unix_ns(stamp_ns, self.settings.epoch), observer)

    def solve(self, image: ArrayLike, stamp_ns: int | None) -> Solution:
        """One image with no prior. No state changes."""
        start = perf_counter()
        frame = self.sensor.frame(image, learned=False)
        job = Job(frame, _checked(self.stated_camera, frame.width, frame.height), self.viewpoint(stamp_ns))
        return self._finish(self.pipeline.acquire(job, None), job, start)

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
        zero_point, tried = None if magnitudes is None else 0.0, []
        for field, match in self.pipeline.search.attempts(
            [spots], size, _checked(camera, *size), view, zero_point=zero_point
        ):
            if match and (fit := self.pipeline.fitter.to_spots(match, spots, field.camera, view, "acquired")):
                stars = replace(fit.solution.stars, index=order[fit.solution.stars.index])
                return replace(fit.solution, stars=stars, time_ms=(perf_counter() - start) * 1e3)
            tried.append(field)
        return Solution("lost", reason(tried, self.settings.method), time_ms=(perf_counter() - start) * 1e3)

    def track(self, image: ArrayLike, stamp_ns: int, observer: Observer | None = None) -> Solution:
        """The next frame of a sequence."""
        start, frame = perf_counter(), self.sensor.frame(image, learned=True)
        if (
            self.camera
            and not self.stated_camera
            and (self.camera.width, self.camera.height) != (frame.width, frame.height)
        ):
            self.camera = self.last = None
        job = Job(frame, _checked(self.camera, frame.width, frame.height), self.viewpoint(stamp_ns, observer))
        # Through an outage, search deeply only now and then, so that a node keeps up.
        job.hopeful = not 0 <= stamp_ns - self._searched_ns < _SEARCH_EVERY_NS
        path = self.aiding.blur_path(stamp_ns) if self.settings.centroiding != "plain" else None
        blur = Blur(path.blur) if path else None
        if blur and job.camera and blur.sweep_rad * job.camera.fy > max(frame.width, frame.height) / 2:
            path = blur = None  # no star would show; more likely the gyro is wrong
        fit = self._fit(job, stamp_ns, path, blur)
        if fit is None:
            self._latest, self._searched_ns = None, stamp_ns if job.hopeful else self._searched_ns
            self.aiding.update(stamp_ns, None, None)
            return self._finish(None, job, start)

        solution = fit.solution
        assert solution.covariance_rad2 is not None
        if path and solution.aided:
            solution.covariance_rad2 += path.covariance_rad2
            solution.covariance_rad2[2, 2] += path.roll_rad2(fit.given)
        self.aiding.update(stamp_ns, solution, path if solution.aided else None)
        self._history.add(stamp_ns, solution)
        if not solution.aided:
            solution.covariance_rad2 += self._history.shake_rad2(fit.spots.stretch_px2 / fit.given.fy**2)
        self.sensor.learn(frame, solution, stamp_ns)
        self._latest, self._searched_ns = (job, blur if solution.aided else None, fit), -_SEARCH_EVERY_NS
        if not (fit.match.two_star and self.last):
            self.last, self.camera = fit, solution.camera
        return self._finish(fit, job, start)

    def refit(self, stamp_ns: int, observer: Observer) -> Solution | None:
        """The frame just tracked, as another observer would solve it. No state changes."""
        if not self._latest:
            return None
        job, blur, fit = self._latest
        view = self.viewpoint(stamp_ns, observer)
        again = self.pipeline.fitter.to_pixels(
            job.frame, blur, fit.match, fit.spots, fit.given, view, fit.solution.status, fit
        )
        return again.solution if again else None

    def _fit(self, job: Job, stamp_ns: int, path: GyroPath | None, blur: Blur | None) -> Fit | None:
        """Follow, else acquire; doubt the gyro until it has earned trust; make do with two stars last."""
        pipeline, aiding, last = self.pipeline, self.aiding, self.last
        prior = (aiding.predict(stamp_ns) or self._history.predict(stamp_ns)) if self.settings.tracking else None
        fit = pipeline.follow(job, blur, *prior, last) if prior and last else None
        fit = fit or pipeline.acquire(job, blur, last)
        if path and blur and fit and not aiding.confirms(stamp_ns, fit.solution, path):
            return pipeline.doubting_gyro(job, blur, fit, last)
        if blur and not fit and (job.camera is None or blur.sweep_rad * job.camera.fy > 2):
            fit = pipeline.acquire(job, None, last)
        if prior and last and not fit:
            fit = pipeline.hold_with_two_stars(job, blur, *prior, last)
        return fit

    def _finish(self, fit: Fit | None, job: Job, start: float) -> Solution:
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


def _picture(file: str) -> Pixels | None:
    if not file:
        return None
    from ..pictures.images import read_image  # Pillow is slow to import

    return read_image(file).pixels
