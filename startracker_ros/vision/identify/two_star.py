"""`two_star` (Zhu et al.): name the two brightest spots from the sorted pairs of a known sky area.

1. Keep the pairs whose magnitudes fit, then those whose separation fits.
2. Each gives two attitudes, by which star is which. Keep those that the prior and the magnitudes allow.
3. Drop any that leaves a further bright spot without a star, or puts a brighter star where there is no spot.
4. Answer only if one attitude remains.

The handedness is taken as known, and a catalog of up to 2,000 stars needs no area. Inside tracking, the area is the
predicted attitude's, and earlier frames give the magnitudes' zero point; for a single image only their difference is
known. The paper has neither step 3 nor a least separation, and here pairs reach the frame's diagonal.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...camera.model import Camera, flipped_if, lens_of
from ...kernels.geometry import project_all
from ...kernels.values import Match
from ...sky.catalog import Catalog
from ...sky.grid import corner_angle_rad, rows_for_stars_per_frame, sphere_matrix
from ...sky.pairs import Pairs, separation_rad
from ...solution import Solution, matrix_of_ra_dec_roll, ra_dec_roll_deg
from ...support.arrays import Floats, Ints
from ...support.errors import InputError
from ..settings import VisionSettings
from .field import Field

_MAGNITUDE_GATE = 0.85  # 3.4 times the paper's 0.25; its own gate of 0.5 loses a tenth of the true pairs
_LEAST_APART_PX = 20.0  # a closer pair leaves the roll half a degree in doubt
_CHECKED_SPOTS = 5
_DEPTH = 30  # stars per frame: the two brightest spots are surely among them
_SMALL_CATALOG = 2_000
_MOST_CANDIDATES = 400


class TwoStar:
    efforts = 2

    def __init__(self, catalog: Catalog, camera: Camera, settings: VisionSettings) -> None:
        self._catalog, self._settings = catalog, settings
        if settings.area:
            ra_deg, dec_deg, width_deg, height_deg = settings.area
            self._area = matrix_of_ra_dec_roll(ra_deg, dec_deg, 0)
            self._half_tangents = np.tan(np.radians([width_deg, height_deg]) / 2)
            radius_rad = math.atan(math.hypot(*self._half_tangents)) + corner_angle_rad(camera)
            rows = _rows_around(catalog, camera, self._area[:, 2], radius_rad)
        elif len(catalog) <= _SMALL_CATALOG:
            rows = np.arange(len(catalog))
        else:
            raise InputError("method two_star needs to know where the camera looks; set area (RA, Dec, width, height)")
        self._rows, self._pairs = rows, _pairs_of(catalog, camera, rows)
        self.index_bytes = self._pairs.rows.nbytes + self._pairs.separations_rad.nbytes

    def identify(self, field: Field) -> Match | None:
        if field.effort:
            return None
        tolerance_px = self._settings.pair_tolerance
        return _match(
            self._catalog, field, self._rows, self._pairs, self._allows, tolerance_px, field.zero_point, False
        )

    def _allows(self, matrix: Floats, _: Floats) -> bool:
        settings, (x, y, z) = self._settings, matrix[:, 2] @ self._area if self._settings.area else (0, 0, 1)
        if settings.area and not (np.abs([x, y]) <= z * self._half_tangents).all():
            return False
        return abs((ra_dec_roll_deg(matrix)[2] - settings.area_roll + 180) % 360 - 180) <= settings.area_roll_tolerance


def match_near(catalog: Catalog, field: Field, predicted: Floats, reach_px: float, earlier: Solution) -> Match | None:
    """The method inside tracking: both stars must lie within `reach_px` of where `predicted` puts them."""
    if not len(field.spots.xy) >= 2 or reach_px > field.camera.width / 8:
        return None
    reach_rad = reach_px / field.camera.fy
    rows = _rows_around(catalog, field.camera, predicted[:, 2], corner_angle_rad(field.camera) + reach_rad)
    stars, zero_point = earlier.stars, None
    if field.spots.in_counts and math.isfinite(earlier.psf_sigma_px):
        zero_point = float(np.median(stars.magnitudes + 2.5 * np.log10(stars.flux)))

    def allows(matrix: Floats, directions: Floats) -> bool:
        return bool(np.linalg.norm(directions @ (matrix - predicted), axis=1).max() < reach_rad)

    pairs = _pairs_of(catalog, field.camera, rows)
    return _match(
        catalog, field, rows, pairs, allows, 2 * field.spots.sigma_px, zero_point, earlier.mirrored, dimmed=True
    )


def _rows_around(catalog: Catalog, camera: Camera, centre: Floats, radius_rad: float) -> Ints:
    rows: Ints = sphere_matrix(catalog).within(centre, radius_rad, rows_for_stars_per_frame(catalog, camera, _DEPTH))
    return rows


def _pairs_of(catalog: Catalog, camera: Camera, rows: Ints) -> Pairs:
    reach_rad = 2 * corner_angle_rad(camera)
    if catalog.pairs and catalog.pairs.reach_rad >= 0.999 * reach_rad:
        return catalog.pairs.within(rows)
    return Pairs.among(catalog.directions[rows], rows, reach_rad)


def _match(
    catalog: Catalog,
    field: Field,
    rows: Ints,
    pairs: Pairs,
    allows: Callable[[Floats, Floats], bool],
    tolerance_px: float,
    zero_point: float | None,
    mirrored: bool,
    dimmed: bool = False,
) -> Match | None:
    """`dimmed` says that cloud or scenery may hide stars, so that an unseen one proves nothing."""
    places, flux = field.spots.xy[:_CHECKED_SPOTS], field.spots.flux[:_CHECKED_SPOTS]
    apart = np.flatnonzero(np.hypot(*(places - places[:1]).T) >= _LEAST_APART_PX)
    if not len(apart):
        return None
    # A far fainter spot may be noise, or a star beyond the catalog.
    bright = ~(flux < flux[apart[0]] / 15)
    places, flux = places[bright], flux[bright]
    spots, lens = np.array([0, apart[0]]), lens_of(field.camera, mirrored)
    seen = flipped_if(mirrored, field.directions[spots])
    with np.errstate(all="ignore"):
        magnitudes = -2.5 * np.log10(flux)
    # The stored separations are of mean places; 60" covers aberration and decades of proper motion.
    separation, gate_rad = float(separation_rad(*seen)), tolerance_px / field.camera.fy
    first, end = pairs.separations_rad.searchsorted([separation - gate_rad - 3e-4, separation + gate_rad + 3e-4])
    candidates = np.concatenate([pairs.rows[first:end], pairs.rows[first:end, ::-1]])
    candidates = candidates[_magnitudes_fit(catalog.magnitudes[candidates], magnitudes[spots], zero_point)]
    known = field.sky.apparent_directions(candidates.ravel(), field.viewpoint).reshape(-1, 2, 3)
    misses = np.abs(separation_rad(known[:, 0], known[:, 1]) - separation)
    order = np.argsort(misses)[: int((misses < gate_rad).sum())]
    if len(order) > _MOST_CANDIDATES:
        return None
    area, survivors = field.sky.apparent_directions(rows, field.viewpoint), []
    for pair, directions, matrix in zip(
        candidates[order], known[order], _axes(known[order]) @ _axes(seen).T, strict=True
    ):
        if not allows(matrix, directions):
            continue
        if len(field.spots.xy) > 4 and (verified := field.verify(spots, pair, mirrored)):
            return verified
        xy = project_all(lens, area @ matrix)
        # The pair's errors grow with the distance from it.
        lever = np.hypot(*(places - places[spots].mean(axis=0)).T) / (separation * field.camera.fy)
        near = np.linalg.norm(xy - places[:, None], axis=2) < tolerance_px * (1.5 + 1.5 * lever[:, None])
        if not near.any(axis=1).all():
            continue
        named = rows[near.argmax(axis=1)]
        named[spots] = pair
        if not _magnitudes_fit(catalog.magnitudes[named][None], magnitudes, zero_point, 1.4)[0]:
            continue
        on_frame = (np.abs(xy - (field.camera.cx, field.camera.cy)) < (lens.width / 2 - 3, lens.height / 2 - 3)).all(
            axis=1
        )
        unseen = on_frame & (np.linalg.norm(xy - places[:, None], axis=2).min(axis=0) > 3)
        if (
            dimmed
            or not field.ranked
            or not (catalog.magnitudes[rows[unseen]] < catalog.magnitudes[named].max() - 1.0).any()
        ):
            unique = np.sort(np.unique(named, return_index=True)[1])
            survivors.append(
                (directions, Match(matrix, lens, unique, named[unique].astype(np.intp), 0.0, two_star=True))
            )
    # The two halves of a close double star are one answer.
    if not survivors or any(np.abs(other - survivors[0][0]).max() * field.camera.fy > 1 for other, _ in survivors):
        return None
    return survivors[0][1]


def _magnitudes_fit(known: Floats, seen: Floats, zero_point: float | None, leniency: float = 1.0) -> Floats:
    """For each row of catalog magnitudes. Without a zero point only their differences count; unknown ones all fit."""
    errors = known - seen
    if zero_point is None:
        errors = (errors - errors.mean(axis=1, keepdims=True)) * math.sqrt(2)
    return np.asarray(~(np.abs(errors - (zero_point or 0)) > leniency * _MAGNITUDE_GATE).any(axis=1))


def _axes(pair: Floats) -> Floats:
    """The orthonormal frame (as columns) of each pair of directions."""
    middle, normal = pair.sum(axis=-2), np.cross(pair[..., 0, :], pair[..., 1, :])
    axes = np.stack([middle, normal, np.cross(middle, normal)], axis=-1)
    return np.asarray(axes / np.linalg.norm(axes, axis=-2, keepdims=True))
