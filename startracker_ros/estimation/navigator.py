"""The filtered attitude at any time since the last frame."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from ..kernels.carry import carried
from ..support.arrays import Floats
from . import variables as v
from .estimator import Estimator, Plan
from .variables import Belief

_TRAIL_NS = 200_000_000  # how far the copy that runs ahead may fall behind
_LEAST_SILENCE_NS = 500_000_000  # without stars for this long, and for three frames, the filter coasts


class Estimate(NamedTuple):
    matrix_camera_to_icrs: Floats
    covariance_rad2: Floats  # about the camera's axes
    bias_rad_s: Floats  # in camera axes
    bias_covariance: Floats
    coasting: bool


class Navigator:
    """The estimator stays at the last frame, so a late one needs no rewinding. Estimates run ahead on a copy."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self._ahead: tuple[Belief, Belief] | None = None  # a model, and the same at a later time
        self._fixed: tuple[int, Plan] | None = None  # the last frame with stars
        self._interval_ns, self._missed = 10**9, False
        self._wiggle_rad2 = 0.0

    def fixed(self, stamp_ns: int, plan: Plan) -> None:
        if self._fixed and not self._missed:
            self._interval_ns = stamp_ns - self._fixed[0]
        self._fixed, self._missed = (stamp_ns, plan), False
        # Between frames the gyro's low-pass filter is not undone, so what that adds within one counts as an error.
        self._wiggle_rad2 += 0.2 * (float(np.square(plan.path.stamp_rotvec).mean()) - self._wiggle_rad2)

    def miss(self) -> None:
        self._missed = True

    def detached(self, earlier: Navigator | None) -> Navigator | None:
        """A copy with samples of its own, if there is an attitude. It takes over what an `earlier` one worked out."""
        if (model := self.estimator.model.belief).matrix_camera_to_icrs is None:
            return None
        other, estimator = copy.copy(self), copy.copy(self.estimator)
        estimator.noise, estimator.gyro = copy.copy(estimator.noise), estimator.gyro.since(model.imu_ns - _TRAIL_NS)
        other.estimator, other._ahead = estimator, earlier._ahead if earlier else None
        return other

    def estimate(self, stamp_ns: int) -> Estimate | None:
        """At a time on the camera's clock. None without an attitude, or with one in doubt beyond `max_coast_sigma`."""
        estimator, model = self.estimator, self.estimator.model.belief
        if model.matrix_camera_to_icrs is None or estimator.aside or not self._fixed:
            return None
        (fixed_ns, plan), at_frame = self._fixed, stamp_ns == estimator.tick.stamp_ns
        imu_ns = estimator.imu_ns(model) if at_frame else stamp_ns + model.offset_ns
        start = self._start(model, imu_ns)
        if not (carry := estimator.carry(model, start.imu_ns, imu_ns)):
            return None
        assert start.matrix_camera_to_icrs is not None
        slopes, noise_rad2 = carry.slopes(), carry.noise_rad2 + estimator.shake_rad2
        moved = start.matrix_camera_to_icrs, carry.turn.matrix, slopes, start.mean, start.covariance
        if stamp_ns == fixed_ns:
            slopes[:, v.OFFSET :] = plan.path.slopes[-3:, v.OFFSET :]
            matrix, covariance = carried(*moved, noise_rad2, plan.path.stamp_rotvec)
            covariance += plan.path.noise[-3:, -3:]
        else:
            slopes[:, v.OFFSET] = carry.end_rate_rad_s
            if at_frame:
                slopes[:, v.PHASE], slopes[:, v.JITTER] = np.outer((1, -estimator.tick.scatter_s), carry.end_rate_rad_s)
            local_rad2 = estimator.noise.rad2_s * model.exposure_s / 12 + self._wiggle_rad2
            matrix, covariance = carried(*moved, noise_rad2 + local_rad2)
        if max(covariance.diagonal().tolist()) > math.radians(estimator.settings.max_coast_sigma) ** 2:
            return None
        coasting = self._missed or stamp_ns - fixed_ns > max(3 * self._interval_ns, _LEAST_SILENCE_NS)
        return Estimate(matrix, covariance, model.bias_rad_s, model.covariance[v.BIAS, v.BIAS], coasting)

    def _start(self, model: Belief, imu_ns: int) -> Belief:
        """The copy trails the request, since the newest samples still change the spline's end."""
        estimator = self.estimator
        ahead = self._ahead[1] if self._ahead and self._ahead[0] is model else model
        settled_ns = min(imu_ns, estimator.gyro.newest_ns) - round(min(6 * estimator.period_s, 1) * 1e9)
        while settled_ns - ahead.imu_ns > _TRAIL_NS:
            if not (carry := estimator.carry(model, ahead.imu_ns, ahead.imu_ns + _TRAIL_NS)):
                break
            ahead = estimator.wandered(carry.of(ahead), _TRAIL_NS * 1e-9)
        self._ahead = model, ahead
        return ahead if imu_ns >= ahead.imu_ns else model
