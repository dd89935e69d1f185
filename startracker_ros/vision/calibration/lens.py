"""Calibrate a lens from identified stars.

Models of growing freedom, `plumb_bob` and for a wide lens `equidistant` too, are each fitted with a tenth of the stars
left out in turn. The simplest that predicts those about as well as the best is kept, so that few stars do not bend the
lens to their noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ...camera.model import Camera, flipped_if
from ...solution import Solution, star_snrs
from ...support.arrays import Floats, Ints
from ...support.errors import InputError

_TERMS = ("focal length", "k1", "k2", "cx", "cy", "p1", "p2", "k3", "aspect")
_FISHEYE_TERMS = ("focal length", "k1", "k2", "cx", "cy", "k3", "k4", "aspect")
_MODELS, _FISHEYE_MODELS = (1, 2, 3, 5, 7, 9), (1, 2, 3, 5, 7, 8)  # how many of the terms are free
_PINHOLE_RAD = np.radians(65)  # from the axis: no `plumb_bob` follows a lens further
_FISHEYE_RAD = np.radians(25)  # within it, the two models are as one
_FOLDS = 10
_LEAST_SNR = 20
_STARS_PER_TERM = 5
_LEAST_STARS = 12


@dataclass(frozen=True)
class LensFit:
    camera: Camera
    terms: tuple[str, ...]
    before_px: Floats  # each star's distance from an ideal pinhole, or fisheye, of the best focal length
    after_px: Floats
    held_out_px: Floats  # the same when that star was left out of the fit


def calibrate_lens(solutions: Sequence[Solution]) -> LensFit:
    """From solved frames of one camera."""
    widest_rad = max(float(np.arccos(_rays(solution)[:, 2].min())) for solution in solutions)
    fisheyes = [False] * bool(widest_rad < _PINHOLE_RAD) + [True] * bool(widest_rad > _FISHEYE_RAD)
    fits = [_best_fit(_Problem(solutions, fisheye)) for fisheye in fisheyes]
    return replace(_simplest(fits), before_px=fits[0].before_px)


def _simplest(fits: list[LensFit]) -> LensFit:
    """The first that predicts about as well as the best."""
    most_px = 3 * min(np.median(fit.held_out_px) for fit in fits)
    scores = [np.minimum(fit.held_out_px, most_px).mean() for fit in fits]
    return next(fit for fit, score in zip(fits, scores, strict=True) if score < 1.02 * min(scores))


def _best_fit(problem: _Problem) -> LensFit:
    count = len(problem.xy)
    if count < _LEAST_STARS:
        raise InputError(
            f"only {count} stars were identified, and {_LEAST_STARS} are needed; give more or deeper photos"
        )
    folds, everything = np.arange(count) % _FOLDS, np.ones(count, bool)
    fits: list[LensFit] = []
    unknowns = problem.start()
    for free in (free for free in problem.models if count >= _STARS_PER_TERM * free):
        unknowns, held_out = problem.fit(free, everything, unknowns), np.empty(count)
        for fold in range(_FOLDS):
            held_out[folds == fold] = problem.distances_px(problem.fit(free, folds != fold, unknowns))[folds == fold]
        after_px = problem.distances_px(unknowns)
        before_px = fits[0].before_px if fits else after_px
        fits.append(LensFit(problem.camera(unknowns), problem.terms[:free], before_px, after_px, held_out))
    return _simplest(fits)


def _rays(solution: Solution) -> Floats:
    """Its stars' directions from the camera. A mirror reverses x, which leaves a lens's model as it is."""
    assert solution.matrix_camera_to_icrs is not None
    return flipped_if(solution.mirrored, solution.stars.directions_icrs @ solution.matrix_camera_to_icrs)


class _Problem:
    """The unknowns are the nine terms, then a small rotation for each frame."""

    def __init__(self, solutions: Sequence[Solution], fisheye: bool) -> None:
        self.terms: tuple[str, ...] = _FISHEYE_TERMS if fisheye else _TERMS
        self.models = _FISHEYE_MODELS if fisheye else _MODELS
        cameras = [solution.camera for solution in solutions if solution.camera]
        self._focal_px = float(np.median([camera.fx for camera in cameras]))
        width, height, model = cameras[0].width, cameras[0].height, "equidistant" if fisheye else "plumb_bob"
        # The rays are about the boresight, so its pixel is where the principal point starts.
        cx, cy = cameras[0].project([0, 0, 1]).tolist()
        self._first = Camera(width, height, 1, 1, cx, cy, (), model)
        # A faint star's position says more of the noise than of the lens: it serves only where stars are scarce.
        snr = np.nan_to_num(np.concatenate([star_snrs(solution) for solution in solutions]), nan=_LEAST_SNR)
        clear = (snr >= _LEAST_SNR) | (np.argsort(np.argsort(-snr)) < _STARS_PER_TERM * len(_TERMS))
        self._trust = 1 / (1 + (_LEAST_SNR / snr[clear]) ** 2)
        self.xy = np.vstack([solution.stars.xy for solution in solutions])[clear]
        self._frame_of: Ints = np.concatenate([np.full(len(one.stars), k) for k, one in enumerate(solutions)])[clear]
        self._rays = np.vstack([_rays(one) for one in solutions])[clear]
        self._frames = len(solutions)

    def start(self) -> Floats:
        return np.zeros(len(_TERMS) + 3 * self._frames)

    def camera(self, unknowns: Floats) -> Camera:
        term = dict(zip(self.terms, unknowns.tolist(), strict=False))
        names = ("k1", "k2", "k3", "k4") if self.terms is _FISHEYE_TERMS else ("k1", "k2", "p1", "p2", "k3")
        first, focal_px = self._first, self._focal_px * float(np.exp(term["focal length"]))
        cx, cy = first.cx + term["cx"] * self._focal_px, first.cy + term["cy"] * self._focal_px
        fy, distortion = focal_px * float(np.exp(term["aspect"])), tuple(term[name] for name in names)
        return replace(first, fx=focal_px, fy=fy, cx=cx, cy=cy, distortion=distortion)

    def _errors_px(self, unknowns: Floats) -> Floats:
        turns = Rotation.from_rotvec(unknowns[len(_TERMS) :].reshape(-1, 3)).as_matrix()[self._frame_of]
        return np.nan_to_num(
            self.camera(unknowns).project(np.einsum("nij,nj->ni", turns, self._rays)) - self.xy, nan=100
        )

    def distances_px(self, unknowns: Floats) -> Floats:
        return np.asarray(np.hypot(*self._errors_px(unknowns).T))

    def fit(self, free: int, used: NDArray[np.bool_], unknowns: Floats) -> Floats:
        """Gauss-Newton with Huber's weights. One step in every frame's rotation gives all their slopes at once."""
        unknowns, terms, step = unknowns.copy(), len(_TERMS), 1e-6
        moves = np.zeros((free + 3, len(unknowns)))
        moves[:free, :free], moves[free:, terms:] = step * np.eye(free), step * np.tile(np.eye(3), self._frames)
        columns = np.r_[:free, terms : len(unknowns)]
        for _ in range(12):
            errors = self._errors_px(unknowns)
            slopes = np.stack([(self._errors_px(unknowns + move) - errors) / step for move in moves], axis=-1)
            slopes[np.abs(slopes) * step > 1] = 0  # a star that the step took out of the model's reach
            distances = np.hypot(*errors.T)
            weights = used * self._trust * np.minimum(1, 1.2 * np.median(distances) / (distances + 1e-12))
            normal, gradient = np.zeros((len(columns), len(columns))), np.zeros(len(columns))
            for frame in range(self._frames):
                own, at = self._frame_of == frame, np.r_[:free, free + 3 * frame : free + 3 * frame + 3]
                weighted = (slopes[own] * weights[own, None, None]).reshape(-1, free + 3)
                normal[np.ix_(at, at)] += weighted.T @ slopes[own].reshape(-1, free + 3)
                gradient[at] += weighted.T @ errors[own].ravel()
            # A trace of damping holds what a narrow lens leaves undetermined, such as its centre.
            change = np.linalg.solve(normal + np.diag(1e-9 * normal.diagonal() + 1e-12), gradient)
            unknowns[columns] -= change
            if change @ gradient < 1e-4 * np.median(distances) ** 2:
                break
        return unknowns
