"""What a lens's terms leave over: the smooth warp of a dome, a window or the air near the horizon.

Such errors are shared by neighbouring stars, so they average out far more slowly than noise does. Taken for noise, they
bend the highest terms, which then run wild beyond the last star. Here the residuals are a Gaussian process, and the
evidence (the likelihood with the terms integrated out) chooses its size, its scale and the terms together.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...camera.model import bent_terms, with_lens
from ...kernels.geometry import matrix_of_rotvec, project_all
from ...kernels.terms import moved, pixel_slopes, term_sigmas
from ...kernels.values import ASPECT_TERMS, Lens
from ...solution import Solution
from ...support.arrays import Floats
from ..fit.fit import Fit

_LEAST_STARS = 20
_LENGTHS = (1 / 14, 1 / 7)  # of the frame's diagonal
_SHARES = ((0.5, 0.6), (1.5, 0.25), (3, 0.05))  # of the residuals' variance: the warp's, and each star's own
_SQUARE = 0.02  # pixels that are further from square are so by design
_WARP_CHI2 = 12  # the evidence that a warp needs
_OUTLIERS, _OUTLIER_CHI2 = 2, 14  # so many stars may be misnamed, and no term may rest on them alone
_ASPECT = 3 + ASPECT_TERMS - 1
# Of a turn and the lens's terms, those that are free: with k1, k2 or all radial ones; and each with the last three.
_MODELS = [[0, 1, 2, 3, 4, 6, 7, *radial, *more] for radial in ([], [5], [5, 8, 9]) for more in ([], [10, 11, 12])]


@dataclass(frozen=True)
class _Explanation:
    cost_chi2: float  # minus twice the log of the evidence
    warp_px2: float
    length_px: float
    free: list[int]
    step: Floats
    covariance: Floats
    pulls: Floats  # (n, 2): what is left of the residuals, times their inverse covariance
    outlier_chi2: Floats  # each star's chi-square against what the others predict

    def warp_px(self, stars_xy: Floats, xy: Floats) -> Floats:
        return self.warp_px2 * _correlations(xy, stars_xy, self.length_px) @ self.pulls


def warp_px(solution: Solution, xy: Floats) -> Floats:
    """How far a star at each pixel lies from where the solution's camera puts it. Zero unless the stars show a warp."""
    stars, camera = solution.stars, solution.camera
    if camera is None or len(stars) < _LEAST_STARS:
        return np.zeros_like(xy)
    nothing = np.zeros((len(stars), 2, 0))
    diagonal_px = math.hypot(camera.width, camera.height)
    found = _explained(stars.xy, stars.residual_px, np.zeros(len(stars)), nothing, np.zeros(0), [[]], diagonal_px)
    return found.warp_px(stars.xy, xy)


def with_fewest_terms(fit: Fit) -> Fit:
    """The fit of a freely fitted lens, with only the terms that its stars demand, and a sigma that owns to a warp."""
    pose, stars, lens = fit.pose, fit.pose.stars, fit.pose.lens
    if len(stars.rows) < _LEAST_STARS or fit.solution.covariance_rad2 is None:
        return fit
    slopes, plain = pixel_slopes(lens, stars.directions_icrs @ pose.matrix_camera_to_icrs), _step_to_plain(lens)
    noise_px2 = np.maximum(2 / stars.information_per_px2[:, [0, 2]].sum(axis=1) - pose.floor_px2, 0)
    sigmas = np.r_[1, 1, 1, term_sigmas(lens)]
    models, diagonal_px = _MODELS, math.hypot(lens.width, lens.height)
    if abs(plain[_ASPECT]) > _SQUARE or fit.match.trust.terms >= ASPECT_TERMS:
        plain[_ASPECT], models = 0, [sorted({*model, _ASPECT}) for model in models]
    found = _explained(stars.xy, stars.residual_px, noise_px2, slopes, sigmas, models, diagonal_px, plain)
    plain[found.free] += found.step
    matrix, lens = pose.matrix_camera_to_icrs @ matrix_of_rotvec(plain[:3]), moved(lens, plain[3:])
    residual_px = stars.xy - project_all(lens, stars.directions_icrs @ matrix)
    if not np.isfinite(residual_px).all():
        return fit
    covariance = fit.solution.covariance_rad2
    if found.warp_px2:  # the boresight is the ray through one pixel, which the warp moves too
        right, down = found.warp_px(stars.xy, project_all(lens, np.array([[0.0, 0, 1]])))[0] / lens.fy
        covariance = covariance + found.covariance[:3, :3] + np.diag([down**2, right**2, 0])
    solution = replace(
        fit.solution,
        matrix_camera_to_icrs=matrix,
        covariance_rad2=covariance,
        camera=with_lens(fit.given, lens),
        stars=replace(fit.solution.stars, residual_px=residual_px),
    )
    pose = pose._replace(matrix_camera_to_icrs=matrix, lens=lens, stars=stars._replace(residual_px=residual_px))
    return replace(fit, solution=solution, pose=pose)


