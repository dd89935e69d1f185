"""Stars by name."""

from __future__ import annotations

import numpy as np

from startracker_ros.sky.catalog import hipparcos
from startracker_ros.support.clock import DEFAULT_EPOCH, parse_time_ns
from startracker_ros.support.errors import InputError

HIP = {
    "achernar": 7588, "altair": 97649, "antares": 80763, "arcturus": 69673, "canopus": 30438, "capella": 24608,
    "deneb": 102098, "polaris": 11767, "rigel": 24436, "sirius": 32349, "spica": 65474, "vega": 91262,
}  # fmt: skip


def direction_icrs(name: str) -> np.ndarray:
    """Of a star such as `Vega` or `HIP 91262`, at the date of simulated time's zero."""
    catalog, key = hipparcos(), name.lower().removeprefix("hip").strip()
    rows = np.flatnonzero(catalog.ids == (int(key) if key.isdecimal() else HIP.get(key, -1)))
    if not rows.size:
        raise InputError(f"the star {name!r} is unknown; give a number such as HIP 91262, or {', '.join(HIP)}")
    years = 1970 + parse_time_ns(DEFAULT_EPOCH) / 1e9 / 86400 / 365.25 - catalog.epoch_year
    moved = catalog.directions[rows[0]] + years * catalog.motions_rad_per_year[rows[0]]
    return moved / np.linalg.norm(moved)
