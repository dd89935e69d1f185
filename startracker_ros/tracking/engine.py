"""One camera's tracker, with every control open. The public class and the stream of messages are shells around it.

pixels -> detect -> identify -> verify -> fit -> attitude + covariance
             ^          ^                  ^  |
             |      prediction             |  v
gyro ---> blur path <-------------------- the estimator of the attitude and the sensor model
"""

from __future__ import annotations

from time import perf_counter
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ..camera.model import Camera
from ..estimation import variables as v
from ..estimation.aiding import Aiding
from ..estimation.estimator import Plan
from ..estimation.kalman import Measurement
from ..kernels.blur import Blur
from ..kernels.geometry import matrix_of_rotvec
from ..sky.observer import Observer
from ..solution import Solution
from ..support.arrays import Floats, Pixels
from ..tracking.settings import Settings
from ..vision.fit.fit import Fit
from .aided import Aided, Photometer, complete, converged, misses_the_trails
from .pipeline import ROUND, Job
from .search_budget import Pace
from .solver import Resources, Solver
from .unaided import Unaided

if TYPE_CHECKING:
    from .faint import Dim

_LIKELY_FOV_RAD = 0.35
_BLURRED_PX = 2.0  # along a shorter path, a search finds what it would without one
_VAGUE_PX = 3.0  # a path whose length is in more doubt is a worse start than the stars' own trails

Prediction = tuple[Floats, float]  # camera to ICRS, and a bound on the shift of any star in radians


def _new_dim(solver: Solver) -> Dim:
    from .faint import Dim  # it needs OpenCV, which takes a tenth of a second to import

    return Dim(solver)


