"""How bright and how wide the stars are, and whether they are there at all, from sums below the noise."""

from __future__ import annotations

import math

import numpy as np

from ...kernels.faint_values import Sums
from ...kernels.values import Psf
from ...kernels.verify import LOG10_FALSE_MATCH_LIMIT
from ...support.arrays import Floats, Ints

# In nats. The lock's evidence must be able to pass the false-match bound twice over in a second.
_EVIDENCE_PER_S = -2 * LOG10_FALSE_MATCH_LIMIT * math.log(10)
_MOST_DEFICIT = 9.0  # the evidence against the stars at which the lock is lost: true ones give it once in 8,000 frames
_COLOUR_SIGMA = 0.3  # how far a star's flux is from the catalog's, as a share
_HAZE_PER_ROOT_S = 0.15  # how fast all fluxes may change together, as a share
_JUMP_SIGMAS, _JUMP_SHARE = 4.0, 0.4  # a change of all fluxes beyond both is not noise, nor their colours
_MEMORY_S = 3.0
_READ_NOISE_ELECTRONS = 3.0  # gives the first guess of the gain
_WIDTH_SIGMA, _WIDTH_WALK = 0.2, 1e-5  # of its log, at first; and the variance that a frame adds


class Photometry:
    def __init__(self, zero_flux: float, psf: Psf, *, learns_psf: bool) -> None:
        """`zero_flux` is that of a star of magnitude 0."""
        self.zero_flux, self.psf, self._learns_psf = zero_flux, psf, learns_psf
        self._zero_variance, self._width_variance = (0.3 * zero_flux) ** 2, _WIDTH_SIGMA**2
        self._deficit = 0.0
        self._gain_sums = np.zeros(2)
        self._rows: Ints = np.empty(0, np.intp)
        # For each star: what it has shown and what it should have, in its own units; and its latest flux.
        self._seen, self._due, self._latest = np.empty(0), np.empty(0), np.empty(0)

    def expect(self, rows: Ints, magnitudes: Floats) -> Floats:
        """The fluxes of the next frame's stars."""
        known = np.isin(rows, self._rows)
        before = np.searchsorted(self._rows, rows[known])
        kept = np.zeros((3, len(rows)))
        kept[2] = np.nan
        kept[:, known] = self._seen[before], self._due[before], self._latest[before]
        self._rows, (self._seen, self._due, self._latest) = rows, kept
        self._catalog = 10 ** (-0.4 * magnitudes)
        self._shares = self._catalog * np.maximum((self._seen + _COLOUR_SIGMA**-2) / (self._due + _COLOUR_SIGMA**-2), 0)
        return self.zero_flux * self._shares

    @property
    def snrs(self) -> Floats:
        """Of each star, over the last few seconds."""
        return np.asarray(self._seen / np.sqrt(self._due + 1e-30))

    def noise(self, sums: Sums) -> tuple[Floats, float]:
        """The variance of the background at each star, and the counts of one electron."""
        typical = float(np.median(sums.variance[sums.power > 0]))
        # A ring of pixels measures it only roughly, so a star's own counts only if it is clearly greater.
        variance = np.maximum(sums.variance / 1.8, 1.05 * typical) + 1e-30
        first = self.psf.counts_per_electron or math.sqrt(typical) / _READ_NOISE_ELECTRONS
        learned, weight = self._gain_sums * (first, first**2)
        return variance, first * max((learned + 2) / (weight + 2), 0)

    def confirms(self, sums: Sums, interval_s: float) -> bool:
        """Learn from a frame that was read at the predicted attitude, and say whether the lock still holds.

        The prediction owes nothing to this frame's noise, so starless frames cannot build up evidence by chance.
        """
        if not (sums.power > 0).any():
            return False
        (variance, gain), shares = self.noise(sums), self._shares
        sky = variance * (sums.power + sums.background_power) + 1e-30
        unit = shares * sums.power  # the overlap that a zero point of one would give
        noise_flux = 1 / math.sqrt(np.sum(unit**2 / sky) + 1e-30)
        least_flux = noise_flux * math.sqrt(2 * _EVIDENCE_PER_S * min(interval_s, 1))
        shown = float(np.sum(unit * sums.overlap / sky)) * noise_flux**2
        if abs(shown - self.zero_flux) > max(_JUMP_SIGMAS * noise_flux, _JUMP_SHARE * self.zero_flux):
            if shown < least_flux + _JUMP_SIGMAS * noise_flux:
                return False  # they have faded at a stroke, and may be gone
            self.zero_flux, self._zero_variance = shown, shown**2
        tested = max(self.zero_flux, least_flux)
        self._deficit = max(self._deficit - tested * (shown - tested / 2) / noise_flux**2, 0)
        measured, information = self._zero_point(sums, sky, gain)
        self._zero_variance += (_HAZE_PER_ROOT_S * self.zero_flux) ** 2 * interval_s
        self._zero_variance = 1 / (1 / self._zero_variance + information)
        self.zero_flux += self._zero_variance * information * (measured - self.zero_flux)
        self.zero_flux = max(self.zero_flux, least_flux / 2)
        self._learn_stars(sums, sky, gain, math.exp(-interval_s / _MEMORY_S))
        if self._learns_psf:
            self._learn_width(sums, variance + gain * self.zero_flux * shares * sums.power)
        return self._deficit < _MOST_DEFICIT

    def _zero_point(self, sums: Sums, sky: Floats, gain: float) -> tuple[float, float]:
        """From one frame, and its information."""
        unit, doubt = self._shares * sums.power, _COLOUR_SIGMA**2 / (1 + _COLOUR_SIGMA**2 * self._due)
        weights = unit / (sky + self.zero_flux * (gain * self._shares * sums.cubed + doubt * self.zero_flux * unit**2))
        information = float(weights @ unit) + 1e-30
        return float(weights @ sums.overlap) / information, information

    def _learn_stars(self, sums: Sums, sky: Floats, gain: float, kept: float) -> None:
        due, shot = self.zero_flux * self._catalog * sums.power, self.zero_flux * self._shares * sums.cubed
        spread = sky + gain * shot
        self._seen = kept * self._seen + due * sums.overlap / spread
        self._due = kept * self._due + due**2 / spread
        # A star's flux changes from frame to frame by its shot noise, beyond the background's.
        flux = np.where(sums.power > 0, sums.overlap / (sums.power + 1e-30), np.nan)
        change = np.minimum(((flux - self._latest) * sums.power) ** 2 / 2, 12 * spread)
        weights = np.isfinite(change) * shot / spread**2 / 2
        self._gain_sums = kept * self._gain_sums + (weights @ np.nan_to_num(change - sky), weights @ shot)
        self._latest = flux

    def _learn_width(self, sums: Sums, variance: Floats) -> None:
        """With each star's flux free."""
        lean, flux = sums.width_cross / (sums.power + 1e-30), self.zero_flux * self._shares
        information = float(np.sum(flux**2 * (sums.width_power - lean * sums.width_cross) / variance))
        pull = float(np.sum(flux * (sums.width_overlap - lean * sums.overlap) / variance))
        self._width_variance = 1 / (1 / (self._width_variance + _WIDTH_WALK) + max(information, 0) / 2)
        step = min(max(self._width_variance * pull / 2, -0.1), 0.1)
        self.psf = Psf(min(max(self.psf.sigma_px * math.exp(step), 0.4), 8))
