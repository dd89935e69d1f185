"""Frames that do not solve by themselves: stack them until the stars show, then follow those below the noise."""

from __future__ import annotations

import numpy as np

from ..camera.model import Camera, lens_of
from ..estimation.aiding import Aiding
from ..estimation.estimator import Plan
from ..estimation.kalman import Measurement
from ..kernels.blur import Blur
from ..kernels.evidence import path_evidence
from ..kernels.faint import expected_stars, star_sums
from ..kernels.geometry import matrix_of_rotvec
from ..kernels.values import FittedPose, Psf
from ..solution import Solution
from ..support.arrays import Floats, Pixels
from ..vision.centroid.detect import Spots
from ..vision.faint.acquire import Acquired, acquire
from ..vision.faint.lock import Lock, Reading
from ..vision.faint.pattern import FixedPattern
from ..vision.faint.photometry import Photometry
from ..vision.faint.picture import Picture
from ..vision.faint.stack import Stack
from ..vision.faint.steady import Steady
from ..vision.fit.fit import Fit
from .pipeline import Job
from .solver import Solver

_LIKELY_FOV_DEG = 20
_LEAST_SIDE_PX = 32
_LONGEST_INTERVAL_S = 2.0
_FEW_STARS, _MANY_SPOTS = 3, 10


