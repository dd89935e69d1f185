"""From a match to a solution: the final weighted fit, to the pixels where there are any."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..camera.model import Camera, lens_of, with_lens
from ..centroid.detect import Spots, trail_blur
from ..centroid.trails import common_shape
from ..kernels.blur import Blur
from ..kernels.frame import Frame
from ..kernels.geometry import matrix_of_rotvec
from ..kernels.pose import fit_spots
from ..kernels.refine import refine
from ..kernels.sphere import SphereMatrix
from ..kernels.values import FittedPose, Match, Psf, Viewpoint
from ..settings import Settings
from ..sky.atlas import Atlas
from ..sky.catalog import Catalog
from ..solution import Solution, Stars

_LONG_PX = 10.0  # a shorter trail does not fall into pieces
# Light that the PSF does not explain may shift all stars alike: by this many of its sigmas, times that light's share.
_BIAS_SIGMAS = 0.1


@dataclass
class Fit:
    """A solution, with what the next fit can start from."""

    solution: Solution
    match: Match
    spots: Spots
    given: Camera
    pose: FittedPose
    psf: Psf | None = None  # None if the pixels were not fitted
    unexplained: float = math.inf  # the share of the bright stars' light that the model misses
    stretch_snr: float = math.inf  # how clearly they are all longer or shorter than the model, in one direction
    blur: Blur | None = None  # that the stars were drawn with: the gyro's, or their own trail


class Fitter:
    def __init__(self, catalog: Catalog, sky: SphereMatrix, settings: Settings) -> None:
        self._atlas, self._settings = Atlas(catalog, sky), settings

    def to_spots(self, match: Match, spots: Spots, given: Camera, viewpoint: Viewpoint, status: str) -> Fit | None:
        lens = lens_of(given, match.lens.mirrored)
        fit_lens = self._fits_lens(match, given)
        found = fit_spots(
            self._atlas.sky(match.deep), viewpoint, match, lens, spots.xy, spots.flux, spots.sigma_px, fit_lens
        )
        return Fit(self._solution(found, match, given, status), match, spots, given, found) if found else None

    def to_pixels(
        self,
        frame: Frame,
        blur: Blur | None,
        match: Match,
        spots: Spots,
        given: Camera,
        viewpoint: Viewpoint,
        status: str,
        earlier: Fit | None = None,
    ) -> Fit | None:
        """`earlier` lends its PSF and gain."""
        settings, shape = self._settings, blur
        if blur is None and spots.trail_px:
            shape = trail_blur(spots.trail_px, match.lens)
        found = refine(
            frame,
            shape,
            self._atlas.sky(match.deep),
            viewpoint,
            match.matrix_camera_to_icrs,
            match.lens,
            lens_of(given, match.lens.mirrored),
            earlier.psf if earlier and earlier.psf else Psf(spots.psf_sigma_px),
            settings.max_stars,
            settings.centroiding != "least_squares",
            self._fits_lens(match, given),
            match.trust,
        )
        # Where most stars are nothing like a Gaussian, the spots that passed the verification are the better witness.
        if found is None or len(found.pose.stars.rows) < min(len(match.spots), settings.max_stars, 12) / 2:
            fit = self.to_spots(match, spots, given, viewpoint, status)
        else:
            solution = self._solution(found.pose, match, given, status)
            solution.psf_sigma_px, solution.noise_counts = found.psf_sigma_px, found.noise_counts
            bias_rad = _BIAS_SIGMAS * min(found.unexplained, 1) * found.psf_sigma_px / found.pose.lens.fy
            found.pose.covariance_rad2[0, 0] += bias_rad**2
            found.pose.covariance_rad2[1, 1] += bias_rad**2
            fit = Fit(solution, match, spots, given, found.pose, found.psf, found.unexplained, found.stretch_snr, shape)
        if fit:
            fit.solution.aided = blur is not None
        return fit

    def to_whole_trails(self, frame: Frame, fit: Fit, viewpoint: Viewpoint) -> Fit | None:
        """Fit again if the stars, stacked, prove longer than they were taken for, or lie off centre."""
        for _ in range(4):
            solution, spots = fit.solution, fit.spots
            assert (
                solution.camera and solution.matrix_camera_to_icrs is not None and solution.covariance_rad2 is not None
            )
            assumed_px = math.hypot(*(spots.trail_px or (0, 0)))
            if (shape := common_shape(frame, solution.stars, assumed_px)) is None:
                return None
            length_px, (x, y) = shape.length_px, shape.centre_px
            if length_px < _LONG_PX:
                return fit
            if math.hypot(x, y) < 1 + 0.02 * length_px and abs(length_px - assumed_px) < 1 + 0.08 * length_px:
                # What the stack and the fit still disagree on, beyond the stack's noise, may shift all stars alike.
                doubt_px = max(math.hypot(x, y, (length_px - assumed_px) / 4) - 0.5, 0)
                along = np.array([shape.trail_px[1], -shape.trail_px[0] * (1 - 2 * solution.mirrored), 0]) / length_px
                solution.covariance_rad2 = (
                    solution.covariance_rad2 + np.outer(along, along) * (doubt_px / solution.camera.fy) ** 2
                )
                return fit
            lens = lens_of(solution.camera, solution.mirrored)
            matrix = solution.matrix_camera_to_icrs @ matrix_of_rotvec((y / lens.fy, -x / lens.signed_fx, 0))
            match, spots = (
                fit.match._replace(matrix_camera_to_icrs=matrix, lens=lens),
                replace(spots, trail_px=shape.trail_px, psf_sigma_px=1.2),
            )
            again = self.to_pixels(frame, None, match, spots, fit.given, viewpoint, solution.status)
            if again is None or math.isinf(again.unexplained):
                return None
            fit = again
        return None

    def _fits_lens(self, match: Match, given: Camera) -> bool:
        # A focal length that is plainly wrong, or only a guess, is corrected whatever the setting.
        guessed = match.trust.terms > 0 and match.trust.covariance is None
        return ((self._settings.fit_lens or guessed) and not match.two_star) or abs(match.lens.fy / given.fy - 1) > 0.01

    def _solution(self, pose: FittedPose, match: Match, given: Camera, status: str) -> Solution:
        seen, camera = pose.stars, with_lens(given, pose.lens)
        ids = np.take(self._atlas.catalog(match.deep).ids, seen.rows)
        stars = Stars(seen.spots, ids, seen.xy, seen.residual_px, seen.flux, seen.magnitudes, seen.directions_icrs)
        status = "two_star" if match.two_star else status
        return Solution(status, "", pose.matrix_camera_to_icrs, pose.covariance_rad2, camera, pose.lens.mirrored, stars)