class Engine:
    def __init__(self, camera: Camera | None, settings: Settings, resources: Resources) -> None:
        self.settings, self.solver, self.aiding = settings, Solver(camera, settings, resources), Aiding(settings)
        self._unaided, self._photometer = Unaided(), Photometer()
        self._latest: tuple[Job, Blur | None, Fit] | None = None  # the frame just tracked, if it was solved
        self._pace, self._solved_ns = Pace(), 0
        self._dim: Dim | None = None  # until a frame fails
        self._faint: tuple[Job, Solution] | None = None  # the frame just tracked, if it was followed below the noise

    def configure(self, settings: Settings) -> None:
        """Take new settings. Nothing changes if they are refused."""
        self.solver.configure(settings)
        if settings.exposure_time != self.settings.exposure_time:
            self._photometer = Photometer()
        aiding = self.aiding.reconfigured(settings)
        if aiding is not self.aiding or not (settings.tracking and settings.stacking):
            self._dim = None
        self.settings, self.aiding = settings, aiding

    def reset(self) -> None:
        """Forget the attitude, the gyro's samples and its bias. The calibration and the hot pixels stay learned."""
        self._unaided, self._photometer, self._dim, self._latest = Unaided(), Photometer(), None, None
        self._pace = Pace()
        self.aiding.reset()
        self.solver.reset()

    def state_exposure(self, exposure_s: float) -> None:
        """The next frame's, from a driver that knows it."""
        if exposure_s != self.aiding.estimator.prior.exposure_s:
            self._photometer = Photometer()  # the change of brightness is accounted for
            self.aiding.state_exposure(exposure_s)

    def track(
        self, image: ArrayLike, stamp_ns: int, observer: Observer | None = None, hint: Prediction | None = None
    ) -> Solution:
        """The next frame of a sequence. A `hint` from elsewhere is used if the engine has no better prediction."""
        start, job = perf_counter(), self.solver.next_job(image, stamp_ns, observer)
        self._pace.allow(job, stamp_ns)
        plan = self.aiding.begin(stamp_ns)
        before, self._latest, self._faint = self._latest, None, None
        if self._dim and self._dim.stated_camera != self.solver.stated_camera:
            self._dim = before = None
        if self._dim and not before:
            self._dim.hide_warm_pixels(job)
        leads = self._dim is not None and self._dim.leads
        if leads and self._follow_faint(job, stamp_ns, plan):
            return self._end_faint(stamp_ns, start)
        prior = self._prediction(stamp_ns, plan, hint) if self.settings.tracking else None
        found = self._find(job, plan, prior)
        if found is None:
            self._pace.failed(job, stamp_ns)
            if not (self.settings.tracking and self.settings.stacking):
                self.aiding.end(None, None, None)
                return self.solver.finish(None, job, start)
            dim = self._dim = self._dim or _new_dim(self.solver)
            if before and plan:
                dim.take_over(before[2], self._solved_ns)
            if not leads and self._follow_faint(job, stamp_ns, plan):
                return self._end_faint(stamp_ns, start)
            dim.gather(job, stamp_ns, self.aiding, plan)
            return self.solver.finish(None, job, start)
        if self._dim:
            self._dim.rest()
        if isinstance(found, Aided):
            self._latest = job, found.blur, self._end_aided(stamp_ns, found)
        else:
            self._latest = job, None, self._end_unaided(stamp_ns, job, plan, found)
        self._solved_ns = stamp_ns
        self._pace.solved()
        self.solver.learn(job, self._latest[2], stamp_ns)
        return self.solver.finish(self._latest[2], job, start)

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

    def own_attitude(self, solution: Solution) -> tuple[Floats | None, Floats | None]:
        """And its covariance, from the latest frame alone. A faint solution itself rests on earlier frames too."""
        pose = self._dim.own_pose if self._dim and self._faint and self._faint[1] is solution else None
        if pose:
            return pose.matrix_camera_to_icrs, pose.covariance_rad2
        return solution.matrix_camera_to_icrs, solution.covariance_rad2

    def stack_picture(self, solution: Solution) -> Pixels | None:
        """For the latest solution, if it is a faint one. The stack is of the frames for which this was called."""
        return self._dim.picture(*self._faint) if self._dim and self._faint and self._faint[1] is solution else None

    def _follow_faint(self, job: Job, stamp_ns: int, plan: Plan | None) -> bool:
        solution = self._dim.follow(job, stamp_ns, self.aiding, plan) if self._dim else None
        self._faint = (job, solution) if solution else None
        return solution is not None

    def _end_faint(self, stamp_ns: int, start: float) -> Solution:
        assert self._faint
        job, solution = self._faint
        self.solver.sensor.learn(job.frame, solution, stamp_ns)
        solution.time_ms = (perf_counter() - start) * 1e3
        return solution

    def _prediction(self, stamp_ns: int, plan: Plan | None, hint: Prediction | None) -> Prediction | None:
        own = self.aiding.predict(plan)
        if own and hint:
            return min(own, hint, key=lambda prediction: prediction[1])
        return own or hint or self._unaided.predict(stamp_ns)

    def _find(self, job: Job, plan: Plan | None, prior: Prediction | None) -> Aided | Fit | None:
        """Along the gyro's path if that is believed, else without it; make do with two stars last."""
        pipeline, last, estimator = self.solver.pipeline, self.solver.last, self.aiding.estimator
        blur = Blur(plan.path.blur) if plan and not estimator.aside and self.settings.centroiding != "plain" else None
        focal_px = job.camera.fy if job.camera else job.frame.width / _LIKELY_FOV_RAD
        path_px, extent_px = (blur.sweep_rad * focal_px, plan.path.extent_rad * focal_px) if plan and blur else (0, 0)
        if job.camera and path_px > max(job.frame.width, job.frame.height) / 2:
            blur = None  # no star would show; more likely the gyro is wrong
        vague = not estimator.prior.exposure_s and extent_px * estimator.belief.sigma(v.LOG_EXPOSURE) > _VAGUE_PX
        if plain := self._look(job, None, prior) if vague or not blur else None:
            return plain
        fit = self._look(job, blur, prior) if blur else None
        if (
            not fit
            and blur
            and not vague
            and (path_px > _BLURRED_PX or not job.camera)
            and (plain := pipeline.acquire(job, None, last))
        ):
            return plain
        if not fit and prior and last:
            fit = pipeline.hold_with_two_stars(job, blur, *prior, last)
        if not (fit and plan and blur):
            return fit
        return self._checked(job, plan, fit, blur)

    def _look(self, job: Job, blur: Blur | None, prior: Prediction | None) -> Fit | None:
        pipeline, last = self.solver.pipeline, self.solver.last
        fit = pipeline.follow(job, blur, *prior, last) if prior and last else None
        return fit or pipeline.acquire(job, blur, last)

    def _checked(self, job: Job, plan: Plan, fit: Fit, blur: Blur) -> Aided | Fit | None:
        """Where the gyro has no record to vouch for its path, or the stars look wrong, the pixels decide."""
        pipeline, last, estimator = self.solver.pipeline, self.solver.last, self.aiding.estimator
        few, confirmed = fit.match.two_star, estimator.confirmed
        if not (few or confirmed) and misses_the_trails(job, fit, blur):
            return pipeline.acquire(job, None, last)
        aided = converged(pipeline, estimator, self._photometer, job, plan, fit, blur)
        fit, missed = aided.fit, aided.verdict.foretold is False
        usual = max(ROUND, 2 * last.unexplained if last and confirmed else 0)
        if few or not (missed or fit.unexplained > usual):
            return aided
        if misses_the_trails(job, fit, aided.blur):
            return pipeline.acquire(job, None, last)
        disowned = missed and not confirmed
        plain = pipeline.acquire(job, None, last) if disowned or fit.unexplained > usual else None
        return plain if plain and (disowned or plain.unexplained < fit.unexplained / 2) else aided

    def _end_aided(self, stamp_ns: int, aided: Aided) -> Fit:
        fit, verdict = aided.fit, aided.verdict
        complete(self.aiding.estimator, aided)
        mean = fit.pose.matrix_camera_to_icrs @ matrix_of_rotvec(verdict.plan.path.mean_rotvec)
        self._photometer.remember(fit, bool(self._photometer.step(fit)))
        self._unaided.add(stamp_ns, mean)
        self.aiding.end(verdict, mean, fit.pose.covariance_rad2.diagonal())
        return fit

    def _end_unaided(self, stamp_ns: int, job: Job, plan: Plan | None, fit: Fit) -> Fit:
        estimator, verdict = self.aiding.estimator, None
        reported_rad2 = float(plan.path.wiggle_rad2.mean()) if plan else 0.0
        exposure = self._unaided.complete(
            stamp_ns, job.frame, fit, self.aiding.model, self.settings.stamp_at, reported_rad2
        )
        for look in exposure.looks:
            estimator.observe(look.variable, look.value, look.sigma, look.least_sigma)
        if plan:
            measurement = Measurement.of_mean(
                plan.model, plan.path, exposure.matrix_camera_to_icrs, exposure.covariance_rad2
            )
            verdict = estimator.weigh(plan, measurement, None)
        self._photometer.remember(None)
        self.aiding.end(verdict, exposure.matrix_camera_to_icrs, exposure.covariance_rad2.diagonal())
        return fit
