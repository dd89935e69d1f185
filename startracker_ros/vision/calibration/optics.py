"""The PSF that a sequence of frames shows, where a Gaussian with a halo does not do: coma, defocus, astigmatism.

1. Now and then, cut out the pixels of a frame's brightest lone stars: a sample.
2. Fit a bundle of rays to them by Gauss-Newton, with each star's place, flux and background free. Earlier samples
   are its prior, and fade. The visible rays' mean is zero, so a star's position stays its centre of light.
3. Use the bundle only while it predicts frames that it has not seen. A wrong blur path spoils stars too, but in
   another way from frame to frame.
"""

from __future__ import annotations

import math
from collections import deque
from statistics import median_low
from typing import NamedTuple

import numpy as np

from ...kernels.cutouts import RAY_COUNT, Cutouts
from ...kernels.frame import Frame
from ...kernels.geometry import inverse_of_covariance
from ...kernels.values import Psf
from ...solution import star_snrs
from ...support.arrays import Floats
from ..fit.fit import Fit

_POOR = 0.04  # a Gaussian that leaves less of the stars' light unexplained is kept, as it is several times as quick
_MOST_BLUR_PX = 12.0  # a longer streak hides the PSF along it
_MOST_SIGMA_PX = 4.0  # softer stars are smooth enough for a Gaussian
_LEAST_SNR, _LEAST_STARS, _MOST_STARS = 12, 8, 48
_EAGER_SAMPLES, _MEMORY_SAMPLES, _LONGEST_PAUSE_FRAMES = 30, 60, 256
_FIRST_STEPS, _DAMPING = 18, 0.003
_CENTRE_DAMPING = 0.1  # in stars: it holds the terms that their places leave open
_BACKGROUND_E = 6.0  # the noise that is assumed, since a poor PSF hides the true gain
_PASSES_IF_ROUND, _PASSES = 2, 14  # a shape that is stretched one way all over the frame may be a steady blur
_CLEAR_CHI2 = 20  # that the bundle must gain for each star
_STEADY = 5  # times what a shape fitted to that frame would gain besides
_UNKNOWNS = 3 * RAY_COUNT
_FIELD_POWERS = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)])


class _Equations(NamedTuple):
    """In the rays' terms, flattened."""

    normal: Floats
    gradient: Floats


