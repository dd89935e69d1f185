"""What the gyro tells the tracker."""

from __future__ import annotations

from dataclasses import dataclass

from ..arrays import Floats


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
