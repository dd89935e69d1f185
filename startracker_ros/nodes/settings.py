"""What the tracker's node is told beyond its stream's settings."""

from __future__ import annotations

from dataclasses import dataclass

from ..stream.settings import StreamSettings
from ..support.declare import setting


@dataclass(frozen=True, kw_only=True)
class NodeSettings(StreamSettings):
    autostart: bool = setting(True, "Configure and activate at start-up.")
