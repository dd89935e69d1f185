"""Settings of a place on Earth, which the tracker and the simulator share."""

from __future__ import annotations

from dataclasses import dataclass

from ..support.declare import Declared, setting
from ..support.errors import InputError
from .earth import Site


@dataclass(frozen=True, kw_only=True)
class SiteSettings(Declared):
    site: tuple[float, ...] = setting(
        (),
        "Where the camera stands: latitude (deg), longitude (deg) and height (m). Turns refraction on.",
        low=-1e3,
        high=1e5,
        lengths=(0, 3),
        live=True,
    )
    pressure: float = setting(
        -1.0,
        "Air pressure, for refraction. 0 is a vacuum, and -1 the standard atmosphere at the site's height.",
        unit="hPa",
        low=-1,
        high=1200,
        live=True,
    )
    temperature: float = setting(10.0, "Air temperature, for refraction.", unit="deg C", low=-90, high=60, live=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.site and not (abs(self.site[0]) <= 90 and abs(self.site[1]) <= 360):
            raise InputError(
                f"site is {list(self.site)}; give latitude and longitude in degrees, then height in metres"
            )

    def site_at(self, latitude_deg: float, longitude_deg: float, height_m: float) -> Site:
        return Site(latitude_deg, longitude_deg, height_m, self.pressure, self.temperature)
