"""What the gyro tells the tracker."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Floats
from ..camera.model import Camera


@dataclass(frozen=True)
class BlurPath:
    """How the camera turned while a frame was exposed. Times are relative to the image's stamp.

    The attitude at `start_s + k * step_s` is the attitude at the stamp times exp(`rotvecs[k]`). The samples span
    every row's exposure, closely enough for linear interpolation. Row y of an image of height H is exposed for
    `exposure_s` around `middle_s + (y / (H - 1) - 0.5) * readout_s`.
    """

    rotvecs: Floats  # (n, 3), C-contiguous, in camera axes
    start_s: float
    step_s: float
    middle_s: float
    exposure_s: float
    readout_s: float
    covariance_rad2: Floats  # what the gyro's errors add to the attitude at the stamp
    mean_rotvec: Floats  # over the middle row's exposure
    shear_rad2: float = 0.0  # the variance of the turn about y from the first row to the last

    def roll_rad2(self, camera: Camera) -> float:
        """What that adds about the boresight: a fit takes part of a shear for a roll."""
        return self.shear_rad2 * (camera.fy * camera.height / (camera.width**2 + camera.height**2)) ** 2
