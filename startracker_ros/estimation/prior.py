"""What the user states, as a prior that the stars can overrule.

The filter itself takes every stated value loosely. Each statement is then weighed: the further the state has moved
from the stated value, and the narrower it has become, the likelier the statement is wrong (the Savage-Dickey ratio).
Unless that is clear, the state is conditioned on it, which gives just the filter that never doubted it. So a stated
value holds exactly until it is overruled, and the chance that it is wrong goes into the covariance. The result is
called the model: the values in use.
"""

from __future__ import annotations

import math

import numpy as np

from ..kernels.algebra import observe, solved, with_statements
from .layout import Quantity
from .mounting import Mounting
from .settings import InertialSettings
from .state import BIAS, CAMERA, DIMMING, EYE, GAIN, LOG_EXPOSURE, OFFSET, CameraState

_CLEAR_LOG_ODDS = math.log(20)  # against a statement, at which it is overruled
_UNKNOWN_EXPOSURE_S, _UNKNOWN_EXPOSURE_SIGMA = 0.03, 0.8  # of the log: 6 to 150 ms
_MOST_DRIFT_S = 3600.0  # a stated drift is not carried further from the stated offset
_ROUGH_BIAS = 0.3  # of the prior's sigma: until then the frames hint at the bias too roughly to improve on none


class _Statement:
    def __init__(self, quantity: Quantity, settings: InertialSettings) -> None:
        assert quantity.stated
        (self.name, tolerance, doubt, self.rank), self.place = quantity.stated, quantity.place
        zeros = np.zeros(len(quantity.covariance))
        special = self.place in (BIAS, GAIN)  # their settings are no values of theirs
        self.values = zeros if special else zeros + np.multiply(getattr(settings, self.name), quantity.unit)
        self.first, self.tolerance2 = self.place.start, tolerance**2
        _, log_volume = observe(zeros.copy(), quantity.covariance.copy(), 0, zeros, zeros + self.tolerance2)
        # The odds against it, but for the state's density at the stated values.
        self.log_odds = math.log(doubt / (1 - doubt)) - log_volume / 2


class Prior:
    def __init__(self, settings: InertialSettings) -> None:
        self.settings, self.exposure_s = settings, settings.exposure_time
        self.automatic = False  # the exposure has been seen to vary untold
        self.mounting = Mounting.stated(settings)
        statements = (_Statement(one, settings) for one in CAMERA.quantities if one.stated)
        self._statements = sorted(statements, key=lambda one: one.rank)
        self._stated_values = {one.name: one.values.tolist() for one in self._statements}
        self.pinned = set() if settings.estimate_time_offset else {"time_offset", "clock_drift"}
        if settings.pin_calibration:
            unstated = {name for name in ("exposure_time", "imu_to_camera") if not getattr(settings, name)}
            self.pinned = {one.name for one in self._statements} - unstated - {"gyro_bias"}
        self._open = [one for one in self._statements if one.name not in self.pinned]
        self._anchor_ns: int | None = None  # the stamp at which the stated offset holds
        self._stated_gain = self.mounting.matrix

    def state(self) -> CameraState:
        """Before any frame."""
        settings, prior = self.settings, CAMERA.prior()
        state = CameraState(prior.mean, prior.covariance, self._stated_gain, clock_ns=round(settings.time_offset * 1e9))
        for one in self._statements:
            state = (
                state.reset(one.place, one.values, 0.0)
                if one.name in self.pinned
                else state.with_mean(one.place, one.values)
            )
        state = state.reset(BIAS, 0, math.radians(settings.gyro_bias) ** 2).with_mean(OFFSET, 0)
        if "exposure_time" in self.pinned:
            state = state.reset(DIMMING, 0, 0.0)
        if self.exposure_s:
            return state.with_mean(LOG_EXPOSURE, math.log(self.exposure_s))
        return state.reset(LOG_EXPOSURE, math.log(_UNKNOWN_EXPOSURE_S), _UNKNOWN_EXPOSURE_SIGMA**2)

    def offset_ns(self, stamp_ns: int) -> int:
        """The stated offset, as the stated drift has carried it."""
        settings = self.settings
        if self._anchor_ns is None:
            stated_ns = round(settings.time_offset_at * 1e9)
            self._anchor_ns = stated_ns if stated_ns and abs(stamp_ns - stated_ns) < _MOST_DRIFT_S * 1e9 else stamp_ns
        return round(settings.time_offset * 1e9) + round(settings.clock_drift * 1e-6 * (stamp_ns - self._anchor_ns))

    def restart_clock(self) -> None:
        self._anchor_ns = None

    def model(self, state: CameraState, stamp_ns: int) -> CameraState:
        mean, covariance = state.mean.copy(), state.covariance.copy()
        overruled = with_statements(mean, covariance, self._open, self._values(state, stamp_ns), _CLEAR_LOG_ODDS)
        return state.replaced(mean=mean, covariance=covariance, overruled=overruled)

    def _values(self, state: CameraState, stamp_ns: int) -> dict[str, list[float] | None]:
        """The stated values in this state's terms, or None where there are none for now."""
        values: dict[str, list[float] | None] = dict(self._stated_values)
        if state.sigma(BIAS.stop - 1) <= _ROUGH_BIAS * math.radians(self.settings.gyro_bias):
            values["gyro_bias"] = None
        if state.gain is not self._stated_gain:
            values["imu_to_camera"] = (solved(state.gain.T, self._stated_gain.T).T - EYE).ravel().tolist()
        values["exposure_time"] = [math.log(self.exposure_s)] if self.exposure_s and not self.automatic else None
        if "time_offset" not in self.pinned:
            values["time_offset"] = [(self.offset_ns(stamp_ns) - state.clock_ns) * 1e-9]
        return values

    def with_exposure(self, state: CameraState, exposure_s: float) -> CameraState:
        """After the user or the driver has stated another."""
        before_s, self.exposure_s = self.exposure_s, exposure_s
        if not exposure_s:
            return state
        if before_s and abs(math.log(state.exposure_s / before_s)) < 0.1:  # its word has been good so far
            return state.with_mean(LOG_EXPOSURE, state.mean[LOG_EXPOSURE] + math.log(exposure_s / before_s))
        return state.restored(LOG_EXPOSURE, self.state())
