"""Latitude and longitude without GNSS: the stars say where on the turning Earth gravity points this way."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...sky.earth import Site, icrs_to_itrs
from ...sky.observer import Observer
from ...solution import Solution
from ...support.arrays import Floats
from .settings import PositionSettings

_EARTH_M = 6_371_000.0
_AROUND_NS = 50_000_000  # of accelerometer samples each side of a frame
_WINDOW_NS = 10**9
_DEFLECTION_M = 150.0  # a plumb line typically misses the ellipsoid's normal by 5"
_STILL_M_S2 = 0.05
_FASTEST_M_S = 400.0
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
    latitude_deg: float
    longitude_deg: float
    variance_m2: float  # north and east alike
    height: Height


class Locator:
    """One fix a second, from the frames of that second."""

    def __init__(self) -> None:
        self.samples: deque[tuple[int, tuple[float, float, float]]] = deque(maxlen=2000)
        self.note = ""  # why there is no fix
        self._frames: list[tuple[int, Floats, float]] = []  # stamp, gravity's reaction in ITRS, attitude variance
        self._previous: tuple[int, Floats] | None = None

    def locate(
        self,
        settings: PositionSettings,
        height: Height,
        imu_stamp_ns: int,
        date_ns: int,
        imu_to_icrs: Floats,
        refit: Callable[[Observer], Solution | None],
        imu_to_camera: Floats,
    ) -> Fix | None:
        """`refit` solves the frame for another observer: refraction, a kilometre or two, depends on the answer."""
        half_ns = min(self.samples[-1][0] - imu_stamp_ns, _AROUND_NS)
        near = [push for stamp_ns, push in self.samples if abs(stamp_ns - imu_stamp_ns) <= max(half_ns, 10**7)]
        if not near or not 9.6 < math.hypot(*(push := np.mean(near, axis=0))) < 10:
            self._frames, self.note = [], "the accelerometer does not read gravity alone"
            return None
        to_itrs = icrs_to_itrs(date_ns)
        solution = refit(_site_below(to_itrs @ imu_to_icrs @ push, settings, height).observer(date_ns))
        if solution is None or solution.matrix_camera_to_icrs is None or solution.covariance_rad2 is None:
            return None
        if self._frames and not 0 < date_ns - self._frames[-1][0] < 10 * _WINDOW_NS:
            self._frames = []
        up = to_itrs @ solution.matrix_camera_to_icrs @ imu_to_camera @ push
        self._frames.append((date_ns, up, float(solution.covariance_rad2.trace()) / 2))
        if len(self._frames) < 3 or date_ns - self._frames[0][0] < _WINDOW_NS:
            return None
        frames, self._frames = self._frames, []
        return self._fix(settings, height, date_ns, np.array([up for _, up, _ in frames]), frames[-1][2])

    def _fix(
        self, settings: PositionSettings, height: Height, date_ns: int, ups: Floats, attitude_rad2: float
    ) -> Fix | None:
        up, scatter = ups.mean(axis=0), float(np.sqrt(ups.var(axis=0, ddof=1).mean()))
        site, gravity = _site_below(up, settings, height), float(np.linalg.norm(up))
        bias2 = settings.accelerometer_bias**2 + scatter**2 / len(ups)
        # A steady push sideways barely changes gravity's strength, but moves the fix faster than any vehicle.
        since_ns, before = self._previous or (date_ns, up)
        reach_m_s2 = _FASTEST_M_S * abs(date_ns - since_ns) * 1e-9 / _EARTH_M * gravity + 6 * scatter / math.sqrt(
            len(ups)
        )
        allowance = 0.01 + 3 * math.sqrt(bias2)
        if (
            scatter > _STILL_M_S2
            or abs(gravity - site.gravity_m_s2) > allowance
            or math.dist(up, before) > reach_m_s2 + allowance
        ):
            self.note = "the platform is accelerating"
            return None
        self._previous, self.note = (date_ns, up), ""
        variance_m2 = (bias2 / gravity**2 + attitude_rad2) * _EARTH_M**2 + _DEFLECTION_M**2
        return Fix(site.latitude_deg, site.longitude_deg, variance_m2, height)


def _site_below(up_itrs: Floats, settings: PositionSettings, height: Height) -> Site:
    x, y, z = up_itrs
    return settings.site_at(
        math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x)), height.metres
    )
