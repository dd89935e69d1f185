"""Lines of right ascension and declination on a frame."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...camera.model import flipped_if
from ...sky.grid import corner_angle_rad
from ...solution import Solution
from ...support.arrays import Floats

_DEC_STEPS_DEG = (1 / 60, 2 / 60, 5 / 60, 10 / 60, 15 / 60, 0.5, 1, 2, 5, 10, 15, 30)
_RA_STEPS_DEG = (0.25, 0.5, 1.25, 2.5, 5, 7.5, 15, 30, 45)  # whole minutes of time
_LINES_PER_RADIUS, _POINTS = 4, 180


class GridLine(NamedTuple):
    label: str
    xy: Floats  # along it; NaN where it is off the frame


def grid_lines(solution: Solution) -> Iterator[GridLine]:
    camera, matrix, pointing = solution.camera, solution.matrix_camera_to_icrs, solution.ra_dec_roll_deg
    if camera is None or matrix is None or pointing is None:
        return
    (ra_deg, dec_deg, _), radius_deg = pointing, math.degrees(corner_angle_rad(camera))
    half_deg = 180.0  # of right ascension
    if abs(dec_deg) + radius_deg < 90:
        half_deg = math.degrees(math.asin(math.sin(math.radians(radius_deg)) / math.cos(math.radians(dec_deg))))
    ras = np.linspace(ra_deg - half_deg, ra_deg + half_deg, _POINTS)
    decs = np.linspace(max(dec_deg - radius_deg, -90), min(dec_deg + radius_deg, 90), _POINTS)
    margin = 0.05 * np.array([camera.width, camera.height])

    def line(label: str, ra_deg: Floats | float, dec_deg: Floats | float) -> GridLine:
        ra, dec = np.radians(np.broadcast_arrays(ra_deg, dec_deg))
        directions = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
        xy = camera.project(flipped_if(solution.mirrored, directions @ matrix))
        xy[~((xy > -margin) & (xy < 21 * margin)).all(axis=1)] = np.nan
        return GridLine(label, xy)

    for value in _round_values(decs[0], decs[-1], radius_deg, _DEC_STEPS_DEG):
        degrees, minutes = divmod(round(abs(value) * 60), 60)
        if degrees < 90:
            yield line(f"{'-' if value < 0 else '+'}{degrees}d" + f"{minutes:02}'" * bool(minutes), ras, value)
    for value in _round_values(ras[0], ras[-1], half_deg, _RA_STEPS_DEG):
        hours, minutes = divmod(round(value * 4) % (24 * 60), 60)
        yield line(f"{hours}h" + f"{minutes:02}m" * bool(minutes), value, decs)


def _round_values(low: float, high: float, half_span: float, steps: tuple[float, ...]) -> list[float]:
    step = next((step for step in steps if step * _LINES_PER_RADIUS >= half_span), steps[-1])
    return [step * number for number in range(math.ceil(low / step), math.ceil(high / step))]
