from collections.abc import Iterable
from typing import Any

from ..support.arrays import Floats

def solved(matrix: Floats, right: Floats) -> Floats: ...
def with_statements(
    mean: Floats, covariance: Floats, statements: Iterable[Any], stated: dict[str, Any], clear_log_odds: float
) -> tuple[str, ...]: ...
def observe(mean: Floats, covariance: Floats, first: int, values: Floats, variances: Floats) -> tuple[float, float]: ...
