"""Grow a wide lens's match from wherever it began out to the frame's edge.

It grows as an `equidistant` lens, whose terms stay small from a pinhole to a fisheye. One that `plumb_bob` describes
as well is given back in that form, which more software reads.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...camera.model import Camera, bent_terms, lens_of, with_lens
from ...kernels.geometry import inverse_of_covariance
from ...kernels.terms import bounded
from ...kernels.values import RADIAL_TERMS, Lens, Match, Trust
from ...kernels.verify import Verifier
from ..centroid.detect import Spots
from .field import Field

_WIDE_RADIUS = 0.45  # focal lengths to a corner; within that, two terms describe any lens
_PINHOLE_RADIUS = 1.1  # further out, the powers of a tangent are too steep to be fitted
_ENOUGH_STARS, _ENOUGH_SHARE = 25, 0.8  # of the spots: a match this complete needs no fainter ones


class Widened(NamedTuple):
    match: Match
    spots: Spots
    camera: Camera


def is_wide(lens: Lens) -> bool:
    return lens.fisheye or _corner_radius(lens) > _WIDE_RADIUS


def widened(field: Field, match: Match, deeper: Callable[[], Spots | None]) -> Widened:
    """Over the field's own spots, then over a `deeper` list if those were too few."""
    match = match._replace(trust=Trust(max(match.trust.terms, RADIAL_TERMS), None, match.trust.most_terms))
    best = Widened(match, field.spots, with_lens(field.camera, match.lens))
    best = grown(field, best, field.spots) or best
    count = len(best.match.spots)
    enough = max(_ENOUGH_STARS, min(_ENOUGH_SHARE * len(best.spots.xy), 4 * _ENOUGH_STARS))
    if count < enough and (spots := deeper()):
        return grown(field, best, spots) or best
    return best


def grown(field: Field, start: Widened, spots: Spots) -> Widened | None:
    """Over these spots, with the lens's radial terms and its axis free, and its aspect too if that is not square."""
    match, lens = start.match, start.match.lens
    if not lens.fisheye and is_wide(lens):
        k1, k2, k3, k4 = bent_terms(min(max(1 / 3 + lens.k1, 0), 1 / 3))
        lens = bounded(Lens(*lens[:6], k1, k2, k3=k3, k4=k4, fisheye=True, mirrored=lens.mirrored, tilt=lens.tilt))
    verifier = Verifier(
        field.sky, field.viewpoint, lens_of(start.camera), spots.xy, spots.sigma_px, lens.fy / 2, lens.fy * 2
    )
    found = verifier.extend(match.matrix_camera_to_icrs, lens, start.spots.xy[match.spots], match.rows)
    if found is None or len(found.spots) < 0.8 * len(match.spots):
        return None
    lens = (found.lens.fisheye and _as_pinhole(found.lens, spots.sigma_px / 3)) or found.lens
    return Widened(found._replace(lens=lens, trust=match.trust, deep=match.deep), spots, with_lens(start.camera, lens))


def _as_pinhole(lens: Lens, tolerance_px: float) -> Lens | None:
    corner = _corner_radius(lens)
    if corner > _PINHOLE_RADIUS:
        return None
    angles = np.linspace(0, min(lens.max_radius, 1.2), 60)[1:]
    radii = angles * np.polyval([lens.k4, lens.k3, lens.k2, lens.k1, 1], angles**2)
    tangents, radii = np.tan(angles[radii < corner]), radii[radii < corner]
    powers = tangents[:, None] ** np.array([1, 3, 5, 7])
    if len(radii) < 8:
        return None
    terms = inverse_of_covariance(powers.T @ powers) @ (powers.T @ radii)
    if np.abs(powers @ terms - radii).max() * lens.fy > tolerance_px:
        return None
    zoom, (k1, k2, k3) = float(terms[0]), (terms[1:] / terms[0]).tolist()
    return bounded(lens._replace(fx=lens.fx * zoom, fy=lens.fy * zoom, k1=k1, k2=k2, k3=k3, k4=0.0, fisheye=False))


def _corner_radius(lens: Lens) -> float:
    return math.hypot(lens.width / lens.fx, lens.height / lens.fy) / 2
