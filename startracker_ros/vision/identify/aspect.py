"""Pixels that are not square. Their aspect is their width over their height, which is fy over fx.

A pattern's shape survives an error of about 3% in the aspect, so a search steps through a ladder of them. A line of
stars survives any error, so a match that is only a strip is grown again with each.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...camera.model import Camera
from ...kernels.terms import moved
from ...kernels.values import ASPECT_TERMS, Match, Trust
from .field import Field
from .widen import Widened, grown

LADDER = (1.0, 1.09, 0.91, 1.33, 1.21, 1.46, 0.75, 1.04, 0.96, 1.15, 0.85, 0.8, 1.27, 1.39)  # those of video first
# Frames of these sizes are digitised television, of 4:3 or 16:9, or HDV.
_OF_SIZE = {
    **dict.fromkeys([(720, 576), (704, 576), (352, 288)], (1.09, 1.46)),
    **dict.fromkeys([(720, 480), (704, 480), (720, 486), (352, 240)], (0.91, 1.21)),
    **dict.fromkeys([(1440, 1080), (960, 720)], (1.33,)),
}
_COMPLETE = 0.8  # the share of the spots beyond which a match has no room to grow
_MORE_STARS, _MORE_SHARE = 3, 0.15  # that another aspect must name
_STRAIN_SIGMAS = 8  # an aspect that would move the matched stars by more than this is ruled out by them
_BENT = 0.12  # by this much more, where the radial terms have bent to meet the stars
_SAME = 0.015  # the fit itself finds a smaller change of the aspect


def likely_aspects(declared: float, size: tuple[int, int]) -> tuple[float, ...]:
    """Those that get a whole search."""
    return (declared,) if declared != 1 else (1.0, *_OF_SIZE.get(size, ()))


def stretched(camera: Camera, factor: float) -> Camera:
    """With pixels that are wider by this factor, and the same horizontal field."""
    return camera if factor == 1 else replace(camera, fy=camera.fy * factor)


def with_free_aspect(trust: Trust) -> Trust:
    return Trust(ASPECT_TERMS, None, max(trust.most_terms, ASPECT_TERMS))


def with_better_aspect(field: Field, match: Match, least_change: float, misfits: bool) -> Widened | None:
    """The match grown with the other aspect that names the most spots.

    Unless its fit `misfits`, that must be clearly more, and only the aspects that its stars leave open are tried.
    """
    count, spots, lens = len(match.spots), field.spots, match.lens
    if match.two_star or (count >= _COMPLETE * len(spots.xy) and not misfits):
        return None
    aspect, start = lens.fy / lens.fx, Widened(match, spots, field.camera)
    half_width_px = math.sqrt(max(np.linalg.eigvalsh(np.cov(spots.xy[match.spots].T))[0], 0))
    most_change = _STRAIN_SIGMAS * spots.sigma_px / (half_width_px + 1e-9) + _BENT * misfits
    others = [other for other in LADDER if _SAME < abs(math.log(other / aspect)) < most_change]
    if others and not misfits:  # the freer lens alone may name more
        count = max(count, len((grown(field, start, spots) or start).match.spots))
        count += max(_MORE_STARS, math.ceil(_MORE_SHARE * count))
    best = None
    for other in others:
        step = np.zeros(ASPECT_TERMS)  # taken as a step, which keeps the boresight on its pixel
        step[0], step[-1] = math.log(other / aspect), math.log(aspect / other)
        trial = match._replace(lens=moved(lens, step), trust=with_free_aspect(match.trust))
        found = grown(field, start._replace(match=trial), spots)
        if found and len(found.match.spots) >= count:
            best, count = found, len(found.match.spots) + 1
    return best if best and abs(math.log(best.camera.fy / best.camera.fx / aspect)) > least_change else None
