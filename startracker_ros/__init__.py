"""A star tracker from a camera and an IMU. Importing it needs no ROS.

The names below are the public interface. Everything in the submodules is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Camera", "InputError", "Settings", "Solution", "StarTracker", "boresight_from_radii"]

if TYPE_CHECKING:
    from .camera.model import Camera
    from .solution import Solution
    from .support.errors import InputError
    from .tracker import StarTracker
    from .tracking.settings import Settings
    from .vision.fit.radial import boresight_from_radii
else:
    # Imported on first use, so that the nodes and the command can limit numpy's threads before it loads.
    _HOMES = {
        "Camera": ".camera.model",
        "InputError": ".support.errors",
        "Settings": ".tracking.settings",
        "Solution": ".solution",
        "StarTracker": ".tracker",
        "boresight_from_radii": ".vision.fit.radial",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
