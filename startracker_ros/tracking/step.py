"""A frame of a sequence, before and after it is tracked."""

from __future__ import annotations

from typing import NamedTuple

from ..estimation.camera_filter import Plan
from ..estimation.rig.results import Forecast
from ..solution import Solution
from ..support.arrays import Floats
from ..vision.fit.fit import Fit
from .pipeline import Job


class Step(NamedTuple):
    job: Job
    stamp_ns: int
    plan: Plan | None  # None without the gyro
    forecast: Forecast | None  # a rig's
    ghost_share: float  # of the picture, that a temporal denoiser has taken from the one before


class Tracked(NamedTuple):
    step: Step
    solution: Solution
    # The attitude and its covariance from this frame alone. A faint solution rests on earlier frames too, and two
    # stars are named by a prediction, so they are no witness of it.
    own: tuple[Floats, Floats] | None
    fit: Fit | None = None  # None below the noise
