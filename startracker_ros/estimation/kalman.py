"""The mathematics of a Kalman filter, for any state. It knows nothing of sensors, or of whether to believe them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..kernels.algebra import observe
from ..kernels.kalman import corrected_covariance, driven_covariance, expected_of, inflated_covariance
from ..support.arrays import Floats

G = TypeVar("G", bound="Gaussian")
Place = int | slice  # of a quantity in the state
GATE = 25.0  # of chi-squared with three degrees of freedom: one good measurement in 65,000 lies beyond it


@lru_cache
def identity(size: int) -> Floats:
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def span(place: Place) -> slice:
    return place if isinstance(place, slice) else slice(place, place + 1)


class Innovation(NamedTuple):
    """A measurement less its prediction."""

    residual: Floats
    jacobian: Floats  # of the measurement, by the state
    noise: Floats  # the measurement's own covariance
    covariance: Floats  # expected of the residual
    information: Floats  # the inverse of that
    weighted: Floats  # that times the residual
    chi2: float


@dataclass(frozen=True)
class Gaussian:
    """A mean and its covariance. It never changes: each step returns another, of the same class."""

    mean: Floats
    covariance: Floats

    def __post_init__(self) -> None:
        self.mean.setflags(False)
        self.covariance.setflags(False)

    def replaced(self: G, **changes: Any) -> G:
        """As `dataclasses.replace`, in a fifth of its time."""
        other = object.__new__(type(self))
        values = other.__dict__
        values.update(self.__dict__, **changes)
        if len(values) > len(self.__dataclass_fields__):  # a cached property would be out of date
            for name in values.keys() - self.__dataclass_fields__.keys():
                del values[name]
        other.__post_init__()
        return other

    def sigma(self, at: int) -> float:
        return math.sqrt(max(self.covariance.item(at, at), 0))

    def with_mean(self: G, place: Place, values: Floats | float) -> G:
        mean = self.mean.copy()
        mean[place] = values
        return self.replaced(mean=mean)

    def reset(self: G, place: Place, values: Floats | float, covariance: Floats | float) -> G:
        """With a quantity started afresh, independent of the rest. A number stands for that variance on each axis."""
        where, mean, whole = span(place), self.mean.copy(), self.covariance.copy()
        whole[where] = whole[:, where] = 0
        mean[where], whole = values, inflated_covariance(whole, where.start, where.stop, covariance)
        return self.replaced(mean=mean, covariance=whole)

    def restored(self: G, place: Place, earlier: Gaussian) -> G:
        """With a quantity as another Gaussian has it."""
        where = span(place)
        return self.reset(where, earlier.mean[where], earlier.covariance[where, where])

    def inflated(self: G, place: Place, covariance: Floats | float) -> G:
        where = span(place)
        return self.replaced(covariance=inflated_covariance(self.covariance, where.start, where.stop, covariance))

    def predicted(self: G, transition: Floats, noise: Floats | float = 0.0) -> G:
        return self.replaced(
            mean=transition @ self.mean, covariance=transition @ self.covariance @ transition.T + noise
        )

    def faded(self: G, kept: Floats, variances: Floats | float) -> G:
        """A Gauss-Markov step: each number keeps this share of itself, and its variance returns towards `variances`."""
        covariance = np.asarray(self.covariance * np.outer(kept, kept) + np.diag((1 - kept**2) * variances), float)
        return self.replaced(mean=kept * self.mean, covariance=covariance)

    def driven(self: G, place: Place, jacobian: Floats, values: Floats | float, noise: Floats | float) -> G:
        """With a quantity replaced by `values`, whose error is `jacobian` x the state's present error, plus noise."""
        where, mean = span(place), self.mean.copy()
        mean[where] = values
        return self.replaced(mean=mean, covariance=driven_covariance(self.covariance, where.start, jacobian, noise))

    def innovation(self, residual: Floats, jacobian: Floats, noise: Floats) -> Innovation:
        return Innovation(residual, jacobian, noise, *expected_of(self.covariance, residual, jacobian, noise))

    def updated(self: G, innovation: Innovation, only: slice | None = None) -> G:
        """If `only` is given, the other quantities are considered but not corrected, as in Schmidt's filter."""
        gain = self.covariance @ innovation.jacobian.T @ innovation.information
        if only:
            gain[: only.start] = gain[only.stop :] = 0
        covariance = corrected_covariance(self.covariance, gain @ innovation.jacobian, gain @ innovation.noise @ gain.T)
        return self.replaced(mean=self.mean + gain @ innovation.residual, covariance=covariance)

    def observed(self: G, at: int, value: float, variance: float) -> G:
        """After a direct measurement of one number."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        observe(mean, covariance, at, np.array([value]), np.array([variance]))
        return self.replaced(mean=mean, covariance=covariance)
