"""Whether a fit explains its whole frame. A match proves which stars these are, not that the lens model holds.

The fit itself widens its covariance by the error that its stars share. This looks for the stars that it lost.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...kernels.misfit import near_misses
from ...kernels.pose import predicted_xy
from ...kernels.sphere import SphereMatrix
from ...kernels.values import Lens, Viewpoint
from ...support.arrays import Floats
from ..centroid.detect import Spots
from .fit import Fit

MISFIT = (
    "misfit: the stars match in part of the frame, but miss the spots elsewhere; "
    "the frame is torn, or distorted beyond the lens model: give a calibration, or mask the distorted part"
)
_LOST_STARS = 3  # fewer may be doubles, or cut by the frame's edge
_SLIGHT_PX2 = 0.01  # a misfit that loses no star
MOST_SPOTS = 100
_UNSEEN = 4  # times the variance of the near misses, since the stars that miss by more cannot be told from chance
_OWN_WIDTHS = 0.4  # of the PSF: the most that its shape, the seeing or a blend moves a typical star
# A frame whose lost stars leave the boresight in more doubt than both of these gets no answer.
_MOST_SIGMA_RAD, _MOST_SIGMA_WIDTHS = math.radians(0.25), 0.01


def allow_for_misfit(
    fit: Fit, sky: SphereMatrix, viewpoint: Viewpoint, find_spots: Callable[[], Spots], earlier: Fit | None = None
) -> bool:
    """Widen the fit's covariance by what it leaves unexplained. False if its lost stars leave too much doubt.

    `earlier` is the fit that this one was tracked from.
    """
    pose, solution, lens = fit.pose, fit.solution, fit.pose.lens
    if fit.match.two_star:
        return True
    # No star is measured that badly by itself, so the excess is the model's, even if too few stars show it shared.
    own_px = max(fit.spots.sigma_px, _OWN_WIDTHS * solution.psf_sigma_px if fit.psf else fit.spots.psf_sigma_px)
    excess_px2 = max(pose.floor_px2 - own_px**2 - pose.misfit_px2, 0)
    missed_px2 = 0.0
    if _lost_bright_stars(fit, earlier):
        missed_px2 = lost_px2(sky, viewpoint, pose.matrix_camera_to_icrs, lens, find_spots(), pose.floor_px2)
    if not (more_px2 := excess_px2 + _UNSEEN * missed_px2):
        return True
    assert pose.misfit_rad2_per_px2 is not None and solution.covariance_rad2 is not None
    more_rad2 = more_px2 * pose.misfit_rad2_per_px2
    solution.covariance_rad2 = solution.covariance_rad2 + more_rad2
    fit.pose = pose._replace(covariance_rad2=pose.covariance_rad2 + more_rad2, misfit_px2=pose.misfit_px2 + more_px2)
    sigma_rad = math.sqrt(missed_px2 * np.trace(pose.misfit_rad2_per_px2[:2, :2]))
    return sigma_rad < max(_MOST_SIGMA_RAD, _MOST_SIGMA_WIDTHS * lens.width / lens.fx)


def lost_px2(
    sky: SphereMatrix, viewpoint: Viewpoint, matrix: Floats, lens: Lens, spots: Spots, scatter_px2: float = 0.0
) -> float:
    """The variance by which an attitude's stars miss the spots, beyond their known scatter; 0 if chance explains it."""
    spots_xy = spots.xy[:MOST_SPOTS]
    stars_xy = predicted_xy(sky, viewpoint, matrix, lens, max(3 * len(spots_xy) // 2, 24))
    reach_px = 3 * spots.sigma_px + 2 * math.sqrt(scatter_px2) + math.hypot(*(spots.trail_px or (0, 0))) / 4
    return near_misses(stars_xy, spots_xy, reach_px, lens)


def _lost_bright_stars(fit: Fit, earlier: Fit | None) -> bool:
    """Whether the frame's spots are worth a look. Stars that the frame before lacked as well were hidden then."""
    ranks = fit.pose.stars.spots  # among the predicted stars
    if math.isinf(fit.unexplained) or len(ranks) < 4 * _LOST_STARS:  # a fit to the spots has not looked for the stars
        return True
    middle = len(ranks) * 2 // 3
    if ranks[middle] - middle < _LOST_STARS:
        return False
    if earlier is None or max(earlier.pose.misfit_px2, fit.pose.misfit_px2) > _SLIGHT_PX2:
        return True
    before = earlier.pose.stars.rows.tolist()
    return len(set(before[: len(before) * 2 // 3]).difference(fit.pose.stars.rows.tolist())) >= _LOST_STARS
