"""Lost in space, on a stack of frames."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ...camera.model import Camera, lens_of
from ...kernels.frame import Frame
from ...kernels.values import Viewpoint
from ...support.arrays import Floats, Pixels
from ..centroid.detect import Spots
from ..centroid.maps import local_noise, peaks, vertices
from ..fit.fit import Fit, Fitter
from ..identify.search import Search
from .stack import FLAT_SIGMAS, Stack, snr_map

_LEAST_SNR, _MOST_SPOTS = 3.8, 40
_CLEAR_SNR, _LEAST_CLEAR = 5.0, 3  # without this many spots that chance would not give, a search is hopeless
_BLIND_ATTEMPTS = 4  # the first look through each kind of lens
_POSITION_SIGMA_PX = 0.6
_MOSAIC_SWEEP, _MOSAIC_DEG = 0.4, 30.0  # a narrow camera that has swept this far is searched on twice its field
_WARP_PX2 = 0.3  # what two or three interpolations add to a star's variance
_SHARPEST_PX = 0.5


@dataclass(frozen=True)
class Acquired:
    """At the latest frame."""

    matrix_camera_to_icrs: Floats
    covariance_rad2: Floats
    rate_rad_s: Floats  # beyond the turns that the stack was given
    rate_covariance: Floats
    camera: Camera
    mirrored: bool
    deep: bool
    psf_sigma_px: float
    zero_flux_sigmas: float  # from a star of magnitude 0, in standard deviations of a pixel's noise
    lens_rad2: Floats  # the part of the covariance that further frames do not average away


def acquire(stack: Stack, camera: Camera | None, search: Search, fitter: Fitter, view: Viewpoint) -> Acquired | None:
    """`camera` is None if the stack's lens is only a guess."""
    canvas, matrix = camera and _resized(camera, 1 / stack.factor, stack), stack.matrix
    if canvas and stack.sweep > _MOSAIC_SWEEP and canvas.fov_deg < _MOSAIC_DEG:
        side = 2 * max(canvas.width, canvas.height)
        canvas, matrix = Camera(side, side, canvas.fy, canvas.fy, side / 2 - 0.5, side / 2 - 0.5), stack.middle_matrix
    total = stack.total(lens_of(canvas, stack.lens.mirrored) if canvas else stack.lens, matrix)
    if not (spots := _spots(total)):
        return None
    attempts = search.attempts([spots], (total.shape[1], total.shape[0]), canvas, view, locked=canvas is not None)
    for field, match in islice(
        attempts, 1 if canvas else _BLIND_ATTEMPTS
    ):  # a deeper stack helps more than more effort
        if match and (fit := fitter.to_pixels(Frame(total), None, match, spots, field.camera, view, "acquired")):
            return _at_the_latest(stack, fit, camera, matrix) if fit.psf else None
    return None


def _spots(total: Pixels) -> Spots | None:
    filtered = snr_map(total)
    # Where only some frames reach, there is less noise, but the stars are fainter still.
    noise = np.maximum(local_noise(filtered), 0.8)
    x, y = peaks(filtered, noise, _LEAST_SNR, _MOST_SPOTS)
    if (filtered[y, x] > _CLEAR_SNR * noise[y, x]).sum() < _LEAST_CLEAR:
        return None
    return Spots(vertices(filtered, x, y), filtered[y, x].astype(float), _POSITION_SIGMA_PX)


def _resized(camera: Camera, scale: float, stack: Stack) -> Camera:
    """Between the stack's pixels and the sensor's."""
    if scale == 1:
        return camera
    like = stack.lens if scale < 1 else stack.given
    cx, cy = ((centre + 0.5) * scale - 0.5 for centre in (camera.cx, camera.cy))
    size = round(like.width), round(like.height)
    return replace(camera, width=size[0], height=size[1], fx=camera.fx * scale, fy=camera.fy * scale, cx=cx, cy=cy)


def _at_the_latest(stack: Stack, fit: Fit, camera: Camera | None, canvas_matrix: Floats) -> Acquired:
    solution, pose, turn = fit.solution, fit.pose, canvas_matrix.T @ stack.matrix
    assert solution.camera
    zoom = solution.camera.fy / stack.lens.fy
    if camera and canvas_matrix is not stack.matrix:
        camera = replace(camera, fx=camera.fx * zoom, fy=camera.fy * zoom)
    else:
        camera = _resized(solution.camera, stack.factor, stack)
    # The rate was measured in pixels, through the stack's lens.
    hand = -1 if solution.mirrored != stack.lens.mirrored else 1
    scales = np.array([1 / zoom, hand / zoom, hand])
    rate_covariance, own_rad2 = stack.rate_covariance * np.outer(scales, scales), turn.T @ pose.covariance_rad2 @ turn
    sigma_px = math.sqrt(max(solution.psf_sigma_px**2 - _WARP_PX2, _SHARPEST_PX**2)) * stack.factor
    zero_flux = float(np.median(pose.stars.flux * 10 ** (0.4 * pose.stars.magnitudes)))
    return Acquired(
        pose.matrix_camera_to_icrs @ turn,
        own_rad2 + rate_covariance * stack.age_s**2,
        stack.rate_rad_s * scales,
        rate_covariance,
        camera,
        solution.mirrored,
        fit.match.deep,
        sigma_px,
        zero_flux * stack.factor**2 * FLAT_SIGMAS / stack.frames,
        own_rad2 * bool(pose.lens_terms),
    )
