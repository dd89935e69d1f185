"""Check the gyro's path against the pixels, until it has earned trust."""

from __future__ import annotations

from dataclasses import replace

from ..attitude.fit import Fit
from ..centroid.detect import spot_lists
from ..centroid.trails import common_shape
from ..kernels.blur import Blur
from .pipeline import CLEAR_SNR, ROUND, Job, Pipeline, sigma_rad

_MISFIT = 0.01  # the right path leaves less than this share of the stars' light unexplained, unless they are faint


def doubting_gyro(pipeline: Pipeline, job: Job, blur: Blur, aided: Fit, earlier: Fit | None) -> Fit | None:
    """The aided fit stands only if the gyro's path explains the pixels, or nothing else does."""
    seen, path_px = next(spot_lists(job.frame, None, aided.match.lens)), blur.sweep_rad * aided.given.fy
    if seen.trail_px or path_px > 3 or aided.unexplained > ROUND:
        # A path that is too short fits any part of a trail, and leaves the attitude anywhere along it.
        shape = common_shape(job.frame, aided.solution.stars, path_px)
        if shape.length_px > 1.2 * path_px + 5 if shape else path_px < 10:
            return pipeline.acquire(job, None, earlier)
    # A bad fit may have a bad attitude too.
    plain = pipeline.acquire(job, None, earlier) if aided.unexplained > 2 * ROUND else None
    if plain is None:
        shapes = replace(seen, xy=aided.spots.xy, flux=aided.spots.flux, sigma_px=aided.spots.sigma_px)
        plain = pipeline.fit(job, None, aided.match, shapes, aided.given, aided.solution.status, None)
    if plain is None:
        return aided
    scatter = sigma_rad(plain) / sigma_rad(aided)
    misfits = aided.unexplained > (_MISFIT if aided.stretch_snr > CLEAR_SNR else ROUND / 2)
    if plain.spots.trail_px:  # it fits a slew as well as the true path does, so it must win clearly
        better = scatter < (1 if misfits and plain.unexplained < 0.5 * aided.unexplained else 0.75)
    else:  # round stars fit a shaken frame no better than a wrong path does, so a tie counts against the gyro
        better = scatter < 1.25 and misfits and plain.unexplained < 1.5 * aided.unexplained
    return plain if better else aided
