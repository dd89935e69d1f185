from collections.abc import Iterable

from ..support.arrays import Floats

def driven_covariance(
    covariance_before: Floats, first: int, jacobian_by_state: Floats, noise: Floats | float
) -> Floats: ...
def inflated_covariance(covariance_before: Floats, first: int, end: int, noise: Floats | float) -> Floats: ...
def expected_of(
    covariance: Floats, residual_of_measurement: Floats, jacobian_by_state: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats, float]: ...
def corrected_covariance(covariance: Floats, gain_jacobian: Floats, gained_noise: Floats) -> Floats: ...
def aged(
    mean_before: Floats,
    covariance_before: Floats,
    rates: Iterable[tuple[int, int]],
    walks2_per_s: Floats,
    interval_s: float,
) -> tuple[Floats, Floats]: ...
