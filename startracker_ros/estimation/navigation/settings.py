"""Settings of the position fix."""

from __future__ import annotations

from dataclasses import dataclass

from ...sky.settings import SiteSettings
from ...support.declare import setting
from ...support.errors import InputError


@dataclass(frozen=True, kw_only=True)
class PositionSettings(SiteSettings):
    position_fix: bool = setting(True, "Find latitude and longitude from the stars and gravity.", live=True)
    accelerometer_bias: float = setting(
        0.02, "Standard deviation of the accelerometer's bias. 0.001 is 650 m.", unit="m/s^2", low=0, high=1, live=True
    )
    accelerometer_bias_walk: float = setting(
        5e-4, "How far that bias wanders in an hour.", unit="m/s^2", low=0, high=1, live=True
    )
    clock_sigma: float = setting(
        0.2, "Standard deviation of the clock against UTC. A second is up to 460 m.", unit="s", low=0, high=1e4
    )
    height: tuple[float, ...] = setting(
        (),
        "The altitude that `~/fix` states, and its standard deviation. Empty takes the site's, or else sea level.",
        unit="m",
        low=-1e3,
        high=1e5,
        lengths=(0, 2),
        live=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.height and not self.height[1] > 0:
            raise InputError(f"height is {list(self.height)}; give metres, then a positive standard deviation")
