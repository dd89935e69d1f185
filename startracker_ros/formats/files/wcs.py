"""A solution as a FITS world coordinate system: a zenithal projection, with SIP polynomials for the distortion.

The projection is the tangent plane wherever that holds over the frame. A wider lens gets the equidistant one, `ARC`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from astropy.io import fits

from ...camera.model import flipped_if
from ...sky.observer import viewpoint
from ...solution import Solution, matrix_of_ra_dec_roll, ra_dec_roll_deg
from ...support.arrays import Floats
from ...vision.calibration.warp import warp_px
from .access import FilePath, replacing

_TANGENT_ORDER, _WIDE_ORDER = 7, 9
_HOLDS_PX = 0.05
_MARGIN_RAD = 0.1  # beyond the outermost star. Further out, as in a fisheye's black rim, the lens is only a guess
Terms = dict[tuple[int, int], Floats]


class _Plane(NamedTuple):
    projection: str
    order: int
    east_north_deg: Floats
    terms: Terms
    worst_deg: float


def write_wcs(path: FilePath, solution: Solution, date_ns: int | None) -> None:
    """`date_ns` is the date that aberration was applied for. It is taken out, as catalog positions have none."""
    camera, matrix = solution.camera, solution.matrix_camera_to_icrs
    assert camera is not None
    assert matrix is not None
    grid = np.stack(np.meshgrid(np.linspace(0, camera.width - 1, 40), np.linspace(0, camera.height - 1, 40)), -1)
    xy = np.vstack([(camera.cx, camera.cy), grid.reshape(-1, 2)])
    xy = xy[np.abs(camera.project(camera.unproject(xy)) - xy).max(axis=1) < _HOLDS_PX]
    warp = warp_px(solution, xy)
    directions = flipped_if(solution.mirrored, camera.unproject(xy - warp)) @ matrix.T
    if date_ns is not None:
        directions -= viewpoint(date_ns).beta
    ra_deg, dec_deg, _ = ra_dec_roll_deg(np.tile(directions[0][:, None], 3))
    axes = matrix_of_ra_dec_roll(ra_deg, dec_deg, 0)
    local = directions @ axes
    across = np.hypot(local[:, 0], local[:, 1]) + 1e-300
    angles = np.arctan2(across, local[:, 2])
    outermost_rad = np.arccos(np.clip(solution.stars.directions_icrs @ axes[:, 2], -1, 1)).max()
    weights = np.where((angles < outermost_rad + _MARGIN_RAD) | (camera.distortion_model != "equidistant"), 1, 0.003)
    offsets, unit_px = xy - xy[0], max(camera.width, camera.height) / 2

    def plane(projection: str, radii: Floats, order: int) -> _Plane:
        east_north_deg = -np.degrees(local[:, :2] * (radii / across)[:, None])
        terms = _polynomial(offsets, east_north_deg, weights, order, unit_px)
        fitted = sum(np.outer(offsets[:, 0] ** p * offsets[:, 1] ** q, term) for (p, q), term in terms.items())
        return _Plane(projection, order, east_north_deg, terms, (np.abs(fitted - east_north_deg).T * weights).max())

    best = plane("ARC", angles, _WIDE_ORDER)
    if angles.max() < np.radians(85):
        ideal = not (any(camera.distortion) or camera.distortion_model == "equidistant" or warp.any())
        tangent = plane("TAN", np.tan(angles), 2 if ideal else _TANGENT_ORDER)
        narrow = angles.max() < np.radians(30)
        if narrow or tangent.worst_deg < max(np.degrees(_HOLDS_PX / camera.fy), best.worst_deg):
            best = tangent
    cd = np.column_stack([best.terms[1, 0], best.terms[0, 1]])

    header = fits.Header()
    header.update(WCSAXES=2, CTYPE1=f"RA---{best.projection}-SIP", CTYPE2=f"DEC--{best.projection}-SIP")
    header.update(CUNIT1="deg", CUNIT2="deg", RADESYS="ICRS")
    header.update(CRVAL1=ra_deg, CRVAL2=dec_deg, LONPOLE=180.0, CRPIX1=camera.cx + 1, CRPIX2=camera.cy + 1)
    header.update(
        CD1_1=cd[0, 0], CD1_2=cd[0, 1], CD2_1=cd[1, 0], CD2_2=cd[1, 1], IMAGEW=camera.width, IMAGEH=camera.height
    )
    undistorted = np.linalg.solve(cd, best.east_north_deg.T).T
    forward = {power: np.linalg.solve(cd, term) for power, term in best.terms.items() if sum(power) > 1}
    for names, polynomial in (
        (("A", "B"), forward),
        (("AP", "BP"), _polynomial(undistorted, offsets - undistorted, weights, best.order, unit_px)),
    ):
        for axis, name in enumerate(names):
            header[f"{name}_ORDER"] = best.order
            header.update({f"{name}_{p}_{q}": term[axis] for (p, q), term in polynomial.items()})
    with replacing(path) as draft:
        # A one-pixel image, since readers warn of a two-axis system without one.
        fits.PrimaryHDU(np.zeros((1, 1), np.uint8), header).writeto(draft)


def _polynomial(xy: Floats, values: Floats, weights: Floats, order: int, unit_px: float) -> Terms:
    """The least-squares terms x^p y^q, without a constant."""
    powers = [(p, q) for p in range(order + 1) for q in range(order + 1 - p) if p + q]
    design = np.column_stack([(xy[:, 0] / unit_px) ** p * (xy[:, 1] / unit_px) ** q for p, q in powers])
    terms = np.linalg.lstsq(design * weights[:, None], values * weights[:, None], rcond=None)[0]
    return {power: term / unit_px ** sum(power) for power, term in zip(powers, terms, strict=True)}
