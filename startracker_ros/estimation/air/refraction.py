"""The refraction that is applied to the catalog, and what its doubt can do to the attitude.

The doubt does not average out, so it is in the sigma of each frame, of `~/imu` and of a rig's output. Where the stars
cannot tell the air's strength, it is wide enough to allow for a mountain.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...camera.model import lens_of
from ...kernels.geometry import inverse_of_covariance
from ...kernels.terms import pixel_slopes
from ...kernels.values import FittedPose, Lens
from ...sky.earth import Site
from ...sky.observer import Observer
from ...solution import ARCSEC_RAD, Solution
from ...support.arrays import Floats
from .evidence import AIR, Evidence, Hypothesis
from .vertical import Up, with_the_earth

STANDARD_RAD = Site(0, 0).refraction_rad
_LOWEST = 0.05  # the sine of an altitude, below which the kernel holds the refraction constant
_LOWEST_TRUSTED = math.sin(math.radians(5))  # the series is 2% short there
_LEAST_STARS = 8
_LONGEST_STEP_RAD = 0.1
_UNDER_THE_HORIZON = math.sin(math.radians(-10))  # further than it dips from any aircraft, or than up is likely off
# With no up, the camera may look as low as 10 degrees, which is three of these sigmas. The roll suffers much less.
_UNCORRECTED_RAD2 = np.diag([100.0, 100.0, 20.0]) ** 2 * ARCSEC_RAD**2
_SPREAD = np.array([(0.5, 0.5), (0.2, 0.2), (0.2, 0.8), (0.8, 0.2), (0.8, 0.8)])  # over a frame, in place of stars
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(3, 9)


class Expected(NamedTuple):
    """The air's strength before the stars have told."""

    strength: float
    sigma: float
    is_stated: bool = False  # then it stands until the stars speak against it, and the sigma holds the doubt


class Refraction:
    def __init__(self) -> None:
        self.strength, self.strength_sigma = 0.0, 0.0  # as a share of the standard atmosphere's
        self.zenith_icrs: Floats | None = None  # None while nothing is applied
        self.doubt_icrs_rad2: Floats | None = None  # of the attitude; more frames do not average it out
        self._evidence: Evidence | None = None
        self._lenses: tuple[Lens | None, tuple[object, ...]] = None, ()
        self._stamp_ns = 0

    def observer(self, moving: Observer) -> Observer:
        if self.zenith_icrs is None:
            return moving
        (x, y, z), (a, b) = self.zenith_icrs.tolist(), STANDARD_RAD
        return replace(moving, zenith_icrs=(x, y, z), refraction_rad=(self.strength * a, self.strength * b))

    def start(self, stamp_ns: int, zenith_icrs: Floats, strength: float) -> None:
        """Before any frame, from a site."""
        self._stamp_ns, self.zenith_icrs, self.strength = stamp_ns, zenith_icrs, strength

    def stop(self, solution: Solution, *, in_air: bool) -> Floats:
        """Apply none from now on. Returns the rotation vector that takes it out of this frame's attitude."""
        assert solution.matrix_camera_to_icrs is not None
        turn, matrix = np.zeros(3), solution.matrix_camera_to_icrs
        if self.zenith_icrs is not None:
            directions, slopes, weights = _stars(solution, None)
            turn = -_turns(slopes, weights, self._lifts(directions, slopes, matrix, self.zenith_icrs))[:, AIR]
        self.zenith_icrs, self._evidence, self.strength = None, None, 0.0
        self.doubt_icrs_rad2 = matrix @ _UNCORRECTED_RAD2 @ matrix.T if in_air else None
        return turn

    def learn(
        self,
        stamp_ns: int,
        solution: Solution,
        pose: FittedPose | None,
        stated: Lens | None,
        up: Up,
        expected: Expected,
        shear_rad: float,
    ) -> Floats:
        """Returns the rotation vector by which the frame's attitude changes with the refraction that now applies."""
        assert solution.matrix_camera_to_icrs is not None
        matrix, interval_s = solution.matrix_camera_to_icrs, (stamp_ns - self._stamp_ns) * 1e-9
        zenith = up.direction_icrs if self.zenith_icrs is None else with_the_earth(self.zenith_icrs, interval_s)
        if math.dist(zenith, up.direction_icrs) > 4 * up.worst_sigma_rad + _LONGEST_STEP_RAD:
            zenith, self._evidence = up.direction_icrs, None
        directions, slopes, weights = _stars(solution, pose)
        lifts, evidence = self._lifts(directions, slopes, matrix, zenith), self._evidence_for(stated, solution)
        trusted = directions @ (zenith @ matrix) > _LOWEST_TRUSTED
        if pose and trusted.sum() >= _LEAST_STARS:
            with suppress(ValueError):  # the stars lie too nearly in a line
                evidence.add(pose, slopes, lifts, weights * trusted[:, None, None], shear_rad)
        mean, squared_error = evidence.weigh(_hypotheses(expected, up), up.direction_icrs - zenith)
        self.strength, self.strength_sigma = float(mean[0]), math.sqrt(squared_error[0, 0])
        # Without air the stars say nothing of the zenith, and gravity's stands.
        step = mean[1:] / mean[0] if mean[0] > expected.strength / 4 else up.direction_icrs - zenith
        step *= min(_LONGEST_STEP_RAD / (math.hypot(*step) + 1e-12), 1)
        moved = (zenith + step) / math.hypot(*(zenith + step))
        evidence.move(moved - zenith, abs(interval_s))
        self.zenith_icrs, self._stamp_ns = moved, stamp_ns
        turns = _turns(slopes, weights, lifts)
        by_air = matrix @ turns[:, :AIR]
        self.doubt_icrs_rad2 = by_air @ squared_error @ by_air.T
        return np.asarray(self.strength * (turns[:, :AIR] @ (1, *step)) - turns[:, AIR])

    def _evidence_for(self, stated: Lens | None, solution: Solution) -> Evidence:
        assert solution.camera
        fitted = lens_of(solution.camera, solution.mirrored)
        lenses = stated, (fitted.width, fitted.height, fitted.fisheye, fitted.mirrored)
        if self._evidence is None or lenses != self._lenses:
            self._evidence, self._lenses = Evidence(stated, fitted), lenses
        return self._evidence

    def _lifts(self, directions: Floats, slopes: Floats, matrix: Floats, zenith_icrs: Floats) -> Floats:
        """(n, 2, 5): each star's shift in pixels with the air's unknowns about this zenith, and as it is applied."""
        applied = zenith_icrs if self.zenith_icrs is None else self.zenith_icrs
        zeniths = np.array([zenith_icrs, applied]) @ matrix
        (a, b), sines = STANDARD_RAD, np.maximum(directions @ zeniths.T, _LOWEST)
        # A star turns about its cross product with the zenith, by that times (A tan z + B tan^3 z) / sin z.
        gains, sine = ((a - b) + b / sines**2) / sines, sines[:, :1]
        rising = (b - a - 3 * b / sine**2) / sine**2 * (sine > _LOWEST)
        towards = np.empty((len(directions), 3, AIR + 1))
        towards[..., 0], towards[..., AIR] = gains[:, :1] * zeniths[0], self.strength * gains[:, 1:] * zeniths[1]
        level = matrix.T - np.outer(zeniths[0], zenith_icrs)  # from an offset in ICRS to the camera's axes
        towards[..., 1:AIR] = gains[:, :1, None] * level + zeniths[0, :, None] * (rising * directions @ level)[:, None]
        return np.asarray(slopes[..., :3] @ (directions @ _CROSS).reshape(-1, 3, 3) @ towards)


