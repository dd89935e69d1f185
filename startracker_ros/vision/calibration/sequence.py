"""The lens that a sequence of frames shows, and how well it is known.

Each frame adds its normal equations in the lens's terms. Its attitude is eliminated from them, and so is a turn
from its first row to its last, which is how a rolling shutter shears a frame whose motion the fit did not know.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...camera.model import Camera, lens_of, with_lens
from ...kernels.geometry import inverse_of_covariance, rotvec_of_matrix
from ...kernels.pose import clear_chi2
from ...kernels.terms import explained_chi2, lens_equations, moved, step_between, term_sigmas
from ...kernels.values import ALL_TERMS, ASPECT_TERMS, FOCAL_TERMS, RADIAL_TERMS, FittedPose, Trust
from ...support.arrays import Floats
from ..fit.fit import Fit

_MEMORY_FRAMES = 100  # a lens drifts with its temperature
_CONFIRMING_FRAMES = 10
_FIRST_TURN_RAD = 0.005  # during a readout, before two frames have shown the rate
_LONGEST_READOUT_S = 0.5
# A turning frame cannot tell its aspect from its shutter, so the first fit stands until steadier frames correct it.
_FITTED_ASPECT_SIGMA = 0.0005
_NEW_GROUND_PX = 20.0  # stars that have moved this far have new errors
_CHANGED_CHI2 = 2 * clear_chi2(ALL_TERMS)


@dataclass(slots=True)
class _Evidence:
    """Normal equations in the step from the first lens."""

    normal: Floats
    gradient: Floats
    frames: float = 1.0

    def __add__(self, other: _Evidence) -> _Evidence:
        return _Evidence(self.normal + other.normal, self.gradient + other.gradient, self.frames + other.frames)

    def __mul__(self, weight: float) -> _Evidence:
        return _Evidence(self.normal * weight, self.gradient * weight, self.frames * weight)

    def covariance(self, sigmas: Floats) -> Floats:
        """Of as many terms as have a prior sigma."""
        return inverse_of_covariance(self.normal[: len(sigmas), : len(sigmas)] + np.diag(sigmas**-2))

    def gain_chi2(self, sigmas: Floats) -> float:
        """What freeing all the terms explains."""
        return explained_chi2(self.normal, self.gradient, sigmas)[-1]


_NOTHING = _Evidence(np.zeros((ALL_TERMS, ALL_TERMS)), np.zeros(ALL_TERMS), 0)


class LensMemory:
    """From a first camera, which stands until the stars reject it unless some of its terms are only guessed."""

    def __init__(self, first: Camera, mirrored: bool, guessed_terms: int) -> None:
        self.camera, self.mirrored = first, mirrored
        self.trust = Trust(guessed_terms, None, max(guessed_terms, FOCAL_TERMS))
        self._first, self._lens, self._least_terms = first, lens_of(first, mirrored), guessed_terms
        self._sigmas, self._evidence = term_sigmas(self._lens), _NOTHING
        if guessed_terms >= ASPECT_TERMS:
            self._sigmas[ASPECT_TERMS - 1] = _FITTED_ASPECT_SIGMA
        self._before: Floats | None = None
        self._before_ns, self._since_aided = 0, _MEMORY_FRAMES

    def learn(self, fit: Fit, stamp_ns: int) -> None:
        pose, before, interval_s = fit.pose, self._before, abs(stamp_ns - self._before_ns) * 1e-9
        self._before_ns = stamp_ns
        self._before, self._since_aided = pose.matrix_camera_to_icrs, 0 if fit.solution.aided else self._since_aided + 1
        # A frame that agrees with the first lens is needed only to outvote those that did not.
        undecided = self.trust.terms or self._evidence.frames < _CONFIRMING_FRAMES
        if not (pose.lens_terms or pose.misfit_px2 or (undecided and self._evidence is not _NOTHING)):
            return
        turn_rad = _FIRST_TURN_RAD
        if before is not None:
            turn_rad = math.hypot(*rotvec_of_matrix(before.T @ pose.matrix_camera_to_icrs))
        readout_rad = turn_rad * _LONGEST_READOUT_S / max(interval_s, _LONGEST_READOUT_S)
        try:
            self._add(
                self._evidence_of(pose, turn_rad if before is None else readout_rad),
                _novelty(pose, turn_rad * pose.lens.fy),
            )
            self._conclude()
        except ValueError:  # so few stars that they do not fix the frame's own unknowns
            return

    def restart(self) -> None:
        """For a new PSF. Where it puts a comet's centre is as good as a change of focal length and distortion."""
        self._evidence, self._least_terms = _NOTHING, max(self._least_terms, FOCAL_TERMS)
        self.trust = Trust(self._least_terms, None, self._least_terms)

    def _evidence_of(self, pose: FittedPose, turn_rad: float) -> _Evidence:
        normal, gradient = lens_equations(pose, turn_rad)  # no readout outlasts a frame
        return _Evidence(normal, gradient + normal @ step_between(self._lens, pose.lens))

    def _add(self, frame: _Evidence, weight: float) -> None:
        earlier, sigmas = self._evidence * (1 - weight / _MEMORY_FRAMES), self._sigmas
        conflict = earlier.gain_chi2(sigmas) + frame.gain_chi2(sigmas) - (earlier + frame).gain_chi2(sigmas)
        if self._evidence is _NOTHING:
            weight = 1
        elif conflict > _CHANGED_CHI2:
            if 0 < self._since_aided < _MEMORY_FRAMES // 10:  # more likely the shutter than the lens
                return
            earlier, weight = earlier * (_CHANGED_CHI2 / conflict / 2), 1
        self._evidence = earlier + frame * weight

    def _conclude(self) -> None:
        evidence, terms = self._evidence, self._least_terms
        # Centroids have small biases that no number of frames averages out, so a term must show in a typical frame.
        typical = evidence * (1 / max(evidence.frames, 1))
        explained = explained_chi2(typical.normal, typical.gradient, self._sigmas)
        for more in (FOCAL_TERMS, RADIAL_TERMS, ALL_TERMS):
            if more > terms and explained[more] - explained[terms] > clear_chi2(more - terms):
                terms = more
        if not terms:
            self.camera, self.trust = self._first, Trust(0, None, FOCAL_TERMS)
            return
        covariance = evidence.covariance(self._sigmas[:terms])
        self.camera = with_lens(self._first, moved(self._lens, covariance @ evidence.gradient[:terms]))
        self.trust = Trust(terms, covariance, terms)


def _novelty(pose: FittedPose, moved_px: float) -> float:
    """The share of a frame's errors that the frame before did not have: all but photon noise stays with a star."""
    information = pose.stars.information_per_px2[:, 0]
    lasting = min(pose.floor_px2 * float(information @ information / information.sum()), 1)
    return 1 - lasting * math.exp(-moved_px / _NEW_GROUND_PX)
