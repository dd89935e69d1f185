"""A frame that solves by its own stars: along the gyro's path if that is believed, and else without it."""

from __future__ import annotations

from ..estimation.camera_filter import Correction
from ..estimation.estimator import Estimator
from ..estimation.measurement import Measurement
from ..estimation.state import EYE
from ..kernels.blur import Blur
from ..kernels.geometry import matrix_of_rotvec
from ..support.arrays import Floats
from ..vision.fit.fit import Fit
from .aided import Aided, Photometer, converged, misses_the_trails
from .pipeline import ROUND
from .solver import Solver
from .step import Step, Tracked
from .unaided import Unaided

_LIKELY_FOV_RAD = 0.35
_BLURRED_PX = 2.0  # along a shorter path, a search finds what it would without one
_VAGUE_PX = 3.0  # a path whose length is in more doubt is a worse start than the stars' own trails
_GHOSTLY_PX = 0.03  # ghosts that shift the stars by less are within their noise
_GHOST_MARGIN = 2.0  # the share is known only roughly, and a fit may settle on a ghost
_CLEARLY = 2.0  # one fit is better than another if it leaves this many times less light unexplained
_ROLL_SHARE = 0.1  # of a roll's variance, that shifts a star at the edge of a usual field
_NONE = 0 * EYE


