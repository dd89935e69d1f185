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
from ...kernels.values import Viewpoint
from ..centroid.detect import Spots
from .fit import Fit

MISFIT = (
    "misfit: the stars match in part of the frame, but miss the spots elsewhere; "
    "the frame is torn, or distorted beyond the lens model: give a calibration, or mask the distorted part"
)
_LOST_STARS = 3  # fewer may be doubles, or cut by the frame's edge
MOST_SPOTS = 100
# A frame whose lost stars leave the boresight in more doubt than both of these gets no answer.
_MOST_SIGMA_RAD, _MOST_SIGMA_WIDTHS = math.radians(0.25), 0.01


def allow_for_lost_stars(fit: Fit, sky: SphereMatrix, viewpoint: Viewpoint, find_spots: Callable[[], Spots]) -> bool:
    """Widen the fit's covariance if predicted stars miss the spots beside them. False if too little of it is left."""
    pose, solution = fit.pose, fit.solution
    if fit.match.two_star or not _lost_bright_stars(fit):
        return True
    spots, lens = find_spots(), pose.lens
    spots_xy = spots.xy[:MOST_SPOTS]
    stars_xy = predicted_xy(sky, viewpoint, pose.matrix_camera_to_icrs, lens, max(3 * len(spots_xy) // 2, 24))
    reach_px = 3 * spots.sigma_px + 2 * math.sqrt(pose.floor_px2) + math.hypot(*(spots.trail_px or (0, 0))) / 4
    misses = near_misses(stars_xy, spots_xy, reach_px, lens)
    if not misses.missed:
        return True
    assert pose.misfit_rad2_per_px2 is not None and solution.covariance_rad2 is not None
    more_rad2 = misses.variance_px2 * pose.misfit_rad2_per_px2
    solution.covariance_rad2 = solution.covariance_rad2 + more_rad2
    fit.pose = pose._replace(
        covariance_rad2=pose.covariance_rad2 + more_rad2, misfit_px2=pose.misfit_px2 + misses.variance_px2
    )
    return math.sqrt(np.trace(more_rad2[:2, :2])) < max(_MOST_SIGMA_RAD, _MOST_SIGMA_WIDTHS * lens.width / lens.fx)


def _lost_bright_stars(fit: Fit) -> bool:
    if math.isinf(fit.unexplained):  # a fit to the spots has not looked for the stars
        return True
    ranks = fit.pose.stars.spots  # among the predicted stars
    middle = len(ranks) * 2 // 3
    return bool(ranks[middle] - middle >= _LOST_STARS) or len(ranks) < 4 * _LOST_STARS
