"""One camera's tracker, with every control open. The public class and the stream of messages are shells around it.

pixels -> detect -> identify -> verify -> fit -> attitude + covariance -> filter
             ^          ^                   ^                               |
gyro ---> blur path     +---- predicted attitude (tracking) ----------------+
"""

from __future__ import annotations

from time import perf_counter

from numpy.typing import ArrayLike

from ..attitude.fit import Fit
from ..attitude.history import History
from ..camera.model import Camera
from ..inertial.aiding import Aiding
from ..inertial.path import GyroPath
from ..kernels.blur import Blur
from ..settings import Settings
from ..sky.observer import Observer
from ..solution import Solution
from .doubt import doubting_gyro
from .pipeline import Job
from .solver import Solver

_SEARCH_EVERY_NS = 500_000_000


class Engine:
    def __init__(self, camera: Camera | None, settings: Settings) -> None:
        self.settings, self.solver = settings, Solver(camera, settings)
        self.aiding, self._history = Aiding(settings), History()
        self._latest: tuple[Job, Blur | None, Fit] | None = None  # the frame just tracked, if it was solved
        self._searched_ns = -_SEARCH_EVERY_NS

    def configure(self, settings: Settings) -> None:
        """Take new settings. Nothing changes if they are refused."""
        self.solver.configure(settings)
        self.settings, self.aiding = settings, self.aiding.reconfigured(settings)

    def reset(self) -> None:
        """Forget the attitude, the gyro's samples and its bias. The lens and the hot pixels stay learned."""
        self.aiding, self._history = Aiding(self.settings), History()
        self.solver.reset()

    def track(self, image: ArrayLike, stamp_ns: int, observer: Observer | None = None) -> Solution:
        """The next frame of a sequence."""
        start, job = perf_counter(), self.solver.next_job(image, stamp_ns, observer)
        frame = job.frame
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
            return self.solver.finish(None, job, start)

        solution = fit.solution
        assert solution.covariance_rad2 is not None
        if path and solution.aided:
            solution.covariance_rad2 += path.covariance_rad2
            solution.covariance_rad2[2, 2] += path.roll_rad2(fit.given)
        self.aiding.update(stamp_ns, solution, path if solution.aided else None)
        self._history.add(stamp_ns, solution)
        if not solution.aided:
            solution.covariance_rad2 += self._history.shake_rad2(fit.spots.stretch_px2 / fit.given.fy**2)
        self.solver.learn(job, fit, stamp_ns)
        self._latest, self._searched_ns = (job, blur if solution.aided else None, fit), -_SEARCH_EVERY_NS
        return self.solver.finish(fit, job, start)

    def refit(self, stamp_ns: int, observer: Observer) -> Solution | None:
        """The frame just tracked, as another observer would solve it. No state changes."""
        if not self._latest:
            return None
        job, blur, fit = self._latest
        view = self.solver.viewpoint(stamp_ns, observer)
        again = self.solver.pipeline.fitter.to_pixels(
            job.frame, blur, fit.match, fit.spots, fit.given, view, fit.solution.status, fit
        )
        return again.solution if again else None

    def _fit(self, job: Job, stamp_ns: int, path: GyroPath | None, blur: Blur | None) -> Fit | None:
        """Follow, else acquire; doubt the gyro until it has earned trust; make do with two stars last."""
        pipeline, aiding, last = self.solver.pipeline, self.aiding, self.solver.last
        prior = (aiding.predict(stamp_ns) or self._history.predict(stamp_ns)) if self.settings.tracking else None
        fit = pipeline.follow(job, blur, *prior, last) if prior and last else None
        fit = fit or pipeline.acquire(job, blur, last)
        if path and blur and fit and not aiding.confirms(stamp_ns, fit.solution, path):
            return doubting_gyro(pipeline, job, blur, fit, last)
        if blur and not fit and (job.camera is None or blur.sweep_rad * job.camera.fy > 2):
            fit = pipeline.acquire(job, None, last)
        if prior and last and not fit:
            fit = pipeline.hold_with_two_stars(job, blur, *prior, last)
        return fit
