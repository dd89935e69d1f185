"""What `faint.pyx` gives back."""

from __future__ import annotations

from typing import NamedTuple

from ..support.arrays import Floats, Ints


class Expected(NamedTuple):
    rows: Ints  # of the catalog, ascending
    directions_icrs: Floats


class Sums(NamedTuple):
    """A row for each star. m is its model for a flux of one, and s the pixels above their background."""

    xy: Floats  # where it was drawn, at the stamp
    overlap: Floats  # s m
    power: Floats  # m m
    cubed: Floats  # m m m
    pull: Floats  # (n, 2): the residual times m's slopes with x and y
    sharpness: Floats  # (n, 3): the products xx, xy and yy of those slopes
    lit_sharpness: Floats  # m (xx + yy)
    width_overlap: Floats  # s times m's slope with the log of its width
    width_cross: Floats  # m times that slope
    width_power: Floats  # that slope's square
    background_power: Floats  # what the background's error adds to `power`, for the variance of `overlap`
    variance: Floats  # of one pixel of the background