class Dim:
    def __init__(self, solver: Solver) -> None:
        self._solver, self._pattern = solver, FixedPattern()
        self._stack: Stack | None = None
        self._stacked: tuple[int, int | None] = 0, None  # the latest frame's stamp, and its instant if the gyro has one
        self._lock: Lock | None = None
        self._steady: Steady | None = None
        self._picture: Picture | None = None
        self._locked_ns = 0
        self.stated_camera = solver.stated_camera
        self.own_pose: FittedPose | None = None  # what the latest frame that was followed says by itself

    @property
    def leads(self) -> bool:
        """Whether the next frame is not worth solving by itself."""
        return self._lock is not None and not self._lock.is_bright

    def hide_warm_pixels(self, job: Job) -> None:
        job.frame = self._pattern.hidden(job.frame)

    def rest(self) -> None:
        """A frame has solved by itself."""
        self._stack = self._lock = self._steady = self._picture = None

    def picture(self, job: Job, solution: Solution) -> Pixels | None:
        """The stack up to a frame that `follow` has just answered."""
        if not self._lock or solution.matrix_camera_to_icrs is None:
            return None
        self._picture = self._picture or Picture(self._lock.lens)
        return self._picture.with_frame(job.frame, solution.matrix_camera_to_icrs)

    def take_over(self, fit: Fit, stamp_ns: int) -> None:
        """From the previous frame, which solved by itself."""
        stars, solution = fit.pose.stars, fit.solution
        if not self._lock and fit.psf and solution.camera and len(stars.rows) >= _FEW_STARS:
            zero_flux = float(np.median(stars.flux * 10 ** (0.4 * stars.magnitudes)))
            photometry = Photometry(zero_flux, fit.psf, learns_psf=False)
            self._lock = Lock(solution.camera, solution.mirrored, fit.match.deep, photometry, np.zeros((3, 3)))
            self._locked_ns = stamp_ns

    def follow(self, job: Job, stamp_ns: int, aiding: Aiding, plan: Plan | None) -> Solution | None:
        """The filter's attitude after this frame's pixels, if the lock holds. It then ends the frame for `aiding`."""
        lock, interval_s, reading = self._lock, (stamp_ns - self._locked_ns) * 1e-9, None
        if not lock:
            return None
        atlas, same = self._solver.pipeline.search.atlas, (job.frame.width, job.frame.height) == lock.lens[:2]
        if same and 0 < interval_s < _LONGEST_INTERVAL_S:
            if self._steady:
                reading = lock.read(
                    job.frame, None, atlas, job.viewpoint, *self._steady.predict(interval_s), interval_s
                )
            elif plan and (foretold := aiding.foretell(plan)):
                reading = lock.read(job.frame, Blur(plan.path.blur), atlas, job.viewpoint, *foretold, interval_s)
        if not reading:
            self._lock = self._steady = self._picture = None
            return None
        self._locked_ns, solution, pose = stamp_ns, reading.solution, reading.pose
        self.own_pose = pose
        if self._steady:
            psf_rad = solution.psf_sigma_px / lock.lens.fy
            covariance = self._steady.update(pose.matrix_camera_to_icrs, pose.covariance_rad2, interval_s, psf_rad)
            solution.matrix_camera_to_icrs, solution.covariance_rad2 = self._steady.matrix, covariance + lock.lens_rad2
            aiding.end(None, None, None)
            return solution
        assert plan
        return self._filtered(job, stamp_ns, aiding, plan, reading, lock)

    def _filtered(self, job: Job, stamp_ns: int, aiding: Aiding, plan: Plan, reading: Reading, lock: Lock) -> Solution:
        pose, solution = reading.pose, reading.solution
        evidence = path_evidence(job.frame, None, pose, None, plan.path.knots, 0)
        measurement = Measurement(
            plan.model, plan.path, pose.matrix_camera_to_icrs, pose.covariance_rad2, evidence.information, evidence.pull
        )
        mean = pose.matrix_camera_to_icrs @ matrix_of_rotvec(plan.path.mean_rotvec)
        aiding.end(aiding.estimator.weigh(plan, measurement, None), mean, pose.covariance_rad2.diagonal())
        if estimate := aiding.estimate(stamp_ns):
            matrix, covariance = estimate.matrix_camera_to_icrs, estimate.covariance_rad2
        else:  # the gyro has just been set aside
            matrix, covariance = pose.matrix_camera_to_icrs, pose.covariance_rad2 + np.diag(plan.path.wiggle_rad2)
        solution.matrix_camera_to_icrs, solution.covariance_rad2 = matrix, covariance + lock.lens_rad2
        return solution

    def gather(self, job: Job, stamp_ns: int, aiding: Aiding, plan: Plan | None) -> None:
        """Add a frame that gave no attitude, and end it for `aiding`. If the stack solves, the next frame is locked."""
        solver, frame = self._solver, job.frame
        usable = plan if job.camera and not aiding.estimator.aside else None
        crowded = job.tried and _is_crowded(job.tried[0].spots) and self._pattern.is_known
        if min(frame.image.shape) < _LEAST_SIDE_PX or crowded:
            self._stack = found = None
        else:
            found = self._stacked_and_solved(job, stamp_ns, aiding, usable)
        if found and (lock := self._locked(job, found)):
            self._stack, self._lock, self._locked_ns, solver.camera = None, lock, stamp_ns, found.camera
            if usable and aiding.start_at(usable, *_motion(found)):
                return
            self._steady = Steady(*_motion(found))
        aiding.end(None, None, None)

    def _stacked_and_solved(self, job: Job, stamp_ns: int, aiding: Aiding, plan: Plan | None) -> Acquired | None:
        solver, stack, (before_ns, before_imu_ns) = self._solver, self._stack, self._stacked
        camera = job.camera or Camera.from_fov(_LIKELY_FOV_DEG, job.frame.width, job.frame.height)
        lens = lens_of(camera, bool(solver.last and solver.last.solution.mirrored))
        interval_s, turn = (stamp_ns - before_ns) * 1e-9, None if plan or before_imu_ns else np.eye(3)
        if (
            stack
            and plan
            and before_imu_ns
            and (carry := aiding.estimator.carry(plan.model, before_imu_ns, plan.imu_ns))
        ):
            turn = carry.turn.matrix
        if (
            not stack
            or stack.is_full
            or stack.given != lens
            or turn is None
            or not 0 < interval_s < _LONGEST_INTERVAL_S
        ):
            stack, interval_s, turn = Stack(lens, self._pattern), 0.0, np.eye(3)
        self._stack, self._stacked = stack, (stamp_ns, plan.imu_ns if plan else None)
        parts, pipeline = (
            stack.add(job.frame, interval_s, turn, Blur(plan.path.blur) if plan else None),
            solver.pipeline,
        )
        tries = (acquire(part, job.camera, pipeline.search, pipeline.fitter, job.viewpoint) for part in parts)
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


def _motion(found: Acquired) -> tuple[Floats, Floats, Floats, Floats]:
    return found.matrix_camera_to_icrs, found.covariance_rad2, found.rate_rad_s, found.rate_covariance
