from collections.abc import Iterable

from ..support.arrays import Floats

def driven_covariance(covariance_before: Floats, first: int, jacobian: Floats) -> Floats: ...
def aged(
    mean_before: Floats, covariance_before: Floats, rates: Iterable[tuple[int, int]], walks2: Floats, interval_s: float
) -> tuple[Floats, Floats]: ...
