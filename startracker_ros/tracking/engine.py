"""One camera's tracker, with every control open. The public class and the stream of messages are shells around it.

pixels -> detect -> identify -> verify -> fit -> attitude + covariance
             ^          ^                  ^  |
             |      prediction             |  v
gyro ---> blur path <-------------------- the estimator of the attitude and the sensor model
"""

from __future__ import annotations

import math
from enum import Enum
from time import perf_counter
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ..camera.model import Camera
from ..estimation.estimator import Estimator
from ..estimation.kalman import GATE
from ..estimation.rig.results import Forecast
from ..kernels.geometry import inverse_of_covariance, rotvec_of_matrix
from ..sky.observer import Observer
from ..solution import Solution
from ..support.arrays import Pixels
from .bright import BrightTracker
from .camera_monitor import FROZEN, CameraMonitor, Picture
from .search_budget import SearchBudget
from .settings import Settings
from .solver import Resources, Solver
from .step import Step, Tracked

if TYPE_CHECKING:
    from .faint import FaintTracker

_BIAS_SIGMAS = 4.0  # the three axes of a bias together are longer once in a thousand gyros
_MISFIT_NS = 10 * 10**9  # for which a frame that contradicted the lens makes later ones suspect


class Mode(Enum):
    """What the last frame has left for the next, which sets the order of the attempts: solve, follow and stack.

    LOST has nothing to follow, and FAINT follows first.
    """

    LOST = "lost"  # nothing, but perhaps a stack of frames
    TRACKING = "tracking"  # it solved by itself
    FAINT = "faint"  # a lock on stars below the noise
    BRIGHTENING = "brightening"  # a lock on stars that are bright enough to solve by themselves again


class Engine:
    def __init__(self, camera: Camera | None, settings: Settings, resources: Resources) -> None:
        self.settings, self.solver, self.estimator = settings, Solver(camera, settings, resources), Estimator(settings)
        self._start()

    def _start(self) -> None:
        self._bright, self._budget = BrightTracker(self.solver, self.estimator), SearchBudget()
        self.monitor = CameraMonitor()
        self._misfit_ns: int | None = None
        self._lose()

    def _lose(self) -> None:
        self.mode = Mode.LOST
        self.last: Tracked | None = None  # the frame just tracked, if it has an attitude
        self._faint: FaintTracker | None = None  # until a frame fails

    def configure(self, settings: Settings) -> None:
        """Take new settings. Nothing changes if they are refused."""
        self.solver.configure(settings)
        if settings.exposure_time != self.settings.exposure_time:
            self._bright.exposure_changed()
        if not (self.estimator.configure(settings) and settings.tracking and settings.stacking):
            self._lose()
        self.settings = settings

    def use_camera(self, camera: Camera | None) -> None:
        if camera != self.solver.stated_camera:
            self.solver.use_camera(camera)
            self._lose()

    def state_exposure(self, exposure_s: float) -> None:
        """The next frame's, from a driver that knows it."""
        if self.estimator.state_exposure(exposure_s):
            self._bright.exposure_changed()

    def reset(self) -> None:
        """Forget the attitude, the gyro's samples and its bias. The calibration and the hot pixels stay learned."""
        self.estimator.reset()
        self.solver.reset()
        self._start()

    def track(
        self, image: ArrayLike, stamp_ns: int, observer: Observer | None = None, forecast: Forecast | None = None
    ) -> Solution:
        """The next frame of a sequence. A rig's `forecast` is used if it is better than the engine's own prediction.

        1. The gyro plans the frame's path. A picture that is not of this moment is refused.
        2. The mode's attempts are made in order. One that succeeds teaches the estimator, and sets the next mode.
        3. A frame that fails them all goes onto the stack, which may give a lock for the next.
        """
        start, job = perf_counter(), self.solver.next_job(image, stamp_ns, observer)
        picture = self.monitor.check(job.frame)
        step = Step(job, stamp_ns, self.estimator.begin(stamp_ns), forecast, self.monitor.ghost_share)
        if picture is Picture.SAME and self._has_turned(step):
            picture = self.monitor.refuse(FROZEN)
        if picture is Picture.OLD:
            self.estimator.end()
            return Solution("lost", self.monitor.fault)

        job.frame = self.monitor.without_old_rows(job.frame)
        job.after_misfit = self._misfit_ns is not None and abs(stamp_ns - self._misfit_ns) < _MISFIT_NS
        self._budget.allow(job, stamp_ns)
        if self._faint and self.mode is not Mode.TRACKING:
            self._faint.hide_warm_pixels(job)
        first, second = (self._follow, self._solve) if self.mode is Mode.FAINT else (self._solve, self._follow)
        self.last = first(step) or second(step)
        if self.last:
            self.monitor.see_stars(job.frame.image, self.last.solution.stars.xy)
            self.last.solution.time_ms = (perf_counter() - start) * 1e3
            return self.last.solution

        self._stack(step)
        return self.solver.finish(None, job, start)

    def _has_turned(self, step: Step) -> bool:
        """Since the last frame, by the gyro. A rate beyond any bias is a turn, whatever the gyro's axes are."""
        most_bias_rad_s = _BIAS_SIGMAS * math.radians(self.settings.gyro_bias)
        if step.plan and not self.estimator.trust.is_verified and step.plan.path.mean_square_rate > most_bias_rad_s**2:
            return True
        if not (self.last and self.last.own and (predicted := self.estimator.predicted(step.plan))):
            return False
        turn = rotvec_of_matrix(self.last.own[0].T @ predicted[0])
        return bool(turn @ inverse_of_covariance(self.last.own[1] + predicted[1]) @ turn > GATE)

    def _solve(self, step: Step) -> Tracked | None:
        """From this frame's own stars."""
        if not (tracked := self._bright.track(step)):
            self._budget.failed(step.job, step.stamp_ns)
            return None
        self._budget.solved()
        if self._faint:
            self._faint.release()
        self.mode = Mode.TRACKING
        return tracked

    def _follow(self, step: Step) -> Tracked | None:
        """Below the noise, with a lock from the stack or from the last frame."""
        if not (faint := self._faint_tracker()):
            return None
        if step.job.contradicts_lens or step.ghost_share:  # the stars are there, but not where a lock would read them
            faint.release()
            return None
        if self.mode is Mode.TRACKING and self.last and step.plan:
            faint.lock_on(self.last)
        if tracked := faint.follow(step):
            self.mode = Mode.BRIGHTENING if faint.is_bright else Mode.FAINT
        return tracked

    def _stack(self, step: Step) -> None:
        if step.job.contradicts_lens:
            self._misfit_ns = step.stamp_ns
        # A stack is not tested for misfit, so it could lock onto the very pictures that were refused.
        faint = None if step.job.contradicts_lens or step.job.after_misfit else self._faint_tracker()
        self.mode = Mode.FAINT if faint and faint.stack(step) else Mode.LOST
        if self.mode is Mode.LOST:
            self.estimator.end()

    def _faint_tracker(self) -> FaintTracker | None:
        if not self._faint and self.settings.tracking and self.settings.stacking:
            from .faint import FaintTracker  # it needs OpenCV, which takes a tenth of a second to import

            self._faint = FaintTracker(self.solver, self.estimator)
        return self._faint

    def stack_picture(self, solution: Solution) -> Pixels | None:
        """For the latest solution, if it is a faint one. The stack is of the frames for which this was called."""
        return self._faint.picture(self.last) if self._faint and self.last and self.last.solution is solution else None
