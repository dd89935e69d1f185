"""A filter's state lays itself out: each quantity is declared once, and gets its place in the mean and covariance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..kernels.kalman import aged
from ..support.arrays import Floats
from .kalman import G, Gaussian, Place, span


class Stated(NamedTuple):
    """How a setting states a quantity. `prior.py` weighs the statement against the stars."""

    setting: str
    tolerance: float  # within this, the statement counts as right
    doubt: float  # the chance that it is wrong
    rank: int  # statements are weighed in this order, so the lowest is the last to be blamed


class Shown(NamedTuple):
    """How the diagnostics and the report show a quantity."""

    name: str  # with its unit
    enough: float = math.inf  # the sigma, in that unit, that counts as known
    remedy: str = ""  # the motion that reveals it


@dataclass(frozen=True)
class Quantity:
    place: slice
    covariance: Floats  # of the prior
    mean: float = 0.0
    walk: float = 0.0  # the sigma that a second adds
    rate_of: Place | None = None  # the quantity that this one integrates into
    unit: float = 1.0  # of its setting and of its diagnostic, in SI units
    stated: Stated | None = None
    shown: Shown | None = None
    effect: int | None = None  # how it moves a frame's stars: an `Effect`, or the `Extra` unknown that it is


class Layout:
    def __init__(self, base: Layout | None = None) -> None:
        """The quantities of a `base` keep their places, so code that is written for those serves every layout."""
        self.quantities: list[Quantity] = list(base.quantities) if base else []
        self.size: int = base.size if base else 0

    def vector(self, size: int, sigma: Floats | float, **more: Any) -> slice:
        """`sigma` is the prior's on each axis, or its whole covariance. `more` holds the other fields of `Quantity`."""
        place, self.size = slice(self.size, self.size + size), self.size + size
        self.quantities.append(Quantity(place, sigma if np.ndim(sigma) else sigma**2 * np.eye(size), **more))  # type: ignore[arg-type]
        return place

    def scalar(self, sigma: float, **more: Any) -> int:
        return int(self.vector(1, sigma, **more).start)

    def prior(self) -> Gaussian:
        mean, covariance = np.zeros(self.size), np.zeros((self.size, self.size))
        for one in self.quantities:
            mean[one.place], covariance[one.place, one.place] = one.mean, one.covariance
        return Gaussian(mean, covariance)

    def aged(self, state: G, interval_s: float) -> G:
        """After the walks and rates of this long. A quantity with no variance is pinned, and does not walk."""
        mean, covariance = aged(state.mean, state.covariance, *self._dynamics, interval_s)
        return state.replaced(mean=mean, covariance=covariance)

    @cached_property
    def _dynamics(self) -> tuple[list[tuple[int, int]], Floats]:
        rates, walks2, places = [], np.zeros(self.size), range(self.size)
        for one in self.quantities:
            walks2[one.place] = one.walk**2
            if one.rate_of is not None:
                rates += list(zip(places[span(one.rate_of)], places[one.place], strict=True))
        return rates, walks2
