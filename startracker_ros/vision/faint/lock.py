"""Measure a predicted attitude's error from the pixels of every star, however faint and however few."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...camera.model import Camera, lens_of
from ...kernels.blur import Blur
from ...kernels.faint import expected_stars, star_sums
from ...kernels.faint_values import Sums
from ...kernels.frame import Frame
from ...kernels.geometry import inverse_of_covariance, matrix_of_rotvec
from ...kernels.values import FittedPose, FittedStars, Viewpoint
from ...sky.atlas import Atlas
from ...solution import Solution, Stars
from ...support.arrays import Floats
from .photometry import Photometry
from .warp import pixel_slopes

STATUS = "faint"
_STARS = 40  # fainter ones add under a hundredth to the information
_MOST_DOUBT = 1.2  # the prediction's sigma over the PSF's: beyond it the stars may not be where they are read
_REREAD = 0.35  # a step of this many of the PSF's sigmas is not linear
_LOOSE_RAD = 0.01  # stands in for what one star cannot tell, such as the roll about it
_SHOWN_SNR, _CLEAR_CHI2 = 3.0, 50.0
_BRIGHT_SNR, _BRIGHT_STARS = 7.0, 6  # a frame with this many such stars solves by itself


@dataclass(frozen=True)
class Reading:
    pose: FittedPose  # of this frame alone
    solution: Solution  # without an attitude yet


class Lock:
    def __init__(self, camera: Camera, mirrored: bool, deep: bool, photometry: Photometry, lens_rad2: Floats) -> None:
        self.camera, self.lens, self.lens_rad2 = camera, lens_of(camera, mirrored), lens_rad2
        self.photometry, self._deep = photometry, deep
        self.is_bright = False

    def read(
        self,
        frame: Frame,
        blur: Blur | None,
        atlas: Atlas,
        view: Viewpoint,
        matrix: Floats,
        covariance_rad2: Floats,
        interval_s: float,
    ) -> Reading | None:
        """None if the lock is lost."""
        lens, photometry, catalog = self.lens, self.photometry, atlas.catalog(self._deep)
        psf, levers_px = photometry.psf, np.array([lens.fy, lens.fy, lens.width / 4])
        if (covariance_rad2.diagonal() * levers_px**2).max() > (_MOST_DOUBT * psf.sigma_px) ** 2:
            return None
        rows, directions = expected_stars(atlas.sky(self._deep), view, matrix, lens, _STARS)
        magnitudes = np.take(catalog.magnitudes, rows).astype(float)
        flux = photometry.expect(rows, magnitudes)
        sums = star_sums(frame, blur, matrix, lens, psf, directions, flux)
        if not photometry.confirms(sums, interval_s):
            return None
        flux, slopes = photometry.expect(rows, magnitudes), pixel_slopes(lens, directions @ matrix)
        prior, moved = inverse_of_covariance(covariance_rad2), np.zeros(3)
        for rereads in range(3):
            weights, pulls = self._positions(sums, flux)
            information = np.einsum("sai,sab,sbj->ij", slopes, weights, slopes)
            pull = np.einsum("sai,sa->i", slopes, pulls)
            step = inverse_of_covariance(information + prior) @ (pull - prior @ moved)
            if rereads == 2 or np.abs(step * levers_px).max() < _REREAD * psf.sigma_px:
                break
            matrix, moved = matrix @ matrix_of_rotvec(step), moved + step
            sums = star_sums(frame, blur, matrix, lens, psf, directions, flux)
        own_rad2 = inverse_of_covariance(information + np.eye(3) / _LOOSE_RAD**2)
        step = own_rad2 @ pull
        # The sums tell of no shift beyond the stars' width. A clear one that is larger comes from something else.
        if step @ pull > max(_CLEAR_CHI2, psf.sigma_px**2 * weights.trace(axis1=1, axis2=2).sum() / 2):
            return None
        (xx, xy), (_, yy) = weights.transpose(1, 2, 0)
        measured_px = np.column_stack([yy * pulls[:, 0] - xy * pulls[:, 1], xx * pulls[:, 1] - xy * pulls[:, 0]])
        measured_px /= (xx * yy - xy**2 + 1e-30)[:, None]
        residual_px, counts = measured_px - slopes @ step, np.arange(len(rows))
        stars = FittedStars(
            counts, rows, sums.xy, residual_px, np.column_stack([xx, xy, yy]), flux, magnitudes, directions
        )
        noise = math.sqrt(float(np.median(photometry.noise(sums)[0])))
        self.is_bright = (sums.overlap > _BRIGHT_SNR * noise * np.sqrt(sums.power + 1e-9)).sum() >= _BRIGHT_STARS
        at = np.flatnonzero(photometry.snrs > _SHOWN_SNR)
        unknown_px = np.full((len(at), 2), np.nan)  # one frame does not place them
        shown = Stars(
            at, np.take(catalog.ids, rows[at]), sums.xy[at], unknown_px, flux[at], magnitudes[at], directions[at]
        )
        solution = Solution(
            STATUS, "", None, None, self.camera, lens.mirrored, shown, blur is not None, psf.sigma_px, noise
        )
        return Reading(FittedPose(matrix @ matrix_of_rotvec(step), lens, own_rad2, stars), solution)

    def _positions(self, sums: Sums, flux: Floats) -> tuple[Floats, Floats]:
        """Each star's information on its place, (n, 2, 2), and that times how far it lies from where it was drawn."""
        (variance, gain), (xx, _, yy) = self.photometry.noise(sums), sums.sharpness.T
        per_variance = flux / (variance + gain * flux * sums.lit_sharpness / (xx + yy + 1e-30))
        weights = (flux * per_variance)[:, None, None] * sums.sharpness[:, [[0, 1], [1, 2]]]
        return weights, per_variance[:, None] * sums.pull
