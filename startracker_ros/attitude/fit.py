"""From a match to a solution: the final weighted fit, to the pixels where there are any."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..camera.model import Camera, lens_of, with_lens
from ..centroid.detect import Spots, trail_blur
from ..identify.field import Match
from ..kernels.blur import Blur
from ..kernels.frame import Frame
from ..kernels.pose import fit_spots
from ..kernels.refine import refine
from ..kernels.sphere import SphereMatrix
from ..settings import Settings
from ..sky.catalog import Catalog
from ..solution import Solution, Stars


@dataclass
class Fit:
    """A solution, with what the next fit can start from."""

    solution: Solution
    match: Match
    spots: Spots
    given: Camera
    counts_per_electron: float = 0.0
    unexplained: float = math.inf  # the share of the bright stars' light that the model misses


class Fitter:
    def __init__(self, catalog: Catalog, sky: SphereMatrix, settings: Settings) -> None:
        self._catalog, self._sky, self._settings = catalog, sky, settings

    def to_spots(self, match: Match, spots: Spots, given: Camera, viewpoint: Floats, status: str) -> Fit | None:
        lens = lens_of(given, match.lens[0] < 0)
        fit_lens = self._fits_lens(match, given)
        found = fit_spots(self._sky, viewpoint, match, lens, spots.table, spots.sigma_px, fit_lens)
        return Fit(self._solution(found, match, given, status), match, spots, given) if found else None

    def to_pixels(
        self,
        frame: Frame,
        blur: Blur | None,
        match: Match,
        spots: Spots,
        given: Camera,
        viewpoint: Floats,
        status: str,
        earlier: Fit | None = None,
    ) -> Fit | None:
        """`earlier` lends its PSF and gain."""
        settings, shape = self._settings, blur
        if blur is None and spots.trail_px and settings.centroiding != "plain":
            shape = trail_blur(spots.trail_px, match.lens)
        warm = earlier is not None and earlier.counts_per_electron > 0
        psf = (
            (earlier.solution.psf_sigma_px, earlier.counts_per_electron)
            if earlier and warm
            else (spots.psf_sigma_px, 0)
        )
        found = refine(
            frame, shape, self._sky, viewpoint, match.matrix_camera_to_icrs, match.lens, lens_of(given, match.lens[0] < 0),
            *psf, settings.max_stars, settings.centroiding != "least_squares", self._fits_lens(match, given),
        )  # fmt: skip
        # Where most stars are nothing like a Gaussian, the spots that passed the verification are the better witness.
        if found is None or len(found[0][4]) < min(len(match.spots), settings.max_stars, 12) / 2:
            fit = self.to_spots(match, spots, given, viewpoint, status)
        else:
            fit = Fit(self._solution(found[0], match, given, status), match, spots, given, found[2], found[4])
            fit.solution.psf_sigma_px, fit.solution.noise_counts = found[1], found[3]
        if fit:
            fit.solution.aided = blur is not None
        return fit

    def _fits_lens(self, match: Match, given: Camera) -> bool:
        # A focal length that is plainly wrong, or only a guess, is corrected whatever the setting.
        return (self._settings.fit_lens and not match.two_star) or abs(match.lens[1] / given.fy - 1) > 0.01

    def _solution(self, found: tuple[Any, ...], match: Match, given: Camera, status: str) -> Solution:
        matrix, lens, covariance, names, table = found
        ids = np.take(self._catalog.ids, names[1])
        stars = Stars(names[0], ids, table[:, :2], table[:, 2:4], table[:, 4], table[:, 5], table[:, 6:])
        status = "two_star" if match.two_star else status
        return Solution(status, "", matrix, covariance, with_lens(given, lens), bool(lens[0] < 0), stars)
