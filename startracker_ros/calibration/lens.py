"""Calibrate a lens from identified stars.

Models of growing freedom are each fitted with a tenth of the stars left out in turn. The simplest that predicts
those about as well as the best is kept, so that few stars do not bend the lens to their noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Ints
from ..camera.model import Camera, flipped_if
from ..errors import InputError
from ..solution import Solution, star_snrs

_TERMS = ("focal length", "k1", "k2", "cx", "cy", "p1", "p2", "k3", "aspect")
_MODELS = (1, 2, 3, 5, 7, 9)  # how many of the terms are free
_FOLDS = 10
_LEAST_SNR = 20
_STARS_PER_TERM = 5
_LEAST_STARS = 12


@dataclass(frozen=True)
class LensFit:
    camera: Camera
    terms: tuple[str, ...]
    before_px: Floats  # each star's distance from an ideal pinhole of the best focal length
    after_px: Floats
    held_out_px: Floats  # the same when that star was left out of the fit


def calibrate_lens(solutions: Sequence[Solution]) -> LensFit:
    """From solved frames of one camera."""
    problem = _Problem(solutions)
    count = len(problem.xy)
    if count < _LEAST_STARS:
        raise InputError(
            f"only {count} stars were identified, and {_LEAST_STARS} are needed; give more or deeper photos"
        )
    folds, everything = np.arange(count) % _FOLDS, np.ones(count, bool)
    fits, held_out = {}, {}
    for free in (free for free in _MODELS if count >= _STARS_PER_TERM * free):
        fits[free], held_out[free] = problem.fit(free, everything, problem.start(free)), np.empty(count)
        for fold in range(_FOLDS):
            held_out[free][folds == fold] = problem.distances_px(problem.fit(free, folds != fold, fits[free]))[
                folds == fold
            ]
    scores = {free: np.minimum(distances, 3 * np.median(distances)).mean() for free, distances in held_out.items()}
    free = min(free for free, score in scores.items() if score < 1.02 * min(scores.values()))
    return LensFit(
        problem.camera(fits[free]),
        _TERMS[:free],
        problem.distances_px(fits[1]),
        problem.distances_px(fits[free]),
        held_out[free],
    )


def _rays(solution: Solution) -> Floats:
    """Its stars' directions from the camera. A mirror reverses x, which leaves a lens's model as it is."""
    assert solution.matrix_camera_to_icrs is not None
    return flipped_if(solution.mirrored, solution.stars.directions_icrs @ solution.matrix_camera_to_icrs)


class _Problem:
    """The unknowns are the nine terms, then a small rotation for each frame."""

    def __init__(self, solutions: Sequence[Solution]) -> None:
        cameras = [solution.camera for solution in solutions if solution.camera]
        self._focal_px = float(np.median([camera.fx for camera in cameras]))
        self._first = replace(cameras[0], distortion=(), distortion_model="plumb_bob")
        self._radial = np.median([camera.distortion[:2] for camera in cameras], axis=0)
        # A faint star's position says more of the noise than of the lens: it serves only where stars are scarce.
        snr = np.nan_to_num(np.concatenate([star_snrs(solution) for solution in solutions]), nan=_LEAST_SNR)
        clear = (snr >= _LEAST_SNR) | (np.argsort(np.argsort(-snr)) < _STARS_PER_TERM * len(_TERMS))
        self._trust = 1 / (1 + (_LEAST_SNR / snr[clear]) ** 2)
        self.xy = np.vstack([solution.stars.xy for solution in solutions])[clear]
        self._frame_of: Ints = np.concatenate([np.full(len(one.stars), k) for k, one in enumerate(solutions)])[clear]
        self._rays = np.vstack([_rays(one) for one in solutions])[clear]
        self._frames = len(solutions)

    def start(self, free: int) -> Floats:
        unknowns = np.zeros(len(_TERMS) + 3 * self._frames)
        unknowns[1:3] = self._radial * (free > 1, free > 2)
        return unknowns

    def camera(self, unknowns: Floats) -> Camera:
        zoom, k1, k2, right, down, p1, p2, k3, aspect = unknowns[: len(_TERMS)].tolist()
        first, focal_px = self._first, self._focal_px * float(np.exp(zoom))
        cx, cy = first.cx + right * self._focal_px, first.cy + down * self._focal_px
        return replace(
            first, fx=focal_px, fy=focal_px * float(np.exp(aspect)), cx=cx, cy=cy, distortion=(k1, k2, p1, p2, k3)
        )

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
