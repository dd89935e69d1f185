"""Tell the sky from a picture of it. A projected star map matches the catalog, but is not where the camera points."""

from __future__ import annotations

import numpy as np

from ...solution import Solution, star_snrs

DRAWN = (
    "not the sky: the spots match stars, but are equally bright and nothing fainter shows, as in a projected star map; "
    "on a test bench, set require_real_sky to false"
)
_LEAST_STARS, _MOST_STARS = 8, 30
_SHOWN_SNR = 8  # smoothed noise reaches nearly this
_PLAIN_SNR = 50  # beside a star this clear, others two magnitudes fainter must show


def is_drawn(solution: Solution, stars_sought: int) -> bool:
    """Both signs must hold. Cloud can hide the faint stars and saturation can level the bright, but not both."""
    stars, snrs = solution.stars, star_snrs(solution)
    shown, plain = np.count_nonzero(snrs > _SHOWN_SNR), snrs > _PLAIN_SNR
    if not _LEAST_STARS <= shown <= min(stars_sought / 2, _MOST_STARS) or plain.sum() < 0.85 * shown:
        return False
    spread = stars.magnitudes[plain] - stars.magnitudes[plain].mean()
    # Measured magnitudes follow the catalog's with a slope of one.
    return bool(spread.std() > 0.3 and -2.5 * np.log10(stars.flux[plain]) @ spread < 0.4 * spread @ spread)