class Optics:
    def __init__(self) -> None:
        self.psf: Psf | None = None  # the bundle, while it is trusted
        self._draft: Psf | None = None
        self._gaussian: Psf | None = None
        self._known = np.zeros((_UNKNOWNS * len(_FIELD_POWERS),) * 2)  # the information of the earlier samples
        self._unexplained: deque[float] = deque(maxlen=5)
        self._size_px = self._window_px = 0.0
        self._count = self._passes = self._wait_frames = 0
        self._aided = False

    def learn(self, frame: Frame, fit: Fit) -> None:
        self._wait_frames -= 1
        if self._wait_frames > 0 or fit.psf is None or not self._is_worthwhile(fit):
            return
        if fit.solution.aided and not self._aided:  # the earlier samples took blur for optics
            self._aided, self._count = True, 0
        if self._draft is None:
            self._size_px = fit.solution.psf_sigma_px
            self._window_px = 4 + 4 * self._size_px
        sample = Cutouts(
            frame, fit.blur, fit.pose.lens, _lone_stars(fit, self._window_px), self._size_px / 2, self._window_px
        )
        if sample.count < _LEAST_STARS:
            return
        gain = fit.solution.noise_counts / _BACKGROUND_E
        if fit.psf.rays is None:
            self._gaussian = fit.psf._replace(counts_per_electron=gain)
        if self._draft and self._gaussian:
            self._validate(sample, self._draft, self._gaussian)
        draft = self._refitted(sample, self._draft or _first_bundle(self._size_px, gain))
        self._draft, self._count = draft, self._count + 1
        # Samples thin out once the bundle has settled, and sooner if it is of no use.
        eager = _EAGER_SAMPLES if self._passes or self.psf else _EAGER_SAMPLES // 8
        self._wait_frames = min(max(self._count - eager, 0) ** 2, _LONGEST_PAUSE_FRAMES)
        shapes = _shapes(draft, sample.places())
        if self._passes >= (_PASSES_IF_ROUND if _is_round(shapes) else _PASSES) or self.psf:
            reach_px = (np.abs(shapes[..., :2]).max(axis=2) + 2 * shapes[..., 2]).max()
            self.psf = draft._replace(reach_px=min(float(reach_px), self._window_px))

    def _is_worthwhile(self, fit: Fit) -> bool:
        blur_px = fit.blur.sweep_rad * fit.given.fy if fit.blur else 0
        if blur_px > _MOST_BLUR_PX or (not fit.solution.aided and (fit.blur or self._aided)):
            return False
        self._unexplained.append(fit.unexplained)
        return bool(self.psf) or (median_low(self._unexplained) > _POOR and fit.solution.psf_sigma_px < _MOST_SIGMA_PX)

    def _validate(self, sample: Cutouts, draft: Psf, gaussian: Psf) -> None:
        """On a frame that the draft has not seen."""
        before, after = np.nan_to_num(np.array([sample.excess_chi2(gaussian), sample.excess_chi2(draft)]))
        gained, equations = float(before.sum() - after.sum()), _equations(sample, draft)
        # What a change of shape that all this frame's stars share would gain as well.
        shared = slice(None, None, len(_FIELD_POWERS))
        gradient, normal = equations.gradient[shared], equations.normal[shared, shared]
        own = gradient @ inverse_of_covariance(normal + np.diag(self._prior()[shared])) @ gradient - _UNKNOWNS
        self._passes = self._passes + 1 if gained > max(_STEADY * own, _CLEAR_CHI2 * sample.count) else 0
        if gained < 0:
            self.psf = None

    def _prior(self) -> Floats:
        """The information of each term: a ray lies within the star, and is about as wide as the others."""
        sigmas = np.array([self._size_px, self._size_px, 0.3])[:, None] * (1 + 0.5 * (_FIELD_POWERS.sum(axis=1) > 0))
        return np.tile(sigmas.ravel() ** -2, RAY_COUNT)

    def _refitted(self, sample: Cutouts, draft: Psf) -> Psf:
        assert draft.rays is not None
        # The first samples were linearised far from the truth, so they fade quickly.
        count = min(self._count, _MEMORY_SAMPLES)
        prior, known, start, rays = self._prior(), self._known * count / (count + 1), draft.rays, draft.rays
        units = np.array([self._size_px, self._size_px, 1])[:, None]
        for _ in range(max(_FIRST_STEPS // (1 + 2 * self._count), 1)):
            normal, gradient = _equations(sample, draft._replace(rays=rays))
            normal += known
            gradient -= prior * rays.ravel() + known @ (rays - start).ravel()
            # Rays can trade places at little cost, so steps are damped, and shortened to where the slopes hold.
            step = inverse_of_covariance(normal + np.diag(2 * prior + _DAMPING * normal.diagonal())) @ gradient
            step = step.reshape(rays.shape)
            rays = rays + step * min(1, 0.4 / (np.abs(step / units).max() + 1e-12))
            rays[:, :2] -= _centre_terms(draft._replace(rays=rays), sample.places(), self._window_px)
        self._known = normal
        return draft._replace(rays=rays)


def _first_bundle(size_px: float, gain: float) -> Psf:
    """A sunflower of narrow rays that is about as wide as the Gaussian."""
    rays, order = np.zeros((RAY_COUNT, 3, len(_FIELD_POWERS))), np.arange(RAY_COUNT) + 0.5
    places = 1.7 * size_px * np.sqrt(order / RAY_COUNT) * np.exp(1j * order * math.pi * (3 - math.sqrt(5)))
    rays[:, 0, 0], rays[:, 1, 0] = (places - places.mean()).real, (places - places.mean()).imag
    return Psf(size_px / 2, 0.0, gain, rays)


def _centre_terms(psf: Psf, places: Floats, window_px: float) -> Floats:
    """(2, 6): the centre of the light that the windows show, as polynomials in the place.

    A ray that the stars do not need strays outwards, or spreads into the background. Were it counted, the others would
    move to balance it, which passes for another focal length.
    """
    assert psf.rays is not None
    shapes, mean, terms = _shapes(psf, places), psf.rays[:, :2].mean(axis=0), _field_terms(places)
    extents_px = np.hypot(shapes[..., 0], shapes[..., 1]) + shapes[..., 2]
    shown = np.clip(3 * (1 - extents_px / window_px), 1e-3, 1)[..., None]
    beside_px = (shown * shapes[..., :2]).sum(axis=1) / shown.sum(axis=1) - terms @ mean.T
    normal = terms.T @ terms + _CENTRE_DAMPING * np.eye(len(_FIELD_POWERS))
    return np.asarray(mean + np.linalg.solve(normal, terms.T @ beside_px).T)


def _lone_stars(fit: Fit, window_px: float) -> Floats:
    xy, snrs = fit.solution.stars.xy, star_snrs(fit.solution)
    alone = (np.abs(xy - xy[:, None]).max(axis=2) < 1.5 * window_px).sum(axis=1) == 1
    inside = (np.minimum(xy, (fit.given.width, fit.given.height) - xy) > window_px).all(axis=1)
    order = np.argsort(-snrs)
    return xy[order[(alone & inside & (snrs > _LEAST_SNR))[order]][:_MOST_STARS]]


def _field_terms(places: Floats) -> Floats:
    return np.asarray((places[:, None] ** _FIELD_POWERS).prod(axis=2))


def _shapes(psf: Psf, places: Floats) -> Floats:
    """(places, rays, 3): each ray's offset and sigma in pixels."""
    assert psf.rays is not None
    shapes: Floats = np.einsum("rat,pt->pra", psf.rays, _field_terms(places))
    shapes[..., 2] = psf.sigma_px * np.exp(shapes[..., 2])
    return shapes


def _is_round(shapes: Floats) -> bool:
    """On average over the frame, as the images of a lens that is symmetric about its axis are."""
    offsets = shapes[..., 0] + 1j * shapes[..., 1]
    return bool(abs(np.mean(offsets**2)) < 0.3 * np.mean(np.abs(offsets) ** 2))


def _equations(sample: Cutouts, psf: Psf) -> _Equations:
    # A star's own unknowns: its place, which moves all rays alike, then its flux and background.
    own = np.zeros((_UNKNOWNS + 3, 4))
    own[0:_UNKNOWNS:3, 0] = own[1:_UNKNOWNS:3, 1] = own[_UNKNOWNS, 2] = own[_UNKNOWNS + 1, 3] = 1
    products, places = [np.zeros((_UNKNOWNS + 3,) * 2)], [np.zeros(2)]
    for star, place in enumerate(sample.places()):
        if (rows := sample.slopes(star, psf)) is None:
            continue
        whole = (rows @ rows.T).astype(float)
        coupled = whole @ own
        block = own.T @ coupled
        whole -= coupled @ inverse_of_covariance(block + np.diag(1e-4 * block.diagonal() + 1e-30)) @ coupled.T
        # A double star, or one that the bundle cannot draw, must not outvote the rest.
        products.append(whole / max(whole[-1, -1] / rows.shape[1], 1))
        places.append(place)
    stacked, terms = np.array(products), _field_terms(np.array(places))
    normal = np.tensordot(stacked[:, :_UNKNOWNS, :_UNKNOWNS], terms[:, :, None] * terms[:, None], (0, 0))
    size = _UNKNOWNS * len(_FIELD_POWERS)
    return _Equations(normal.transpose(0, 2, 1, 3).reshape(size, size), (stacked[:, :_UNKNOWNS, -1].T @ terms).ravel())
