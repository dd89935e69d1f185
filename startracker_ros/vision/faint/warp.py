"""Redraw an image as another camera, or the same one at another attitude, would have taken it."""

from __future__ import annotations

import math
from functools import lru_cache

import cv2
import numpy as np

from ...kernels.blur import Blur
from ...kernels.geometry import project_all, unproject_all
from ...kernels.values import Lens
from ...support.arrays import Floats, Pixels

_CELL_PX = 32  # the map is exact this far apart; between, a lens bends by under a twentieth of a pixel


@lru_cache(maxsize=4)
def _grid(lens: Lens) -> tuple[Floats, tuple[int, int]]:
    """The directions of the cells' centres, with a border of one cell, and their rows and columns."""
    x, y = ((np.arange(-1, side // _CELL_PX + 2) + 0.5) * _CELL_PX - 0.5 for side in (lens.width, lens.height))
    return unproject_all(lens, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)), (len(y), len(x))


def warped(image: Pixels, lens: Lens, target: Lens, matrix_target_to_own: Floats, blur: Blur | None = None) -> Pixels:
    """What the image does not show is 0. With its `blur`, each star goes from its centre of light to its stamp."""
    directions, shape = _grid(target)
    xy = project_all(lens, np.einsum("ij,kj->ik", directions, matrix_target_to_own))
    if blur is not None:
        xy += blur.offsets(lens, np.nan_to_num(xy), math.inf)[:, 0]
    coarse = np.nan_to_num(xy, nan=-1e7).astype(np.float32).reshape(*shape, 2)
    fine = cv2.resize(coarse, None, fx=_CELL_PX, fy=_CELL_PX)[_CELL_PX:, _CELL_PX:]
    return cv2.remap(image, fine[: round(target.height), : round(target.width)], None, cv2.INTER_LINEAR)  # type: ignore[call-overload, no-any-return]


def binned_lens(lens: Lens, factor: int) -> Lens:
    return lens._replace(
        width=-(-lens.width // factor),
        height=-(-lens.height // factor),
        fx=lens.fx / factor,
        fy=lens.fy / factor,
        cx=(lens.cx + 0.5) / factor - 0.5,
        cy=(lens.cy + 0.5) / factor - 0.5,
    )


def pixel_slopes(lens: Lens, directions: Floats) -> Floats:
    """(stars, 2, 3): how the stars at these directions of the camera move as it turns about each of its axes."""
    turned = directions[:, None] + 1e-6 * np.cross(directions[:, None], np.vstack([np.zeros(3), np.eye(3)]))
    xy = project_all(lens, turned.reshape(-1, 3)).reshape(-1, 4, 2)
    return np.asarray(np.nan_to_num(xy[:, 1:] - xy[:, :1]).swapaxes(1, 2) / 1e-6)
