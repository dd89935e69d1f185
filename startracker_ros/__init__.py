"""A star tracker from a camera and an IMU. Importing it needs no ROS.

The names below are the public interface. Everything in the submodules is internal and may change.
"""

from .attitude.radial import boresight_from_radii
from .camera.model import Camera
from .errors import InputError
from .settings import Settings
from .solution import Solution
from .tracker import StarTracker

__all__ = ["Camera", "InputError", "Settings", "Solution", "StarTracker", "boresight_from_radii"]
