"""Settings of how stars are found, named and measured."""

from __future__ import annotations

from dataclasses import dataclass

from ..support.clock import DEFAULT_EPOCH, parse_time_ns
from ..support.declare import Declared, setting
from ..support.errors import InputError

METHODS = ("hash", "feature_matrix", "bit_string", "two_star")
CENTROIDINGS = ("least_squares", "weighted_centre", "plain")


@dataclass(frozen=True, kw_only=True)
class VisionSettings(Declared):
    method: str = setting("hash", "How stars are identified with no prior attitude.", choices=METHODS, live=True)
    centroiding: str = setting(
        "least_squares",
        "How star positions are measured. `plain` ignores the gyro's path.",
        choices=CENTROIDINGS,
        live=True,
    )
    catalog: str = setting("", "A catalog file or star table. Empty selects the built-in Hipparcos-2.")
    epoch: str = setting(
        DEFAULT_EPOCH, "The date at stamp zero of simulated time, and of a photo that has no time (ISO 8601, UTC)."
    )
    dark_frame: str = setting("", "An image file to subtract from every frame.")
    mask: str = setting("", "An image file that is black where the frame must be ignored.")
    gamma: float = setting(
        0.0,
        "Light is the pixels' value to this power. With 0, a sequence's stars choose between 1 and 2.2.",
        low=0,
        high=4,
    )
    tracking: bool = setting(True, "Follow the stars from frame to frame. Off solves each frame afresh.", live=True)
    stacking: bool = setting(
        True, "When frames do not solve by themselves, add them up, and follow the stars below the noise.", live=True
    )
    fit_lens: bool = setting(True, "Correct the lens when the stars reject the given one.", live=True)
    pixel_aspect: float = setting(
        1.0,
        "A pixel's width over its height, as a first guess where no calibration says. The stars find 0.75 to 1.5.",
        low=0.25,
        high=4,
    )
    require_real_sky: bool = setting(
        False,
        "Refuse equal dots with no fainter stars, as a projector draws them. It may refuse a saturated photo too.",
        live=True,
    )
    max_stars: int = setting(
        100,
        "The most catalog stars measured on a frame. Streaks that would add under 2% of accuracy are left out.",
        low=4,
        high=1000,
        live=True,
    )
    search_timeout: float = setting(
        3.0,
        "The most work that one frame's search of the sky may do, in seconds of a typical idle machine. The work is "
        "counted, so the machine's load changes no answer. Later frames resume the search.",
        unit="s",
        low=0.01,
        high=600,
        live=True,
    )
    near: tuple[float, ...] = setting(
        (),
        "A rough pointing, as RA, Dec and a radius. It is searched first, and fewer stars suffice there.",
        unit="deg",
        low=-90,
        high=360,
        lengths=(0, 3),
        live=True,
    )
    area: tuple[float, ...] = setting(
        (),
        "`two_star`: the sky area that the camera sees, as centre RA, centre Dec, width and height.",
        unit="deg",
        low=-90,
        high=360,
        lengths=(0, 4),
        live=True,
    )
    area_roll: float = setting(0.0, "`two_star`: the expected roll.", unit="deg", low=-360, high=360, live=True)
    area_roll_tolerance: float = setting(
        180.0, "`two_star`: how far the roll may be from `area_roll`.", unit="deg", low=0, high=180, live=True
    )
    pair_tolerance: float = setting(
        0.35,
        "`two_star`: how far a pair's separation may be from the catalog's.",
        unit="px",
        low=0.01,
        high=20,
        live=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_time_ns(self.epoch)
        if self.near and not (abs(self.near[1]) <= 90 and 0 <= self.near[2] <= 180):
            raise InputError(f"near is {list(self.near)}; give RA, a Dec within 90, and a radius up to 180 degrees")
        if self.area and not (abs(self.area[1]) <= 90 and 0 < min(self.area[2:]) <= max(self.area[2:]) <= 90):
            raise InputError(
                f"area is {list(self.area)}; give RA, a Dec within 90, and a width and height up to 90 degrees"
            )
