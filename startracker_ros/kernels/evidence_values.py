"""What `evidence.pyx` takes and gives back."""

from __future__ import annotations

from enum import IntEnum, auto
from typing import NamedTuple

from ..support.arrays import Floats


class Extra(IntEnum):
    """A frame's unknowns besides the knots' rotations. They come last, so each is its place counted from the end."""

    LOG_EXPOSURE = -7
    READOUT = auto()  # seconds
    ZOOM = auto()  # the log of the focal length
    WIDTH = auto()  # what every star's variance gains both ways, in square pixels
    PLUS = auto()  # along x less along y
    CROSS = auto()  # and diagonally
    LOG_LENGTH = auto()  # as the exposure, but on the stars' shapes alone: a PSF that blurs the trails' ends moves none


class Knots(NamedTuple):
    """Times spread evenly from the start of the first row's exposure to the end of the last row's."""

    number: int
    rates_rad_s: Floats  # (points, 3) over the same span; finer than the knots, since a vibration's rates nearly cancel
    exposure_s: float
    readout_s: float


class Evidence(NamedTuple):
    """The normal equations of how a frame differs from its fit: a small rotation at each knot, then the extras."""

    information: Floats
    pull: Floats
    position_chi2: float  # of the stars' positions, before any of those is fitted