def mean_star_icrs(solution: Solution) -> Floats:
    assert solution.matrix_camera_to_icrs is not None
    stars = solution.stars.directions_icrs
    return np.asarray(stars.mean(axis=0) if len(stars) else solution.matrix_camera_to_icrs[:, 2])


def sees_the_sky(solution: Solution, up_icrs: Floats) -> bool:
    """False if this up would put the stars under the ground."""
    return bool(mean_star_icrs(solution) @ up_icrs > _UNDER_THE_HORIZON)


def _hypotheses(expected: Expected, up: Up) -> list[Hypothesis]:
    strength, sigma, is_stated = expected
    return [
        *[Hypothesis(0.65, strength, 1e-3, up.sigma_rad)] * is_stated,
        Hypothesis(0.87 - 0.65 * is_stated, strength, sigma * (1 + is_stated), up.sigma_rad),
        Hypothesis(0.03, strength, sigma, up.worst_sigma_rad),
        Hypothesis(0.07, 0.75 * strength, 0.25, up.sigma_rad),  # a mountain or an aircraft, or a wrong statement
        Hypothesis(0.03, 0.0, 1e-3, up.sigma_rad),  # a simulator that has gravity, but draws no air
    ]


def _stars(solution: Solution, pose: FittedPose | None) -> tuple[Floats, Floats, Floats]:
    """Their directions in the camera's axes, their pixels' slopes, and their weights in the fit."""
    if pose:
        directions = pose.stars.directions_icrs @ pose.matrix_camera_to_icrs
        return directions, pixel_slopes(pose.lens, directions), pose.stars.information_per_px2[:, [[0, 1], [1, 2]]]
    assert solution.camera
    directions = np.ascontiguousarray(
        solution.camera.unproject(_SPREAD * (solution.camera.width, solution.camera.height))
    )
    return directions, pixel_slopes(lens_of(solution.camera), directions), np.tile(np.eye(2), (len(_SPREAD), 1, 1))


def _turns(slopes: Floats, weights: Floats, lifts: Floats) -> Floats:
    """(3, 5): how the fitted attitude turns if the catalog's stars are shifted so."""
    weighted = (weights @ slopes[..., :3]).reshape(-1, 3).T
    return -inverse_of_covariance(weighted @ slopes[..., :3].reshape(-1, 3)) @ (weighted @ lifts.reshape(-1, AIR + 1))
