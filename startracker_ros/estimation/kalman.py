"""The mathematics of a Kalman filter, for any state. It knows nothing of sensors, or of whether to believe them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..kernels.algebra import observe, solved
from ..kernels.kalman import driven_covariance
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

    @property
    def information(self) -> Floats:
        return solved(self.covariance, identity(len(self.residual)))

    @property
    def chi2(self) -> float:
        return float(self.residual @ self.information @ self.residual)


@dataclass(frozen=True)
class Gaussian:
    """A mean and its covariance. It never changes: each step returns another, of the same class."""

    mean: Floats
    covariance: Floats

    def __post_init__(self) -> None:
        self.mean.setflags(write=False)
        self.covariance.setflags(write=False)

    def replaced(self: G, **changes: Any) -> G:
        """As `dataclasses.replace`, in a fifth of its time."""
        other, values = object.__new__(type(self)), self.__dict__
        other.__dict__.update({name: values[name] for name in self.__dataclass_fields__}, **changes)
        other.__post_init__()
        return other

    def sigma(self, at: int) -> float:
        return max(float(self.covariance[at, at]), 0) ** 0.5

    def with_mean(self: G, place: Place, values: Floats | float) -> G:
        mean = self.mean.copy()
        mean[place] = values
        return self.replaced(mean=mean)

    def reset(self: G, place: Place, values: Floats | float, covariance: Floats | float) -> G:
        """With a quantity started afresh, independent of the rest. A number stands for that variance on each axis."""
        where, mean, whole = span(place), self.mean.copy(), self.covariance.copy()
        whole[where] = whole[:, where] = 0
        mean[where], whole[where, where] = values, _square(covariance, where)
        return self.replaced(mean=mean, covariance=whole)

    def restored(self: G, place: Place, earlier: Gaussian) -> G:
        """With a quantity as another Gaussian has it."""
        where = span(place)
        return self.reset(where, earlier.mean[where], earlier.covariance[where, where])

    def inflated(self: G, place: Place, covariance: Floats | float) -> G:
        where, whole = span(place), self.covariance.copy()
        whole[where, where] += _square(covariance, where)
        return self.replaced(covariance=whole)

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
        mean[where], whole = values, driven_covariance(self.covariance, where.start, jacobian)
        whole[where, where] += _square(noise, where)
        return self.replaced(mean=mean, covariance=whole)

    def innovation(self, residual: Floats, jacobian: Floats, noise: Floats) -> Innovation:
        return Innovation(residual, jacobian, noise, jacobian @ self.covariance @ jacobian.T + noise)

    def updated(self: G, innovation: Innovation, only: slice | None = None) -> G:
        """If `only` is given, the other quantities are considered but not corrected, as in Schmidt's filter."""
        gain = self.covariance @ innovation.jacobian.T @ innovation.information
        if only:
            gain[: only.start] = gain[only.stop :] = 0
        return self.corrected(gain @ innovation.residual, gain @ innovation.jacobian, gain @ innovation.noise @ gain.T)

    def corrected(self: G, step: Floats, gain_jacobian: Floats, gained_noise: Floats) -> G:
        """Joseph's form. It holds for any gain, and stays positive when the covariance shrinks a millionfold."""
        kept = identity(len(step)) - gain_jacobian
        covariance = kept @ self.covariance @ kept.T + gained_noise
        return self.replaced(mean=self.mean + step, covariance=(covariance + covariance.T) / 2)

    def observed(self: G, at: int, value: float, variance: float) -> G:
        """After a direct measurement of one number."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        observe(mean, covariance, at, np.array([value]), np.array([variance]))
        return self.replaced(mean=mean, covariance=covariance)


def _square(covariance: Floats | float, where: slice) -> Floats:
    return covariance if isinstance(covariance, np.ndarray) else covariance * identity(where.stop - where.start)
