"""Settings of the position fix."""

from __future__ import annotations

from dataclasses import dataclass

from ..declare import setting
from ..sky.settings import SiteSettings


@dataclass(frozen=True, kw_only=True)
class PositionSettings(SiteSettings):
    position_fix: bool = setting(True, "Find latitude and longitude from the stars and gravity.", live=True)
    accelerometer_bias: float = setting(
        0.02, "Standard deviation of the accelerometer's bias. 0.001 is 650 m.", unit="m/s^2", low=0, high=1, live=True
    )
