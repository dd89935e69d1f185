"""What `evidence.pyx` takes and gives back."""

from __future__ import annotations

from typing import NamedTuple

from ..support.arrays import Floats

# The unknowns that follow the knots' rotations: the log of the exposure, the readout time in seconds, the log of the
# focal length, and what every star's variance gains in square pixels: both ways, along x less along y, and diagonally.
# The last is like the first, but acts on the stars' shapes alone: a PSF that blurs the trails' ends moves no star.
LOG_EXPOSURE, READOUT, ZOOM, WIDTH, PLUS, CROSS, LOG_LENGTH = range(-7, 0)
EXTRAS = 7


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
