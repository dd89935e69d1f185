"""From a match to a solution: the final weighted fit, to the pixels where there are any."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...camera.model import Camera, lens_of, with_lens
from ...kernels.blur import Blur
from ...kernels.frame import Frame
from ...kernels.geometry import matrix_of_rotvec
from ...kernels.pose import fit_spots
from ...kernels.refine import refine
from ...kernels.sphere import SphereMatrix
from ...kernels.values import FittedPose, Match, PixelFit, Psf, Viewpoint
from ...sky.atlas import Atlas
from ...sky.catalog import Catalog
from ...solution import Solution, Stars
from ..centroid.detect import Spots, trail_blur
from ..centroid.trails import common_shape
from ..settings import VisionSettings
from .soft import SOFT_PX, binned_frame, binning_for, unbinned, zoomed

_LONG_PX, _LONG_WIDTHS = 10.0, 6.0  # a shorter trail does not fall into pieces
# Light that the PSF does not explain may shift all stars alike: by this many of its sigmas, times that light's share.
_BIAS_SIGMAS = 0.1
_STREAK_WIDTHS = 2.0  # along a longer path the skew is that of the path, which the estimator judges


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
    def __init__(self, catalog: Catalog, sky: SphereMatrix, settings: VisionSettings) -> None:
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
        shape = trail_blur(spots.trail_px, match.lens) if blur is None and spots.trail_px else blur
        psf = earlier.psf if earlier and earlier.psf else Psf(min(spots.psf_sigma_px, 2 * SOFT_PX))
        found = self._refined(frame, shape, match, given, viewpoint, psf)
        if found and not self._are_enough(found, match):
            found = None
        sigma_px = found.psf_sigma_px if found else spots.psf_sigma_px
        if shape is None and sigma_px > SOFT_PX:
            sigma_px = max(sigma_px, spots.psf_sigma_px)
            fit = self._to_soft_stars(frame, sigma_px, found, match, spots, given, viewpoint, status)
        elif found:
            fit = self._fit_of(found, shape, match, spots, given, status)
        else:
            fit = self.to_spots(match, spots, given, viewpoint, status)
        if fit:
            fit.solution.aided = blur is not None
        return fit

    def _refined(
        self, frame: Frame, blur: Blur | None, match: Match, given: Camera, view: Viewpoint, psf: Psf, binning: int = 1
    ) -> PixelFit | None:
        settings, lens, stated = self._settings, match.lens, lens_of(given, match.lens.mirrored)
        return refine(
            frame,
            blur,
            self._atlas.sky(match.deep),
            view,
            match.matrix_camera_to_icrs,
            lens if binning == 1 else zoomed(lens, 1 / binning),
            stated if binning == 1 else zoomed(stated, 1 / binning),
            psf,
            settings.max_stars,
            settings.centroiding != "least_squares",
            self._fits_lens(match, given),
            match.trust,
        )

    def _are_enough(self, found: PixelFit, match: Match) -> bool:
        """Where most stars are nothing like the PSF, the spots that passed the verification are the better evidence."""
        return len(found.pose.stars.rows) >= min(len(match.spots), self._settings.max_stars, 12) / 2

    def _fit_of(
        self, found: PixelFit, blur: Blur | None, match: Match, spots: Spots, given: Camera, status: str
    ) -> Fit:
        pose = found.pose
        bias_rad = _BIAS_SIGMAS * min(found.unexplained, 1) * found.psf_sigma_px / pose.lens.fy
        pose.covariance_rad2[0, 0] += bias_rad**2
        pose.covariance_rad2[1, 1] += bias_rad**2
        solution = self._solution(pose, match, given, status)
        is_streak = blur and not spots.trail_px and blur.sweep_rad * pose.lens.fy >= _STREAK_WIDTHS * found.psf_sigma_px
        if any(found.skew_px2) and not is_streak:  # lopsided stars, whose fits miss their centres of light alike
            skew_rad2 = np.diag([found.skew_px2[1] / pose.lens.fy**2, found.skew_px2[0] / pose.lens.fx**2, 0])
            if blur is None or spots.trail_px:  # it may be shake, which is sought in the scatter beyond the pose's own
                solution.covariance_rad2 = pose.covariance_rad2 + skew_rad2
            else:
                pose.covariance_rad2[:] += skew_rad2
        solution.psf_sigma_px, solution.noise_counts = found.psf_sigma_px, found.noise_counts
        return Fit(solution, match, spots, given, pose, found.psf, found.unexplained, found.stretch_snr, blur)

    def _to_soft_stars(
        self,
        frame: Frame,
        sigma_px: float,
        found: PixelFit | None,
        match: Match,
        spots: Spots,
        given: Camera,
        viewpoint: Viewpoint,
        status: str,
    ) -> Fit | None:
        """Of the fits to the spots, to the pixels and to a binned frame, the one whose stars scatter least."""
        factor, fits = binning_for(sigma_px, frame), [self.to_spots(match, spots, given, viewpoint, status)]
        if found and found.psf_sigma_px < 1.5 * SOFT_PX:
            fits.append(self._fit_of(found, None, match, spots, given, status))
        small = self._refined(
            binned_frame(frame, factor), None, match, given, viewpoint, Psf(sigma_px / factor), factor
        )
        if small and self._are_enough(small, match):
            small = small._replace(
                pose=unbinned(small.pose, factor, lens_of(given, match.lens.mirrored)),
                psf_sigma_px=small.psf_sigma_px * factor,
                noise_counts=small.noise_counts * factor,
                skew_px2=(small.skew_px2[0] * factor**2, small.skew_px2[1] * factor**2),
            )
            fits.append(replace(self._fit_of(small, None, match, spots, given, status), psf=None))
        return min(filter(None, fits), key=_scatter_px, default=None)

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
            if length_px < max(_LONG_PX, _LONG_WIDTHS * shape.width_px):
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
        ids = self._atlas.catalog(match.deep).ids[seen.rows]
        stars = Stars(seen.spots, ids, seen.xy, seen.residual_px, seen.flux, seen.magnitudes, seen.directions_icrs)
        status = "two_star" if match.two_star else status
        return Solution(status, "", pose.matrix_camera_to_icrs, pose.covariance_rad2, camera, pose.lens.mirrored, stars)


def _scatter_px(fit: Fit) -> float:
    """Of the brightest stars, allowing for what the fit took up."""
    stars = fit.pose.stars
    freedom = max(1 - (3 + fit.pose.lens_terms) / (2 * len(stars.rows)), 0.01)
    return float(np.median(np.hypot(*stars.residual_px[np.argsort(stars.rows)[:20]].T))) / math.sqrt(freedom)
