"""A frame along the gyro's path: fit it, let the estimator judge the path, and redraw until the two agree."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..estimation.camera_filter import Correction
from ..estimation.estimator import Estimator
from ..estimation.measurement import Measurement
from ..estimation.state import LOG_EXPOSURE
from ..kernels.blur import Blur
from ..kernels.evidence import path_evidence
from ..vision.centroid.trails import common_shape
from ..vision.fit.fit import Fit
from .pipeline import ROUND, Job, Pipeline
from .step import Step

_LEADERS, _FEW_LEADERS = 10, 4  # stars whose shapes are read: fewer once those only have to notice a change
_MOST_REDRAWS = 4
_REDRAW_PX = 0.08  # a smaller change of the path is followed linearly
_TRAILED_PX = 3.0
_LEAST_STARS, _MOST_STARS = 4, 25  # whose brightness is compared
_LEAST_FLUX_STEP, _FLUX_SIGMAS = 0.02, 4.0


class Aided(NamedTuple):
    fit: Fit
    blur: Blur
    correction: Correction
    unconverged_rad2: float  # what another redrawing might still change


class Photometer:
    """Notices a step in the stars' brightness, which is often one of the exposure."""

    def __init__(self) -> None:
        self._flux: dict[int, float] = {}  # of the last frame's brightest stars, by their catalog rows
        self._pending = 0.0  # the steps so far that were too small to count
        self._latest = self._flux, self._pending  # the same with the fit that `step` last saw

    def step(self, fit: Fit) -> float:
        """The log of the ratio, or 0 if that is within the noise."""
        stars, before = fit.pose.stars, self._flux
        rows = stars.rows[: _MOST_STARS if fit.psf else 0].tolist()
        flux = dict(zip(rows, stars.flux[:_MOST_STARS].tolist(), strict=False))
        ratios = sorted([flux[row] / before[row] for row in flux.keys() & before.keys()])
        step = small_step = 0.0
        if (count := len(ratios)) >= _LEAST_STARS:
            step = self._pending + math.log(ratios[count // 2])
            sigma = math.log(ratios[count * 3 // 4] / ratios[count // 4]) / count**0.5
            small_step = step if abs(step) <= max(_LEAST_FLUX_STEP, _FLUX_SIGMAS * sigma) else 0.0
        self._latest = flux, small_step
        return step - small_step

    def end_frame(self, *, aided: bool) -> None:
        self._flux, self._pending = self._latest if aided else ({}, 0.0)


def converged(
    pipeline: Pipeline, estimator: Estimator, photometer: Photometer, step: Step, fit: Fit, blur: Blur
) -> Aided:
    assert step.plan
    job, plan, last_change = step.job, step.plan, 0.0
    leaders = _FEW_LEADERS if estimator.is_settled(plan.path) else _LEADERS
    for redraws in range(_MOST_REDRAWS + 1):
        pose, path = fit.pose, plan.path
        evidence = path_evidence(job.frame, blur, pose, fit.psf, path.knots, leaders)
        if fit.psf:
            path = path.with_loose_ends(blur.sweep_rad * pose.lens.fy, fit.solution.psf_sigma_px, fit.unexplained)
        measurement = Measurement(plan.model, path, pose.matrix_camera_to_icrs, pose.covariance_rad2, evidence)
        correction = estimator.correction(plan, measurement, photometer.step(fit))
        model = correction.model
        excess_rad = max(measurement.redrawn_rad(model) - _REDRAW_PX / pose.lens.fy, 0)
        if redraws == _MOST_REDRAWS or correction.is_outlier or not excess_rad:
            break
        # Under fast vibration the exposure's slope comes out too small, so the steps overshoot: meet between them.
        change = model.mean[LOG_EXPOSURE] - plan.model.mean[LOG_EXPOSURE]
        if change * last_change < 0:
            change *= last_change / (last_change - change)
            model = model.with_mean(LOG_EXPOSURE, plan.model.mean[LOG_EXPOSURE] + change)
        last_change = change
        if not (better := estimator.replan(model)):
            break
        redrawn = Blur(better.path.blur)
        match = fit.match._replace(matrix_camera_to_icrs=measurement.own_attitude(model)[0], lens=pose.lens)
        if not (again := pipeline.fit(job, redrawn, match, fit.spots, fit.given, fit.solution.status, fit)):
            break
        plan, fit, blur = better, again, redrawn
    return Aided(fit, blur, correction, excess_rad**2)


def misses_the_trails(job: Job, fit: Fit, blur: Blur) -> bool:
    """A path that is too short fits any part of a trail, and leaves the attitude anywhere along it."""
    path_px = blur.sweep_rad * fit.pose.lens.fy
    if path_px < _TRAILED_PX and fit.unexplained < ROUND and fit.spots.stretch_px2 < _TRAILED_PX**2 / 12:
        return False
    shape = common_shape(job.frame, fit.solution.stars, path_px)
    return shape.length_px > 1.2 * path_px + 5 if shape else path_px < 10
