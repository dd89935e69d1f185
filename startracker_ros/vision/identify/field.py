"""What an identification method is given, and what it gives back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...camera.model import Camera, lens_of
from ...kernels.sphere import SphereMatrix
from ...kernels.values import Match, Viewpoint
from ...kernels.verify import MOST_VERIFIED_SPOTS, Verifier
from ...support.arrays import Floats
from ..centroid.detect import Spots

FOCAL_TOLERANCE = 1.15  # a field of view that is 10% off
SEARCHED_SPOTS = (25, 60, 120)  # at each effort
_START_S = 1e-3  # a step's share of finding the spots


@dataclass
class Field:
    """The spots of one frame, and the verification that every method's proposals must pass."""

    spots: Spots
    camera: Camera
    sky: SphereMatrix
    viewpoint: Viewpoint
    most_work_s: float  # a method gives up once the verifier has counted this much
    effort: int = 0  # below the method's `efforts`; it has already failed at every lower one
    focal_range_px: tuple[float, float] | None = None  # given only when the camera is a guess
    zero_point: float | None = None  # the magnitude of unit flux, if known
    within_px: float = math.inf  # of the centre, where a guessed lens holds well enough to propose matches
    is_last: bool = False  # the search ran out of its allowed work here

    def __post_init__(self) -> None:
        least, most = self.focal_range_px or (self.camera.fy / FOCAL_TOLERANCE, self.camera.fy * FOCAL_TOLERANCE)
        self.verifier = Verifier(
            self.sky, self.viewpoint, lens_of(self.camera), self.spots.xy, self.spots.sigma_px, least, most
        )

    @property
    def work_s(self) -> float:
        """What its search has cost so far, in seconds of a typical machine. It is counted, and so never varies."""
        return _START_S + self.verifier.work_s

    @cached_property
    def directions(self) -> Floats:
        """(n, 3) in the camera's frame. Negate x for a mirrored image."""
        return self.camera.unproject(self.spots.xy[:MOST_VERIFIED_SPOTS])

    @property
    def ranked(self) -> bool:
        """Whether the spots' order says anything of their brightness."""
        return bool(np.isfinite(self.spots.flux).any())

    def verify(self, spots: Sequence[int] | ArrayLike, rows: Sequence[int] | ArrayLike, mirrored: bool) -> Match | None:
        """Test the proposal that two or more spots are these catalog rows, against the whole field."""
        return self.verifier.verify(spots, rows, mirrored)


class Method(Protocol):
    """Constructed as `Method(catalog, camera, settings)`, which builds or loads its index."""

    index_bytes: int
    efforts: int

    def identify(self, field: Field) -> Match | None:
        """The first proposal that the field's verification accepts, of either handedness."""
