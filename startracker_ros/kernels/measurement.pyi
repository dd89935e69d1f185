from typing import Any

from ..support.arrays import Floats
from .evidence_values import Evidence

class Equations:
    fitted_jacobian: Floats
    fitted_rad2: Floats
    reference: Floats
    def __init__(
        self, drawn: Floats, path: Any, attitude: Floats, covariance_rad2: Floats, evidence: Evidence
    ) -> None: ...
    def residual(self, state: Any) -> Floats: ...
    def update(
        self, state: Any, watched: int
    ) -> tuple[Floats, Floats, tuple[float, float], tuple[float, float]] | None: ...
    def own_attitude(self, model: Any) -> tuple[Floats, Floats]: ...
    def knots_moved_rad(self, model: Any, knots: int) -> float: ...
