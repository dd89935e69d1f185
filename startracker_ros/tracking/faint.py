"""Frames that do not solve by themselves: stack them until the stars show, then follow those below the noise."""

from __future__ import annotations

import numpy as np

from ..camera.model import Camera, lens_of
from ..estimation.camera_filter import Plan
from ..estimation.estimator import Estimator
from ..estimation.measurement import Measurement
from ..kernels.blur import Blur
from ..kernels.evidence import path_evidence
from ..kernels.faint import expected_stars, star_sums
from ..kernels.geometry import matrix_of_rotvec
from ..kernels.values import FittedPose, Psf
from ..support.arrays import Floats, Pixels
from ..vision.centroid.detect import Spots
from ..vision.faint.acquire import Acquired, acquire
from ..vision.faint.lock import Lock
from ..vision.faint.pattern import FixedPattern
from ..vision.faint.photometry import Photometry
from ..vision.faint.picture import Picture
from ..vision.faint.stack import Stack
from ..vision.faint.steady import Steady
from .pipeline import Job
from .solver import Solver
from .step import Step, Tracked

_LIKELY_FOV_DEG = 20
_LEAST_SIDE_PX = 32
_LONGEST_INTERVAL_S = 2.0
_FEW_STARS, _MANY_SPOTS = 3, 10