def _step_to_plain(lens: Lens) -> Floats:
    """To the likeliest lens of this focal length and k1: centred, with square pixels, and no further terms."""
    k2, k3, k4 = bent_terms(min(max(lens.k1, 0), 1 / 3))[1:] if lens.fisheye else (0, 0, 0)
    sign = -1 if lens.mirrored else 1
    terms = [k2 - lens.k2, -lens.tilt[0], -sign * lens.tilt[1], k3 - lens.k3, (k4 - lens.k4) * lens.fisheye]
    return np.array([0, 0, 0, 0, 0, *terms, math.log(lens.fy / lens.fx), -lens.p1, -sign * lens.p2])


def _correlations(xy: Floats, other_xy: Floats, length_px: float) -> Floats:
    return np.asarray(np.exp(-((xy[:, None] - other_xy) ** 2).sum(axis=2) / (2 * length_px**2)))


def _explained(
    xy: Floats,
    residual_px: Floats,
    noise_px2: Floats,
    slopes: Floats,
    sigmas: Floats,
    models: list[list[int]],
    diagonal_px: float,
    to_prior: Floats | None = None,
) -> _Explanation:
    # The median of a two-dimensional squared error is 1.386 variances.
    scatter_px2 = float(np.median((residual_px**2).sum(axis=1))) / 1.386 + 1e-8
    unexplained_px2 = max(scatter_px2 - float(np.median(noise_px2)), scatter_px2 / 10)
    residual_px = residual_px if to_prior is None else residual_px - slopes @ to_prior
    shapes = [(0.0, unexplained_px2, diagonal_px)]
    shapes += [(warp * scatter_px2, own * scatter_px2, diagonal_px * s) for warp, own in _SHARES for s in _LENGTHS]

    def likeliest(shapes: list[tuple[float, float, float]], models: list[list[int]], noise_px2: Floats) -> _Explanation:
        found = (_under(*shape, xy, residual_px, noise_px2, slopes, sigmas, models) for shape in shapes)
        return min(found, key=lambda one: one.cost_chi2)

    first = likeliest(shapes, models, noise_px2)
    excess = np.maximum(first.outlier_chi2 / _OUTLIER_CHI2 - 1, 0)
    return likeliest(shapes, [first.free], noise_px2 + 10 * excess * scatter_px2) if excess.any() else first


def _under(
    warp_px2: float,
    own_px2: float,
    length_px: float,
    xy: Floats,
    residual_px: Floats,
    noise_px2: Floats,
    slopes: Floats,
    sigmas: Floats,
    models: list[list[int]],
) -> _Explanation:
    """The likeliest model's explanation, for one size and scale of warp. The models are worked out side by side."""
    covariance = warp_px2 * _correlations(xy, xy, length_px) + np.diag(noise_px2 + own_px2)
    weights, cost = np.linalg.inv(covariance), 2 * np.linalg.slogdet(covariance)[1] + _WARP_CHI2 * (warp_px2 > 0)
    stars, terms = len(xy), len(sigmas)
    scales = np.zeros((len(models), 1, terms))  # a term that a model holds has no slope
    for scale, free in zip(scales, models, strict=True):
        scale[0, free] = sigmas[free]
    scaled = slopes.reshape(2 * stars, terms) * scales
    weighted = (weights @ slopes.reshape(stars, 2 * terms)).reshape(2 * stars, terms) * scales
    normals = scaled.transpose(0, 2, 1) @ weighted + np.eye(terms)
    inverses = np.linalg.inv(normals)
    steps = inverses @ (residual_px.ravel() @ weighted)[..., None]
    left_px = residual_px - (scaled @ steps).reshape(-1, stars, 2)
    pulls = weights @ left_px
    leverages = (weighted @ inverses * weighted).sum(axis=2).reshape(-1, stars, 2)
    outlier_chi2 = (pulls**2 / (weights.diagonal()[:, None] - leverages)).sum(axis=2)
    chi2 = (pulls * left_px).sum(axis=(1, 2)) + (steps**2).sum(axis=(1, 2))
    totals = cost + chi2 - np.sort(outlier_chi2)[:, -_OUTLIERS:].sum(axis=1) + np.linalg.slogdet(normals)[1]
    best = int(totals.argmin())
    free = models[best]
    step, spread = (
        steps[best, free, 0] * sigmas[free],
        inverses[best][free][:, free] * sigmas[free] * sigmas[free, None],
    )
    return _Explanation(float(totals[best]), warp_px2, length_px, free, step, spread, pulls[best], outlier_chi2[best])
