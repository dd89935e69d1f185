"""What moves a star from its catalog place to where this camera sees it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import erfa

from ..kernels.values import Viewpoint
from ..support.clock import julian_year

LIGHT_KM_S = 299_792.458
_STEP_NS = 60 * 10**9  # aberration changes by 0.0003" a minute


@dataclass(frozen=True)
class Observer:
    """The camera's own motion and air. The default rests at the Earth's centre, in vacuum."""

    velocity_km_s: tuple[float, float, float] = (0.0, 0.0, 0.0)  # relative to the Earth's centre, ICRS axes
    zenith_icrs: tuple[float, float, float] = (0.0, 0.0, 0.0)
    refraction_rad: tuple[float, float] = (0.0, 0.0)  # ERFA's A and B: A tan z + B tan^3 z


@lru_cache(maxsize=8)
def _earth_beta(step: int) -> tuple[float, float, float]:
    days = (step + 0.5) * _STEP_NS / 86_400e9 - 10_957.5
    # The raw function reports a date outside 1900 to 2100 by status, where the wrapper would warn.
    x, y, z = erfa.ufunc.epv00(2_451_545.0, days)[1]["v"] / erfa.DC
    return x, y, z


def viewpoint(date_ns: int, observer: Observer | None = None, *, aberration: bool = True) -> Viewpoint:
    return _viewpoint(date_ns // _STEP_NS, observer, aberration)


@lru_cache(maxsize=8)
def _viewpoint(step: int, observer: Observer | None, aberration: bool) -> Viewpoint:
    observer = observer or Observer()
    earth = _earth_beta(step) if aberration else (0.0, 0.0, 0.0)
    x, y, z = (own / LIGHT_KM_S + shared for own, shared in zip(observer.velocity_km_s, earth, strict=True))
    return Viewpoint(julian_year(step * _STEP_NS), (x, y, z), observer.zenith_icrs, observer.refraction_rad)
