"""Settings of the exposure, the gyro and the attitude filter."""

from __future__ import annotations

from dataclasses import dataclass

from ..declare import Declared, setting


@dataclass(frozen=True, kw_only=True)
class InertialSettings(Declared):
    exposure_time: float = setting(
        0.0,
        "Exposure of each row. The gyro aids centroiding only when this is set.",
        unit="s",
        low=0,
        high=60,
        live=True,
    )
    readout_time: float = setting(
        0.0,
        "Rolling shutter: delay from the first row to the last. 0 is a global shutter.",
        unit="s",
        low=0,
        high=2,
        live=True,
    )
    stamp_at: str = setting(
        "middle",
        "Where in the middle row's exposure the image's stamp lies.",
        choices=("start", "middle", "end"),
        live=True,
    )
    use_gyro: bool = setting(True, "Use the IMU's rates when there are any.", live=True)
