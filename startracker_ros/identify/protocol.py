"""What an identification method is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ..arrays import Floats, Ints
from ..camera.model import Camera


@dataclass(frozen=True)
class Match:
    """An attitude, and the spots that it names."""

    matrix_camera_to_icrs: Floats
    lens: Floats  # `Camera.packed` as the stars corrected it; its first entry is negative if mirrored
    spots: Ints  # rows of the field
    rows: Ints  # rows of the catalog
    log10_false_match: float  # expected number of matches this good in a field of random dots
    two_star: bool = False  # rests on the prior and two stars, not on the bound


class Field(Protocol):
    """The spots of one frame, and the verification that every method's proposals must pass."""

    camera: Camera  # its focal length may be 10% off
    xy: Floats  # (n, 2); brightest first if `flux` is known
    flux: Floats | None
    directions: Floats  # (n, 3) by `camera`; negate x for a mirrored image
    deadline: float  # `time.monotonic()` at which a method gives up

    def verify(self, spots: Sequence[int], rows: Sequence[int], mirrored: bool = False) -> Match | None:
        """Test the proposal that two or more spots are these catalog rows, against the whole field."""


class Method(Protocol):
    """Constructed as `Method(catalog, camera, settings)`, which builds or loads its index."""

    index_bytes: int

    def identify(self, field: Field) -> Match | None:
        """The first proposal that `field.verify` accepts, of either handedness."""
