"""What frames show of the air: it lifts low stars more than high ones, which no turn of the camera can mimic.

The unknowns are the air's strength (1 is the standard atmosphere), that strength times the zenith's offset from a
reference, in which the stars' places are linear, and the lens's terms but for its focal length. A lens can mimic the
air, so the two are weighed together, under each of a few hypotheses about both.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.geometry import inverse_of_covariance
from ...kernels.terms import step_between, term_sigmas
from ...kernels.values import ALL_TERMS, ASPECT_TERMS, FittedPose, Lens
from ...support.arrays import Floats

AIR = 4  # unknowns
_SIZE = AIR + ALL_TERMS - 1
_MEMORY_S = 300.0  # of the weather, and of a lens's temperature
_LINEAR_RAD = 0.05  # of the zenith's offset
# The share of a star's variance that stays from frame to frame: of all of it, and of what photon noise leaves over.
_LASTING, _LASTING_FLOOR = 0.02, 0.25
_MISFIT_PATCHES = 4  # an error that neighbouring stars share has about so many independent values on a frame
# A lens's chance, and the errors of its terms and of its aspect as shares of an unknown lens's: a true pinhole,
# a calibrated lens, an unknown one with square pixels, and any.
_LENSES = np.array([(0.3, 0.002, 0.002), (0.4, 0.05, 0.03), (0.25, 1.0, 0.005), (0.05, 1.0, 1.0)])
_CLEAR_ODDS = 3.0
_NEARLY_SQUARE = 0.02


class Hypothesis(NamedTuple):
    chance: float
    strength: float
    sigma: float
    tilt_sigma_rad: float


class Evidence:
    """Normal equations. They stay apart from the priors, since gravity's word on the zenith changes as it averages."""

    def __init__(self, stated: Lens | None, fitted: Lens) -> None:
        if stated is None or stated.fisheye != fitted.fisheye:  # the fitted terms may have taken up refraction
            square = abs(fitted.fx / fitted.fy - 1) < _NEARLY_SQUARE
            stated = Lens(*fitted[:2], fitted.fy if square else fitted.fx, *fitted[3:6], fisheye=fitted.fisheye)
        self._lens = stated._replace(mirrored=fitted.mirrored)
        shares = np.repeat(_LENSES[:, 1:2], ALL_TERMS, axis=1)
        shares[:, ASPECT_TERMS - 1] = _LENSES[:, 2]
        self._lens_sigmas = (shares * term_sigmas(fitted))[:, 1:]
        self._normal, self._gradient = np.zeros((_SIZE, _SIZE)), np.zeros(_SIZE)
        self._frames, self._lasting = 0.0, _LASTING

    def move(self, step: Floats, interval_s: float) -> None:
        """The reference zenith has moved by this, and time has passed."""
        kept = math.exp(-interval_s / _MEMORY_S - float(step @ step) / _LINEAR_RAD**2)
        before = np.eye(_SIZE)
        before[1:AIR, 0] = step
        self._normal, self._gradient = kept * before.T @ self._normal @ before, kept * self._gradient @ before
        self._frames *= kept

    def add(self, pose: FittedPose, slopes: Floats, lifts: Floats, weights: Floats, shear_rad: float) -> None:
        """Each star's `slopes` with the attitude and the lens, and `weights`, are in pixels. So are its `lifts`: by
        each of the air's unknowns, and last as the fit applied them. A rolling shutter may have left `shear_rad`.
        """
        stars = pose.stars
        rows = (stars.xy[:, 1] - stars.residual_px[:, 1]) / pose.lens.height - 0.5
        seen = stars.residual_px + lifts[..., AIR] + slopes[..., 3:] @ step_between(self._lens, pose.lens)
        shear = slopes[..., :3] * rows[:, None, None]
        columns = np.concatenate([shear, slopes[..., :4], lifts[..., :AIR], slopes[..., 4:], seen[..., None]], axis=2)
        whole = columns.reshape(2 * len(rows), -1).T @ (weights @ columns).reshape(2 * len(rows), -1)
        # The shear, the attitude and the focal length are each frame's own.
        own = whole[:7, :7] + np.diag([1 / (shear_rad**2 + 1e-14)] * 3 + [0] * 4)
        rest = whole[7:, 7:] - whole[7:, :7] @ inverse_of_covariance(own) @ whole[:7, 7:]
        information = weights[:, 0, 0]
        total = float(information.sum())
        rest /= 1 + pose.misfit_px2 * total / _MISFIT_PATCHES
        floor = 1.0 if pose.misfit_px2 else min(pose.floor_px2 * float(information @ information) / total, 1)
        self._normal, self._gradient = self._normal + rest[:-1, :-1], self._gradient + rest[:-1, -1]
        self._frames += 1
        self._lasting += (_LASTING + _LASTING_FLOOR * floor - self._lasting) / self._frames

    def weigh(self, hypotheses: Sequence[Hypothesis], offset: Floats) -> tuple[Floats, Floats]:
        """The air's unknowns under one hypothesis, and their mean squared error over all of them.

        That is the first, until another is clearly likelier. `offset` is that of gravity's or the site's zenith.
        """
        chance, strength, sigma, tilt_rad = np.array(hypotheses).T
        means, sigmas = np.zeros((2, len(_LENSES), len(chance), _SIZE))
        means[..., :AIR], sigmas[..., AIR:] = np.outer(strength, (1, *offset)), self._lens_sigmas[:, None]
        sigmas[..., 0], sigmas[..., 1:AIR] = sigma, (np.hypot(strength, sigma) * tilt_rad)[:, None]
        means, sigmas = means.reshape(-1, _SIZE), sigmas.reshape(-1, _SIZE)
        weight = 1 / (1 + self._lasting * max(self._frames - 1, 0))
        normal, gradient = weight * self._normal, weight * self._gradient
        # In units of the priors' sigmas, the equations are well conditioned.
        scaled = sigmas[:, :, None] * normal * sigmas[:, None] + np.eye(_SIZE)
        inverse, pull = np.linalg.inv(scaled), sigmas * (gradient - means @ normal)
        steps = (inverse @ pull[..., None])[..., 0]
        explained = (pull * steps + means * (2 * gradient - means @ normal)).sum(axis=1)
        log_odds = np.log(np.outer(_LENSES[:, 0], chance).ravel()) + (explained - np.linalg.slogdet(scaled)[1]) / 2
        odds = np.exp(log_odds - log_odds.max())
        odds /= odds.sum()
        found, sigmas = (means + sigmas * steps)[:, :AIR], sigmas[:, :AIR]
        by_lens = odds.reshape(len(_LENSES), -1)
        chances = by_lens.sum(axis=0)
        best = int(chances.argmax()) if chances.max() > _CLEAR_ODDS * chances[0] else 0
        mean = by_lens[:, best] @ found[best :: len(chance)] / by_lens[:, best].sum()
        apart = found - mean
        squares = sigmas[:, :, None] * inverse[:, :AIR, :AIR] * sigmas[:, None] + apart[:, :, None] * apart[:, None]
        return mean, (odds @ squares.reshape(len(odds), -1)).reshape(AIR, AIR)
