"""Whether a fit explains its whole frame. A match proves which stars these are, not that the lens model holds.

The fit itself widens its covariance by the error that its stars share. This looks for the stars that it lost.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...camera.model import Camera, flipped_if
from ...kernels.geometry import unproject_all
from ...kernels.misfit import near_misses, nearest_of
from ...kernels.pose import predicted_xy
from ...kernels.sphere import SphereMatrix
from ...kernels.terms import bounded
from ...kernels.values import FittedPose, Lens, Viewpoint
from ...support.arrays import Floats
from ..centroid.detect import FIRST_SPOTS, Spots
from ..identify.field import Field, Method
from ..identify.search import Search
from .fit import Fit

MISFIT = (
    "misfit: the stars match in part of the frame, but miss the spots elsewhere; the frame is torn, its rows have "
    "slipped, or it is distorted beyond the lens model: check the driver, give a calibration, or mask that part"
)
MOST_SPOTS = 100
_LOST_STARS = 3  # fewer may be doubles, or cut by the frame's edge
_LEAST_LEFT, _MOST_WORK_S = 3, 0.004  # bright spots that are worth a search of their own, and what it may cost
_SLIP_CHANCE, _SLIP_AGAIN_CHANCE = 1e-5, 0.01  # a camera that has just slipped is likely to be slipping still
_SLIGHT_PX2 = 0.01  # a misfit that loses no star
_UNSEEN = 4  # times the variance of the near misses, since the stars that miss by more cannot be told from chance
_OWN_WIDTHS = 0.4  # of the PSF: the most that its shape, the seeing or a blend moves a typical star
# A frame whose lost stars leave the boresight in more doubt than both of these gets no answer.
_MOST_SIGMA_RAD, _MOST_SIGMA_WIDTHS = math.radians(0.25), 0.01


def allow_for_misfit(
    fit: Fit,
    search: Search,
    indexed: Camera | None,
    viewpoint: Viewpoint,
    find_spots: Callable[[], Spots],
    earlier: Fit | None = None,
    *,
    suspect: bool = False,
) -> bool:
    """Widen the fit's covariance by what it leaves unexplained. False if its lost stars leave too much doubt.

    `indexed` is the camera that the search has an index for, and `earlier` the fit that this one was tracked from.
    A frame is `suspect` if one shortly before it was refused here.
    """
    pose, solution, lens = fit.pose, fit.solution, fit.pose.lens
    if fit.match.two_star:
        return True
    # No star is measured that badly by itself, so the excess is the model's, even if too few stars show it shared.
    own_px = max(fit.spots.sigma_px, _OWN_WIDTHS * solution.psf_sigma_px if fit.psf else fit.spots.psf_sigma_px)
    excess_px2, missed_px2 = max(pose.floor_px2 - own_px**2 - pose.misfit_px2, 0), 0.0
    if _lost_bright_stars(fit, earlier):
        sky = search.atlas.sky(fit.match.deep)
        spots = _slid_along_streaks(fit, sky, viewpoint, find_spots())
        missed_px2 = lost_px2(sky, viewpoint, pose.matrix_camera_to_icrs, lens, spots, pose.floor_px2)
        if len((left := _left_over(fit, spots)).xy):
            # Scenery can hide most of the stars and add many spots, but it does not bend the few that are left.
            # A fisheye's dome does.
            is_bent_part = len(left.xy) > len(pose.stars.xy) and pose.misfit_px2 + excess_px2 > own_px**2
            chance = _SLIP_AGAIN_CHANCE if suspect else _SLIP_CHANCE
            if (is_bent_part and not lens.fisheye) or _has_slipped(fit, sky, viewpoint, left.xy, chance):
                return False
            if search.settings.method == "hash" and search.is_deep(indexed) == fit.match.deep:
                missed_px2 = max(missed_px2, _matched_elsewhere_px2(fit, search.method(indexed), sky, viewpoint, left))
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
    return near_misses(stars_xy, spots_xy, _reach_px(spots, scatter_px2), lens)


def _reach_px(spots: Spots, scatter_px2: float) -> float:
    return 3 * spots.sigma_px + 2 * math.sqrt(scatter_px2) + math.hypot(*(spots.trail_px or (0, 0))) / 4


def _slid_along_streaks(fit: Fit, sky: SphereMatrix, viewpoint: Viewpoint, spots: Spots) -> Spots:
    """A faint streak is found by any piece of it, so a spot on a predicted star's streak is moved onto that star."""
    pose, xy = fit.pose, np.ascontiguousarray(spots.xy[:MOST_SPOTS])
    reach_px = _reach_px(spots, pose.floor_px2)
    if fit.blur is None or not len(xy) or fit.blur.sweep_rad * pose.lens.fy < 2 * reach_px:
        return spots
    stars_xy = predicted_xy(sky, viewpoint, pose.matrix_camera_to_icrs, pose.lens, max(3 * len(xy) // 2, 24))
    paths = fit.blur.offsets(pose.lens, xy, reach_px)
    places = xy[:, None] - paths + paths.mean(axis=1, keepdims=True)
    apart_px2 = nearest_of(places.reshape(-1, 2), stars_xy)[1].reshape(len(xy), -1)
    slid = places[np.arange(len(xy)), apart_px2.argmin(axis=1)]
    on_streak = apart_px2.min(axis=1, keepdims=True) < reach_px**2
    return replace(spots, xy=np.where(on_streak, slid, xy), flux=spots.flux[:MOST_SPOTS])


def _left_over(fit: Fit, spots: Spots) -> Spots:
    """The spots that the fit does not name; none if too few of them are bright."""
    apart_px2 = nearest_of(spots.xy[:MOST_SPOTS], fit.pose.stars.xy)[1]
    rows = np.flatnonzero(apart_px2 > _reach_px(spots, fit.pose.floor_px2) ** 2)
    rows = rows[: len(rows) * (np.count_nonzero(rows < FIRST_SPOTS) >= _LEAST_LEFT)]
    return replace(spots, xy=spots.xy[rows], flux=spots.flux[rows])


def _has_slipped(fit: Fit, sky: SphereMatrix, viewpoint: Viewpoint, xy: Floats, chance: float) -> bool:
    """Whether the spots along one edge are the stars beyond the other, as when a driver has lost its place."""
    pose, lens = fit.pose, fit.pose.lens
    for axis, size in enumerate((lens.width, lens.height)):
        places = np.sort(pose.stars.xy[:, axis])
        low, high = np.interp((0.03 * (len(places) - 1), 0.97 * (len(places) - 1)), np.arange(len(places)), places)
        for band, slip_px in ((xy[xy[:, axis] < low], -size), (xy[xy[:, axis] > high], size)):
            if len(band) < _LEAST_LEFT:
                continue
            beyond = bounded(lens._replace(cx=lens.cx + slip_px * (1 - axis), cy=lens.cy + slip_px * axis))
            depth_px = float(np.ptp(band[:, axis])) + 0.05 * size
            wanted = min(math.ceil(3 * len(band) * size / depth_px), 2 * MOST_SPOTS)
            stars_xy = predicted_xy(sky, viewpoint, pose.matrix_camera_to_icrs, beyond, wanted)
            middle_px = (band[:, axis].min() + band[:, axis].max()) / 2
            stars_xy = stars_xy[np.abs(stars_xy[:, axis] - middle_px) < depth_px / 2][: 3 * len(band)]
            band_px2 = depth_px * lens.width * lens.height / size
            guesses = [stars_xy]
            if pose.lens_terms and len(stars_xy) and not lens.fisheye:  # the terms may only have mimicked the slip
                guesses.append(_by_homography(pose, unproject_all(beyond, stars_xy)) + slip_px * np.eye(2)[axis])
            if min(_log_chance_of_nearness(band, one, band_px2) for one in guesses) < math.log(chance):
                return True
    return False


def _by_homography(pose: FittedPose, rays: Floats) -> Floats:
    """The pixels of these rays in the pinhole camera that best fits the stars, wherever its centre is."""
    known, xy = pose.stars.directions_icrs @ pose.matrix_camera_to_icrs, pose.stars.xy
    known, none = known / known[:, 2:], np.zeros_like(known)
    terms = np.block([[known, none, -xy[:, :1] * known[:, :2]], [none, known, -xy[:, 1:] * known[:, :2]]])
    placed = rays @ np.append(np.linalg.lstsq(terms, xy.T.ravel(), rcond=None)[0], 1).reshape(3, 3).T
    return np.asarray(placed[:, :2] / placed[:, 2:])


def _log_chance_of_nearness(spots_xy: Floats, stars_xy: Floats, area_px2: float) -> float:
    """That several spots in this area lie as near to stars as they do."""
    apart_px2 = np.sort(nearest_of(spots_xy, stars_xy)[1])
    chances = np.minimum(math.pi * apart_px2 * max(len(stars_xy), 1) / area_px2, 1)
    counts = np.arange(1, len(spots_xy) + 1)
    log_ways = np.log(counts[::-1] / counts).cumsum()  # to choose so many of the spots
    return float((log_ways + counts * np.log(chances + 1e-300))[_LEAST_LEFT - 1 :].min())


def _matched_elsewhere_px2(fit: Fit, method: Method, sky: SphereMatrix, viewpoint: Viewpoint, left: Spots) -> float:
    """The variance by which the fit misses spots that match the sky by themselves."""
    pose, camera = fit.pose, fit.solution.camera
    assert camera
    # Another part of the sky can lie only where this one's stars are missing.
    stars_xy = predicted_xy(sky, viewpoint, pose.matrix_camera_to_icrs, pose.lens, max(len(pose.stars.xy), 24))
    is_lost = nearest_of(stars_xy, pose.stars.xy)[1] > _reach_px(left, pose.floor_px2) ** 2
    rows = np.flatnonzero(is_lost[nearest_of(left.xy, stars_xy)[0]] if len(stars_xy) else is_lost)
    left = replace(left, xy=left.xy[rows], flux=left.flux[rows])
    match = method.identify(Field(left, camera, sky, viewpoint, _MOST_WORK_S))
    # A lake mirrors the sky, and a window doubles its stars. Neither contradicts the fit.
    if not match or match.lens.mirrored != pose.lens.mirrored or np.isin(match.rows, pose.stars.rows).mean() > 0.5:
        return 0.0
    seen = flipped_if(pose.lens.mirrored, camera.unproject(left.xy[match.spots])) @ pose.matrix_camera_to_icrs.T
    misses_rad2 = float(np.square(seen - sky.apparent_directions(match.rows, viewpoint)).sum())
    return misses_rad2 * pose.lens.fy**2 / 2 / (len(match.rows) + len(pose.stars.rows))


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
