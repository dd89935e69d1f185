"""A solution as a FITS world coordinate system: a tangent plane, with SIP polynomials for the distortion."""

from __future__ import annotations

import numpy as np
from astropy.io import fits

from ..arrays import Floats
from ..camera.model import flipped_if
from ..sky.observer import viewpoint
from ..solution import Solution, matrix_of_ra_dec_roll, ra_dec_roll_deg
from .access import FilePath, replacing

_SIP_ORDER = 7


def write_wcs(path: FilePath, solution: Solution, date_ns: int | None) -> None:
    """`date_ns` is the date that aberration was applied for. It is taken out, as catalog positions have none."""
    camera, matrix = solution.camera, solution.matrix_camera_to_icrs
    assert camera is not None
    assert matrix is not None
    grid = np.stack(np.meshgrid(np.linspace(0, camera.width - 1, 30), np.linspace(0, camera.height - 1, 30)), -1)
    xy = np.vstack([(camera.cx, camera.cy), grid.reshape(-1, 2)])
    directions = flipped_if(solution.mirrored, camera.unproject(xy)) @ matrix.T
    if date_ns is not None:
        directions -= viewpoint(date_ns).beta
    ra_deg, dec_deg, _ = ra_dec_roll_deg(np.tile(directions[0][:, None], 3))
    local = directions @ matrix_of_ra_dec_roll(ra_deg, dec_deg, 0)
    east_north_deg = -np.degrees(local[:, :2] / local[:, 2:])
    offsets, unit_px = xy - xy[0], max(camera.width, camera.height) / 2
    order = _SIP_ORDER if any(camera.distortion) or camera.distortion_model == "equidistant" else 2
    terms = _polynomial(offsets, east_north_deg, order, unit_px)
    cd = np.column_stack([terms[1, 0], terms[0, 1]])

    header = fits.Header()
    header.update(WCSAXES=2, CTYPE1="RA---TAN-SIP", CTYPE2="DEC--TAN-SIP", CUNIT1="deg", CUNIT2="deg", RADESYS="ICRS")
    header.update(CRVAL1=ra_deg, CRVAL2=dec_deg, LONPOLE=180.0, CRPIX1=camera.cx + 1, CRPIX2=camera.cy + 1)
    header.update(
        CD1_1=cd[0, 0], CD1_2=cd[0, 1], CD2_1=cd[1, 0], CD2_2=cd[1, 1], IMAGEW=camera.width, IMAGEH=camera.height
    )
    undistorted = np.linalg.solve(cd, east_north_deg.T).T
    forward = {power: np.linalg.solve(cd, term) for power, term in terms.items() if sum(power) > 1}
    for names, polynomial in (
        (("A", "B"), forward),
        (("AP", "BP"), _polynomial(undistorted, offsets - undistorted, order, unit_px)),
    ):
        for axis, name in enumerate(names):
            header[f"{name}_ORDER"] = order
            header.update({f"{name}_{p}_{q}": term[axis] for (p, q), term in polynomial.items()})
    with replacing(path) as draft:
        # A one-pixel image, since readers warn of a two-axis system without one.
        fits.PrimaryHDU(np.zeros((1, 1), np.uint8), header).writeto(draft)


def _polynomial(xy: Floats, values: Floats, order: int, unit_px: float) -> dict[tuple[int, int], Floats]:
    """The least-squares terms x^p y^q, without a constant."""
    powers = [(p, q) for p in range(order + 1) for q in range(order + 1 - p) if p + q]
    design = np.column_stack([(xy[:, 0] / unit_px) ** p * (xy[:, 1] / unit_px) ** q for p, q in powers])
    terms = np.linalg.lstsq(design, values, rcond=None)[0]
    return {power: term / unit_px ** sum(power) for power, term in zip(powers, terms, strict=True)}
