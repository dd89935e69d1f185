"""Run the attitude filter on delayed star solutions, and answer for any time since the last."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..arrays import Floats
from . import filter as kalman
from .rates import NO_BIAS, Rates
from .settings import InertialSettings

_GATE = 25.0  # three degrees of freedom: one good solution in 65,000 is refused
_DELAY_NS = 3 * 10**9  # how late a star solution may come


@dataclass(frozen=True)
class Estimate:
    matrix_camera_to_icrs: Floats
    covariance_rad2: Floats  # about the camera's axes
    bias_rad_s: Floats  # in camera axes
    bias_covariance: Floats
    coasting: bool


class Navigator:
    """`state` stays at the last star solution, so a late one needs no rewinding. Estimates run ahead on a copy."""

    def __init__(self, rates: Rates, settings: InertialSettings) -> None:
        self._rates, self.settings = rates, settings
        self._bias_walk_rad2_s3 = (math.radians(settings.gyro_bias_walk) / 3600 / 60) ** 2
        self.state: kalman.State | None = None
        self._ahead: kalman.State | None = None
        self._fixed_ns = 0
        self._interval_ns = 10**9
        self._missed = False
        self._refusals = 0
        self.outliers = 0

    @property
    def bias_rad_s(self) -> Floats:
        return self.state.bias_rad_s if self.state else NO_BIAS

    def forget(self) -> None:
        self.state = self._ahead = None

    def update(self, stamp_ns: int, matrix: Floats, covariance_rad2: Floats) -> None:
        if self.state and stamp_ns <= self.state.stamp_ns:
            return
        state = None
        if self.state and (before := self._advanced(self.state, stamp_ns)):
            state, mahalanobis2 = kalman.corrected(before, matrix, covariance_rad2)
            self._rates.learn_noise(mahalanobis2)
            self._refusals = self._refusals + 1 if mahalanobis2 > _GATE else 0
            if self._refusals:
                self.outliers += 1
                if self._refusals < 3:
                    return
                state = None  # three solutions in a row cannot all be wrong; the filter is
        sigma_rad_s = math.radians(self.settings.gyro_bias)
        if self.state and not self._missed:
            self._interval_ns = stamp_ns - self._fixed_ns
        self.state = self._ahead = state or kalman.started(
            stamp_ns, matrix, covariance_rad2, self.bias_rad_s, sigma_rad_s
        )
        self._fixed_ns, self._missed, self._refusals = stamp_ns, False, 0

    def miss(self) -> None:
        self._missed = True

    def keep_up(self, stamp_ns: int) -> None:
        """Move the state on through an outage, before the buffer drops the samples since."""
        if self.state and stamp_ns - self.state.stamp_ns > 2 * _DELAY_NS + 2e9 * self.settings.exposure_time:
            self.state = self._ahead = self._advanced(self.state, (self.state.stamp_ns + stamp_ns) // 2)

    def estimate(self, stamp_ns: int) -> Estimate | None:
        """None before the first solution, and once the uncertainty has passed `max_coast_sigma`."""
        if not self.state or not self._ahead:
            return None
        # The copy trails the request, since the newest samples still change the spline's end.
        settled_ns = stamp_ns - round(min(6 * self._rates.period_s, 1) * 1e9)
        if settled_ns - self._ahead.stamp_ns > 200_000_000:
            self._ahead = self._advanced(self._ahead, settled_ns) or self._ahead
        state = self._advanced(self._ahead if stamp_ns >= self._ahead.stamp_ns else self.state, stamp_ns)
        if not state or max(state.covariance.diagonal()[:3]) > math.radians(self.settings.max_coast_sigma) ** 2:
            return None
        coasting = self._missed or stamp_ns - self._fixed_ns > max(3 * self._interval_ns, 500_000_000)
        return Estimate(
            state.matrix_camera_to_icrs, state.covariance[:3, :3], state.bias_rad_s, state.covariance[3:, 3:], coasting
        )

    def _advanced(self, state: kalman.State, stamp_ns: int) -> kalman.State | None:
        """None if the gyro was silent for too long to say."""
        rates, dt = self._rates, (stamp_ns - state.stamp_ns) * 1e-9
        spline = rates.spline(state.stamp_ns, 0, dt, state.bias_rad_s)
        angle_rad2 = rates.walk_rad2_s * abs(dt)
        if rates.has_gap(spline):
            gap_s = spline.longest_gap_s
            if gap_s > 1:
                return None
            # Unseen, the rate may have changed as it does around the gap, or by 10 deg/s each second.
            angle_rad2 += (gap_s * (spline.largest_jump_rad_s + math.radians(10) * gap_s)) ** 2
        return kalman.propagated(state, stamp_ns, spline.turned(0, dt), angle_rad2, self._bias_walk_rad2_s3)
