"""Take the hits of charged particles out of frames that have many.

Light that has passed the optics leaves a pixel's two neighbours at least a share of it, which depends only on the PSF's
width. A pixel whose neighbours fall four sigmas short of that is replaced by their mean, which exposes the next pixel
of its track. Lone pixels do not count as tracks, since the rest of the tracker copes with them.
"""

from __future__ import annotations

import math

import numpy as np

from ...kernels.frame import Frame
from ...kernels.hits import mend_hits, sampled_tracks

SHARPEST_PX = 0.4  # the sigma that stars are taken to have until a fit tells
SOFTEST_PX = 0.65  # a lens that is soft in the middle may still be this sharp elsewhere
_MARGIN = 0.7  # for shot noise, and for a core that is sharper than the fit's one width
_ROW_STEP = 32  # rows this far apart meet a track in most frames with 100 hits
_LEAST_TRACKS = 12  # a search copes with fewer, so the frame stays as it is
_PROBE_EVERY = 8  # frames, while they are clean and solve
_NOISE_ROWS, _APART_PX = 12, 4
_WHITE = 0.12  # how far the noise from one pixel to the next may differ from that further apart


class Hits:
    """What a sequence has shown of its stars' width and of its radiation."""

    def __init__(self) -> None:
        self.tracks = 0  # mended in the latest frame
        self._psf_sigma_px = SHARPEST_PX
        self._frames = self._unsolved = 0

    def mended(self, frame: Frame) -> Frame:
        failures, irradiated = self._unsolved, bool(self.tracks)
        self._frames, self._unsolved = self._frames + 1, failures + 1
        if irradiated or failures or self._frames % _PROBE_EVERY == 1:
            # While frames fail, the width is in doubt: the hits may be softer than was thought, or the stars sharper.
            sigma_px = self._psf_sigma_px if not failures else SOFTEST_PX if failures % 4 else SHARPEST_PX
            frame, self.tracks = without_hits(frame, sigma_px, expected=irradiated)
        return frame

    def solved(self, psf_sigma_px: float) -> None:
        self._unsolved = 0
        if psf_sigma_px > 0:
            self._psf_sigma_px = min(psf_sigma_px, SOFTEST_PX)


def without_hits(frame: Frame, psf_sigma_px: float, *, expected: bool = False) -> tuple[Frame, int]:
    """A mended copy and the number of its tracks; or the frame itself and 0, if it has few."""
    shares = least_shares(psf_sigma_px)
    if not (expected or (sampled_tracks(frame, *shares, _ROW_STEP) and _is_unprocessed(frame))):
        return frame, 0
    copy = Frame(frame.image.copy(), frame.dark, frame.ignored, frame.light)
    tracks = mend_hits(copy, *shares)
    return (copy, tracks) if tracks >= _LEAST_TRACKS else (frame, 0)


def least_shares(psf_sigma_px: float) -> tuple[float, float]:
    """What the two neighbours of a pixel, and of a pair, hold of it. A star in its middle leaves them the least."""
    half, one, one_and_a_half, two = (math.erf(edge_px / psf_sigma_px / math.sqrt(2)) for edge_px in (0.5, 1, 1.5, 2))
    return _MARGIN * (one_and_a_half / half - 1), _MARGIN * (two / one - 1)


def _is_unprocessed(frame: Frame) -> bool:
    """Sharpening and compression make stars thinner than optics can. They also tie each pixel's noise to the next's."""
    rows = np.vstack(
        [frame.floats(0, y, frame.width, 1) for y in range(0, frame.height, 1 + frame.height // _NOISE_ROWS)]
    )
    with np.errstate(invalid="ignore", over="ignore"):
        near, far = (
            np.abs(rows[:, apart : apart - _APART_PX or None] - rows[:, :-_APART_PX]) for apart in (1, _APART_PX)
        )
        usable = np.isfinite(near + far)
    if not usable.any():
        return False
    most = 3 * np.percentile(far[usable], 75)  # so that stars and hits count little
    near_mean, far_mean = (float(np.minimum(one[usable], most).mean()) for one in (near, far))
    return abs(near_mean - far_mean) < _WHITE * far_mean
