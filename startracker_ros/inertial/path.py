"""A frame's blur path, with what the gyro's errors add to its attitude."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Floats
from ..camera.model import Camera
from ..kernels.values import BlurPath


@dataclass(frozen=True)
class GyroPath:
    blur: BlurPath
    covariance_rad2: Floats  # of the attitude at the stamp
    mean_rotvec: Floats  # over the middle row's exposure
    shear_rad2: float  # the variance of the turn about y from the first row to the last

    def roll_rad2(self, camera: Camera) -> float:
        """What that adds about the boresight: a fit takes part of a shear for a roll."""
        return self.shear_rad2 * (camera.fy * camera.height / (camera.width**2 + camera.height**2)) ** 2