class BrightTracker:
    def __init__(self, solver: Solver, estimator: Estimator) -> None:
        self._solver, self._estimator = solver, estimator
        self._unaided, self._photometer = Unaided(), Photometer()
        self._disputed_rad2 = _NONE

    def exposure_changed(self) -> None:
        self._photometer = Photometer()  # the change of brightness is accounted for

    def track(self, step: Step) -> Tracked | None:
        """If the frame solves, this ends it for the estimator."""
        if not (found := self._find(step)):
            return None
        fit, blur = found
        aided = self._along_the_path(step, fit, blur) if blur else fit
        if isinstance(aided, Aided):
            fit = self._end_aided(step, aided)
        elif aided:
            fit = self._end_unaided(step, aided)
        else:
            return None
        self._estimator.lasting_rad2 = EYE * self._lag_rad(step) ** 2 if step.ghost_share else _NONE
        if fit.pose.misfit_px2 and (per_px2 := fit.pose.misfit_rad2_per_px2) is not None:
            self._estimator.lasting_rad2 = self._estimator.lasting_rad2 + fit.pose.misfit_px2 * per_px2
        self._solver.learn(step.job, fit, step.stamp_ns)
        matrix, covariance = fit.solution.matrix_camera_to_icrs, fit.solution.covariance_rad2
        assert matrix is not None and covariance is not None
        if self._disputed_rad2 is not _NONE:
            _widen(fit, self._disputed_rad2)  # but not for a rig, whose heads settle that by a vote
        return Tracked(step, fit.solution, None if fit.match.two_star else (matrix, covariance), fit)

    def _find(self, step: Step) -> tuple[Fit, Blur | None] | None:
        """With each blur in turn, look where the stars are predicted and then search the sky. Two stars come last."""
        job, pipeline, last, blurs = step.job, self._solver.pipeline, self._solver.last, self._blurs(step)
        prediction = self._prediction(step) if last and self._solver.settings.tracking else None
        for blur in blurs:
            # If the stars are not where the gyro's path says, then its prediction is no good either.
            follows = blur or not blurs[0]
            fit = pipeline.follow(job, blur, *prediction, last) if follows and prediction and last else None
            if fit := fit or pipeline.acquire(job, blur, last):
                return fit, blur
        blur = next(filter(None, blurs), None)
        fit = pipeline.hold_with_two_stars(job, blur, *prediction, last) if prediction and last else None
        return (fit, blur) if fit else None

    def _blurs(self, step: Step) -> list[Blur | None]:
        """What the stars may look like, the likeliest first. None leaves it to their own shapes."""
        job, plan, estimator = step.job, step.plan, self._estimator
        if not plan or estimator.trust.is_rejected or self._solver.settings.centroiding == "plain":
            return [None]
        blur, focal_px = Blur(plan.path.blur), job.camera.fy if job.camera else job.frame.width / _LIKELY_FOV_RAD
        if job.camera and blur.sweep_rad * focal_px > max(job.frame.width, job.frame.height) / 2:
            return [None]  # no star would show; more likely the gyro is wrong
        if self._lag_rad(step) * focal_px > _GHOSTLY_PX:
            return [None]  # the ghosts would pass for a fault of the gyro
        if (sigma := estimator.open_exposure_sigma) and plan.path.extent_rad * focal_px * sigma > _VAGUE_PX:
            return [None, blur]
        return [blur, None] if blur.sweep_rad * focal_px > _BLURRED_PX or not job.camera else [blur]

    def _lag_rad(self, step: Step) -> float:
        """How far the stars' light may trail behind, if each picture takes a share from the one before."""
        if not step.ghost_share:
            return 0.0
        # Strong ghosts hold the stars back, so the gyro may know of a faster turn than they show.
        turn_rad = self._unaided.turn_rad(step.stamp_ns, step.plan.path.speed_rad_s if step.plan else 0.0)
        return _GHOST_MARGIN * turn_rad * step.ghost_share / (1 - step.ghost_share)

    def _prediction(self, step: Step) -> tuple[Floats, float] | None:
        """The attitude, and a bound on the shift of any star in radians."""
        estimator, known = self._estimator, []
        for one in estimator.predicted(step.plan), step.forecast and estimator.carried(step.forecast, step.stamp_ns):
            if one:
                x, y, z = one[1].diagonal().tolist()
                known.append((one[0], 3 * (max(x, y, 0) + _ROLL_SHARE * max(z, 0)) ** 0.5))
        return min(known, key=lambda one: one[1]) if known else self._unaided.predict(step.stamp_ns)

    def _along_the_path(self, step: Step, fit: Fit, blur: Blur) -> Aided | Fit | None:
        """The aided fit, unless the pixels show the path to be false and a plain fit to be better."""
        job, pipeline, last, verified = (
            step.job,
            self._solver.pipeline,
            self._solver.last,
            self._estimator.trust.is_verified,
        )
        if not (fit.match.two_star or verified) and misses_the_trails(job, fit, blur):
            return pipeline.acquire(job, None, last)
        aided = converged(pipeline, self._estimator, self._photometer, step, fit, blur)
        outlier, unexplained = aided.correction.is_outlier, aided.fit.unexplained
        misshapen = unexplained > max(ROUND, _CLEARLY * last.unexplained if last and verified else 0)
        if fit.match.two_star or not (outlier or misshapen):
            return aided
        if misses_the_trails(job, aided.fit, aided.blur):
            return pipeline.acquire(job, None, last)
        if outlier and not verified:
            return pipeline.acquire(job, None, last) or aided
        plain = pipeline.acquire(job, None, last) if misshapen else None
        return plain if plain and plain.unexplained < unexplained / _CLEARLY else aided

    def _end_aided(self, step: Step, aided: Aided) -> Fit:
        fit, correction = aided.fit, aided.correction
        matrix, covariance = self._estimator.own_attitude(correction, fit.pose.lens.fy)
        fit.solution.matrix_camera_to_icrs, fit.solution.covariance_rad2 = matrix, covariance
        if aided.unconverged_rad2:
            _widen(fit, EYE * aided.unconverged_rad2)
        mean = fit.pose.matrix_camera_to_icrs @ matrix_of_rotvec(correction.plan.path.mean_rotvec)
        self._photometer.end_frame(aided=True)
        self._unaided.add(step.stamp_ns, mean)
        self._end(correction, (mean, fit.pose.covariance_rad2))
        return fit

    def _end_unaided(self, step: Step, fit: Fit) -> Fit:
        estimator, plan, stamp_at = self._estimator, step.plan, self._solver.settings.stamp_at
        reported_rad2 = float(plan.path.wiggle_rad2.mean()) if plan else 0.0
        mean, looks = self._unaided.complete(
            step.stamp_ns, step.job.frame, fit, estimator.model, stamp_at, reported_rad2
        )
        if lag_rad := self._lag_rad(step):
            _widen(fit, EYE * lag_rad**2)
            mean, looks = (mean[0], mean[1] + EYE * lag_rad**2), []
        for look in looks:
            estimator.observe(*look)
        self._photometer.end_frame(aided=False)
        correction = estimator.correction(plan, Measurement.of_mean(plan.model, plan.path, *mean)) if plan else None
        self._end(correction, mean)
        return fit

    def _end(self, correction: Correction | None, mean: tuple[Floats, Floats]) -> None:
        # A frame that contradicts a gyro with a good record may be the one at fault, as by being late.
        self._disputed_rad2 = _NONE
        if correction and correction.innovation and correction.is_outlier and self._estimator.trust.is_verified:
            half_rad = correction.innovation.residual / 2
            self._disputed_rad2 = half_rad[:, None] * half_rad
        self._estimator.end(correction, mean)


def _widen(fit: Fit, more_rad2: Floats) -> None:
    assert fit.solution.covariance_rad2 is not None
    fit.solution.covariance_rad2 = fit.solution.covariance_rad2 + more_rad2
