"""A position on the Earth, as the tracker gives it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats
from .filter import site_below
from .settings import PositionSettings

_SITE_HEIGHT_M = 50.0  # a height from a map is above the geoid, which lies about this far from the ellipsoid
_ANY_HEIGHT_M = 1500.0  # nine tenths of all land is within twice this of sea level


class Height(NamedTuple):
    """The stars do not tell it, but robot_localization discards a fix without one."""

    metres: float
    variance_m2: float = _SITE_HEIGHT_M**2


def known_height(settings: PositionSettings, received: Height | None) -> Height:
    """The stated height, else the site's, else that of the latest NavSatFix, else sea level."""
    if settings.height:
        return Height(settings.height[0], settings.height[1] ** 2)
    return Height(settings.site[2]) if settings.site else received or Height(0.0, _ANY_HEIGHT_M**2)


@dataclass(frozen=True)
class Fix:
    stamp_ns: int
    latitude_deg: float
    longitude_deg: float
    covariance_m2: Floats  # east and north
    height: Height

    @classmethod
    def of(cls, stamp_ns: int, itrs_to_level: Floats, level_m2: Floats, height: Height) -> Fix:
        """At the origin of level axes."""
        site = site_below(itrs_to_level[2])
        turn = site.itrs_to_enu[:2] @ itrs_to_level[:2].T
        return cls(stamp_ns, site.latitude_deg, site.longitude_deg, turn @ level_m2 @ turn.T, height)

    @property
    def variance_m2(self) -> float:
        """In the worst direction."""
        return worst_variance(self.covariance_m2)


def worst_variance(covariance: Floats) -> float:
    """The larger eigenvalue of a 2x2 matrix."""
    (xx, xy), (_, yy) = covariance.tolist()
    return float((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy))
