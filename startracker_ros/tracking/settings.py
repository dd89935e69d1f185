"""The tracker's settings."""

from __future__ import annotations

from dataclasses import dataclass

from ..estimation.settings import InertialSettings
from ..vision.settings import VisionSettings


@dataclass(frozen=True, kw_only=True)
class Settings(VisionSettings, InertialSettings):
    """What a `StarTracker` may be told. Each name is also a parameter of the node."""