class FaintTracker:
    def __init__(self, solver: Solver, estimator: Estimator) -> None:
        self._solver, self._estimator, self._pattern = solver, estimator, FixedPattern()
        self._stacked: tuple[int, int | None] = 0, None  # the latest frame's stamp, and its instant if the gyro has one
        self._locked_ns = 0
        self.release()

    def release(self) -> None:
        """Give up the stack and the lock."""
        self._stack: Stack | None = None
        self._lock: Lock | None = None
        self._steady: Steady | None = None
        self._picture: Picture | None = None

    @property
    def is_bright(self) -> bool:
        """Whether the stars of the lock would let the next frame solve by itself."""
        return bool(self._lock and self._lock.is_bright)

    def hide_warm_pixels(self, job: Job) -> None:
        job.frame = self._pattern.hidden(job.frame)

    def picture(self, tracked: Tracked) -> Pixels | None:
        """The stack up to a frame that `follow` has just answered."""
        if not self._lock or (matrix := tracked.solution.matrix_camera_to_icrs) is None:
            return None
        self._picture = self._picture or Picture(self._lock.lens)
        return self._picture.with_frame(tracked.step.job.frame, matrix)

    def lock_on(self, before: Tracked) -> None:
        """To the stars of the previous frame, which solved by itself."""
        fit, solution = before.fit, before.solution
        if fit and fit.psf and solution.camera and len((stars := fit.pose.stars).rows) >= _FEW_STARS:
            zero_flux = float(np.median(stars.flux * 10 ** (0.4 * stars.magnitudes)))
            photometry = Photometry(zero_flux, fit.psf, learns_psf=False)
            self._lock = Lock(solution.camera, solution.mirrored, fit.match.deep, photometry, np.zeros((3, 3)))
            self._locked_ns = before.step.stamp_ns

    def follow(self, step: Step) -> Tracked | None:
        """The filter's attitude after this frame's pixels, if the lock holds. That ends the frame for the estimator."""
        if not (lock := self._lock):
            return None
        job, plan, steady, interval_s = step.job, step.plan, self._steady, (step.stamp_ns - self._locked_ns) * 1e-9
        atlas, reading = self._solver.pipeline.search.atlas, None
        if (job.frame.width, job.frame.height) == lock.lens[:2] and 0 < interval_s < _LONGEST_INTERVAL_S:
            predicted = steady.predict(interval_s) if steady else self._estimator.predicted(plan)
            blur = Blur(plan.path.blur) if plan and not steady else None
            reading = lock.read(job.frame, blur, atlas, job.viewpoint, *predicted, interval_s) if predicted else None
        if not reading:
            self.release()
            return None
        self._locked_ns, solution, pose = step.stamp_ns, reading.solution, reading.pose
        own = pose.matrix_camera_to_icrs, pose.covariance_rad2
        if steady:
            covariance, matrix = steady.update(*own, interval_s, solution.psf_sigma_px / lock.lens.fy), steady.matrix
            self._estimator.end()
        else:
            matrix, covariance = self._filtered(step, pose)
        solution.matrix_camera_to_icrs, solution.covariance_rad2 = matrix, covariance + lock.lens_rad2
        self._solver.sensor.learn(job.frame, solution, step.stamp_ns)
        return Tracked(step, solution, own)

    def _filtered(self, step: Step, pose: FittedPose) -> tuple[Floats, Floats]:
        assert step.plan
        estimator, path, matrix, covariance = (
            self._estimator,
            step.plan.path,
            pose.matrix_camera_to_icrs,
            pose.covariance_rad2,
        )
        evidence = path_evidence(step.job.frame, None, pose, None, path.knots, 0)
        correction = estimator.correction(step.plan, Measurement(step.plan.model, path, matrix, covariance, evidence))
        estimator.end(correction, (matrix @ matrix_of_rotvec(path.mean_rotvec), covariance))
        if estimate := estimator.estimate(step.stamp_ns):
            return estimate.matrix_camera_to_icrs, estimate.covariance_rad2
        return matrix, covariance + np.diag(path.wiggle_rad2)  # the gyro has just been rejected

    def stack(self, step: Step) -> bool:
        """Add a frame that gave no attitude. Returns whether the stack solved, which ends it for the estimator."""
        job, estimator = step.job, self._estimator
        plan = step.plan if job.camera and not estimator.trust.is_rejected else None
        crowded = job.tried and _is_crowded(job.tried[0].spots) and self._pattern.is_known
        if min(job.frame.image.shape) < _LEAST_SIDE_PX or crowded:
            self._stack = None
            return False
        if not ((found := self._stacked_and_solved(job, step.stamp_ns, plan)) and (lock := self._locked(job, found))):
            return False
        self._stack, self._lock, self._locked_ns, self._solver.camera = None, lock, step.stamp_ns, found.camera
        motion = found.matrix_camera_to_icrs, found.covariance_rad2, found.rate_rad_s, found.rate_covariance
        if not (plan and estimator.end_with_stack(plan, *motion)):
            self._steady = Steady(*motion)
            estimator.end()
        return True

    def _stacked_and_solved(self, job: Job, stamp_ns: int, plan: Plan | None) -> Acquired | None:
        solver, stack, (before_ns, before_imu_ns) = self._solver, self._stack, self._stacked
        camera = job.camera or Camera.from_fov(_LIKELY_FOV_DEG, job.frame.width, job.frame.height)
        lens = lens_of(camera, bool(solver.last and solver.last.solution.mirrored))
        interval_s, turn = (stamp_ns - before_ns) * 1e-9, None if plan or before_imu_ns else np.eye(3)
        if stack and plan and before_imu_ns:
            turn = self._estimator.turn(plan.model, before_imu_ns, plan.imu_ns)
        goes_on = stack and not stack.is_full and stack.given == lens and 0 < interval_s < _LONGEST_INTERVAL_S
        if not (stack and goes_on) or turn is None:
            stack, interval_s, turn = Stack(lens, self._pattern), 0.0, np.eye(3)
        self._stack, self._stacked = stack, (stamp_ns, plan.imu_ns if plan else None)
        parts = stack.add(job.frame, interval_s, turn, Blur(plan.path.blur) if plan else None)
        tries = (
            acquire(part, job.camera, solver.pipeline.search, solver.pipeline.fitter, job.viewpoint) for part in parts
        )
        return next(filter(None, tries), None)

    def _locked(self, job: Job, found: Acquired) -> Lock | None:
        """The stack knows its stars' light only in units of the noise, which this frame gives in counts."""
        lens, psf, matrix = lens_of(found.camera, found.mirrored), Psf(found.psf_sigma_px), found.matrix_camera_to_icrs
        sky = self._solver.pipeline.search.atlas.sky(found.deep)
        directions = expected_stars(sky, job.viewpoint, matrix, lens, 20).directions_icrs
        sums = star_sums(job.frame, None, matrix, lens, psf, directions, np.zeros(len(directions)))
        if not (sums.power > 0).any():
            return None
        zero_flux = found.zero_flux_sigmas * float(np.median(sums.variance[sums.power > 0])) ** 0.5
        return Lock(
            found.camera, found.mirrored, found.deep, Photometry(zero_flux, psf, learns_psf=True), found.lens_rad2
        )


def _is_crowded(spots: Spots) -> bool:
    """Whatever keeps such a frame from solving, it is not that its spots are too faint."""
    return spots.in_counts and len(spots.xy) >= _MANY_SPOTS
