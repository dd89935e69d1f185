"""A frame along the gyro's path: fit it, let the estimator judge the path, and redraw until the two agree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..estimation import variables as v
from ..estimation.estimator import Estimator, Plan, Verdict
from ..estimation.kalman import Measurement
from ..kernels.blur import Blur
from ..kernels.evidence import path_evidence
from ..support.arrays import Floats, Ints
from ..vision.centroid.trails import common_shape
from ..vision.fit.fit import Fit
from .pipeline import ROUND, Job, Pipeline

_LEADERS, _FEW_LEADERS = 10, 4  # stars whose shapes are read: fewer once those only have to notice a change
_MOST_REDRAWS = 4
_REDRAW_PX = 0.08  # a smaller change of the path is followed linearly
_TRAILED_PX = 3.0
_LIE_CHANCE = 0.1  # that a gyro's path is nonsense, before it has foretold any frame
_LEAST_FLUX_STEP, _FLUX_SIGMAS = 0.02, 4.0


@dataclass(frozen=True)
class Aided:
    fit: Fit
    blur: Blur
    verdict: Verdict


class Photometer:
    """Notices a step in the stars' brightness, which is often one of the exposure."""

    def __init__(self) -> None:
        self._rows: Ints = np.empty(0, np.intp)
        self._log_flux = np.empty(0)
        self._pending = 0.0  # the steps so far that were too small to count

    def step(self, fit: Fit) -> float:
        """The log of the ratio, or 0 if that is within the noise."""
        step, sigma = self._since(fit)
        return step if abs(step) > max(_LEAST_FLUX_STEP, _FLUX_SIGMAS * sigma) else 0.0

    def remember(self, fit: Fit | None, counted: bool = False) -> None:
        stars = fit.pose.stars if fit and fit.psf else None
        self._pending = self._since(fit)[0] if fit and not counted else 0.0
        self._rows = stars.rows[:25] if stars else self._rows[:0]
        self._log_flux = np.log(stars.flux[:25]) if stars else self._log_flux[:0]

    def _since(self, fit: Fit) -> tuple[float, float]:
        stars = fit.pose.stars
        now, before = np.nonzero(stars.rows[:25, None] == self._rows)
        if len(now) < 4 or not fit.psf:
            return 0.0, 0.0
        steps = sorted((np.log(stars.flux[now]) - self._log_flux[before]).tolist())
        count = len(steps)
        return self._pending + steps[count // 2], (steps[count * 3 // 4] - steps[count // 4]) / count**0.5


def converged(
    pipeline: Pipeline, estimator: Estimator, photometer: Photometer, job: Job, plan: Plan, fit: Fit, blur: Blur
) -> Aided:
    last_step, leaders = 0.0, _FEW_LEADERS if estimator.is_settled else _LEADERS
    for redraws in range(_MOST_REDRAWS + 1):
        pose = fit.pose
        evidence = path_evidence(job.frame, blur, pose, fit.psf, plan.path.knots, leaders)
        path = plan.path
        if fit.psf:
            path = path.with_loose_ends(blur.sweep_rad * pose.lens.fy, fit.solution.psf_sigma_px, fit.unexplained)
        measurement = Measurement(
            plan.model, path, pose.matrix_camera_to_icrs, pose.covariance_rad2, evidence.information, evidence.pull
        )
        verdict = estimator.weigh(plan, measurement, photometer.step(fit))
        model = verdict.model.belief
        if (
            redraws == _MOST_REDRAWS
            or verdict.foretold is False
            or measurement.redrawn_rad(model) * pose.lens.fy < _REDRAW_PX
        ):
            break
        # Under fast vibration the exposure's slope comes out too small, so the steps overshoot: meet between them.
        step = model.mean[v.LOG_EXPOSURE] - plan.model.mean[v.LOG_EXPOSURE]
        if step * last_step < 0:
            share = last_step / (last_step - step)
            mean = model.mean.copy()
            mean[v.LOG_EXPOSURE] -= (1 - share) * step
            model, step = model.having(mean, model.covariance), share * step
        last_step = step
        if not (better := estimator.plan(model)):
            break
        redrawn, match = (
            Blur(better.path.blur),
            fit.match._replace(matrix_camera_to_icrs=measurement.own_attitude(model)[0], lens=pose.lens),
        )
        if not (again := pipeline.fit(job, redrawn, match, fit.spots, fit.given, fit.solution.status, fit)):
            break
        plan, fit, blur = better, again, redrawn
    return Aided(fit, blur, verdict)


def misses_the_trails(job: Job, fit: Fit, blur: Blur) -> bool:
    """A path that is too short fits any part of a trail, and leaves the attitude anywhere along it."""
    path_px = blur.sweep_rad * fit.pose.lens.fy
    if path_px < _TRAILED_PX and fit.unexplained < ROUND and fit.spots.stretch_px2 < _TRAILED_PX**2 / 12:
        return False
    shape = common_shape(job.frame, fit.solution.stars, path_px)
    return shape.length_px > 1.2 * path_px + 5 if shape else path_px < 10


def complete(estimator: Estimator, aided: Aided) -> None:
    """Give the solution the attitude and the covariance that the model after this frame implies."""
    verdict, solution = aided.verdict, aided.fit.solution
    model, path = verdict.model.belief, verdict.plan.path
    solution.matrix_camera_to_icrs, covariance = verdict.measurement.own_attitude(model)
    chance = 0.5 if verdict.foretold is False else 0.0 if estimator.confirmed else _LIE_CHANCE
    # A false path errs by its own wiggles and by the true ones, of which only the typical size is known.
    true_rad2 = estimator.motion.wiggle_rad2 if estimator.motion.frames else path.wiggle_rad2
    doubt: Floats = estimator.shake_rad2 + max(chance, estimator.credence.false_share) * (path.wiggle_rad2 + true_rad2)
    if chance:
        # A false path is as wrong as it is large, and the true one shows only as a stretch of the stars.
        stretch, noise = verdict.belief.mean[v.STRETCH], verdict.belief.covariance[v.STRETCH, v.STRETCH]
        stretch_px2 = 2 * max(stretch @ stretch - 4 * noise.trace(), 0) ** 0.5
        doubt += chance * (np.square(path.mean_rotvec) + stretch_px2 / aided.fit.pose.lens.fy**2)
    doubt += max(verdict.measurement.redrawn_rad(model) - _REDRAW_PX / aided.fit.pose.lens.fy, 0) ** 2  # not converged
    solution.covariance_rad2 = covariance + np.diag(doubt)
