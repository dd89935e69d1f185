from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import NDArray

from .sphere import SphereMatrix
from .values import Match
from .verify import Verifier

MOST_ROWS: int

def build_index(
    sky: SphereMatrix, rows: int, progress: Callable[[int, int], None] | None = None
) -> dict[str, NDArray[Any]]: ...

class QuadIndex:
    def __init__(self, arrays: Mapping[str, NDArray[Any]]) -> None: ...
    def search(
        self,
        field: Verifier,
        most_spots: int,
        neighbours: int,
        tried_spots: int,
        tried_neighbours: int,
        most_work_s: float,
        within_px: float = ...,
    ) -> Match | None: ...
