"""What the user states, as a prior that the stars can overrule.

The filter itself takes every stated value loosely. Each statement is then weighed: the more the belief has moved away
from the stated value, and the narrower it has become, the likelier the statement is wrong (the Savage-Dickey ratio).
Unless that is clear, the belief is conditioned on it, which gives just the filter that never doubted it. So a stated
value holds exactly until it is overruled, and the chance that it is wrong goes into the covariance.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..kernels.algebra import observe, solved, with_statements
from ..support.arrays import Floats
from . import variables as v
from .mounting import Mounting
from .settings import InertialSettings
from .variables import Belief, only

_CLEAR_ODDS = 20.0  # against a statement, at which it is overruled
_UNKNOWN_EXPOSURE_S, _UNKNOWN_EXPOSURE_SIGMA = 0.03, 0.8  # of the log: 6 to 150 ms
_MOST_DRIFT_S = 3600.0  # a stated drift is not carried further from the stated offset
OFFSET_SIGMA_S = 0.005  # a larger error is for the search to find

# By name: its variables, how far off they are if it is wrong, how far off they may be while it still counts as right,
# and the chance that it is wrong. The first are the last to be blamed.
_KINDS: dict[str, tuple[slice, Floats, float, float]] = {
    "gyro_bias": (v.BIAS, v.EYE * math.radians(0.5) ** 2, 1e-5, 0.7),
    "steady_frames": (only(v.JITTER), np.array([[0.7**2]]), 0.02, 0.5),
    "gyro_response": (v.RESPONSE, np.diag([0.1, 0.15, 0.08]) ** 2, 0.003, 0.2),
    "imu_to_camera": (v.GAIN, v.gain_covariance(math.radians(2), 0.01, 0.015, 0.005), 2e-4, 0.2),
    "clock_drift": (only(v.DRIFT), np.array([[1e-4**2]]), 1e-6, 0.2),
    "readout_time": (only(v.READOUT), np.array([[0.015**2]]), 1e-4, 0.2),
    "exposure_time": (only(v.LOG_EXPOSURE), np.array([[0.3**2]]), 0.01, 0.1),
    "time_offset": (only(v.OFFSET), np.array([[OFFSET_SIGMA_S**2]]), 1e-5, 0.2),
}
_STRETCH_SIGMA_PX2, _ENDS_SIGMA_PX = 0.15, 0.3


@dataclass(frozen=True)
class _Statement:
    name: str
    where: slice
    tolerances2: Floats
    log_odds: float  # against it, but for the belief's density at the stated values

    @classmethod
    def named(cls, name: str) -> _Statement:
        where, covariance, tolerance, doubt = _KINDS[name]
        zeros, tolerances2 = np.zeros(len(covariance)), np.full(len(covariance), tolerance**2)
        _, log_volume = observe(zeros.copy(), covariance.copy(), 0, zeros, tolerances2)
        return cls(name, where, tolerances2, math.log(doubt / (1 - doubt)) - log_volume / 2)


@dataclass(frozen=True)
class Model:
    """The values in use, with the covariance of their errors."""

    belief: Belief
    overruled: tuple[str, ...]


class Prior:
    def __init__(self, settings: InertialSettings) -> None:
        self.settings, self.exposure_s = settings, settings.exposure_time
        self.automatic = False  # the exposure has been seen to vary untold
        self.mounting = Mounting.stated(settings)
        unstated = {name for name in ("exposure_time", "imu_to_camera") if not getattr(settings, name)}
        self.pinned = set() if settings.estimate_time_offset else {"time_offset", "clock_drift"}
        if settings.pin_calibration:
            self.pinned = set(_KINDS) - unstated - {"gyro_bias"}
        self._statements = [_Statement.named(name) for name in _KINDS if name not in self.pinned]
        self._anchor_ns: int | None = None  # the stamp at which the stated offset holds
        self._stated_gain = self.mounting.matrix

    def belief(self) -> Belief:
        """Before any frame."""
        settings, mean, covariance = self.settings, np.zeros(v.COUNT), np.zeros((v.COUNT, v.COUNT))
        for statement in self._statements:
            covariance[statement.where, statement.where] = _KINDS[statement.name][1]
        covariance[v.BIAS, v.BIAS] = v.EYE * math.radians(settings.gyro_bias) ** 2
        covariance[v.STRETCH, v.STRETCH] = np.eye(2) * _STRETCH_SIGMA_PX2**2
        covariance[v.ENDS, v.ENDS] = _ENDS_SIGMA_PX**2
        mean[v.DRIFT], mean[v.JITTER] = settings.clock_drift * 1e-6, settings.steady_frames
        mean[v.READOUT], mean[v.RESPONSE] = settings.readout_time, settings.gyro_response
        mean[v.LOG_EXPOSURE] = math.log(self.exposure_s or _UNKNOWN_EXPOSURE_S)
        if not self.exposure_s:
            covariance[v.LOG_EXPOSURE, v.LOG_EXPOSURE] = _UNKNOWN_EXPOSURE_SIGMA**2
        if "exposure_time" not in self.pinned:
            mean[v.DIMMING], covariance[v.DIMMING, v.DIMMING] = 0.5, 0.5**2
        return Belief(mean, covariance, self._stated_gain, round(settings.time_offset * 1e9))

    def offset_ns(self, stamp_ns: int) -> int:
        """The stated offset, as the stated drift has carried it."""
        settings = self.settings
        if self._anchor_ns is None:
            stated_ns = round(settings.time_offset_at * 1e9)
            self._anchor_ns = stated_ns if stated_ns and abs(stamp_ns - stated_ns) < _MOST_DRIFT_S * 1e9 else stamp_ns
        return round(settings.time_offset * 1e9) + round(settings.clock_drift * 1e-6 * (stamp_ns - self._anchor_ns))

    def restart_clock(self) -> None:
        self._anchor_ns = None

    def model(self, belief: Belief, stamp_ns: int) -> Model:
        mean, covariance = belief.mean.copy(), belief.covariance.copy()
        stated = {
            one.name: (one.where.start, values, one.tolerances2, one.log_odds)
            for one in self._statements
            if (values := self._values(one.name, belief, stamp_ns)) is not None
        }
        overruled = with_statements(mean, covariance, stated.values(), math.log(_CLEAR_ODDS))
        return Model(belief.having(mean, covariance), tuple(compress(stated, overruled)))

    def _values(self, name: str, belief: Belief, stamp_ns: int) -> Floats | None:
        settings = self.settings
        if name == "gyro_bias":  # one frame's shapes hint at it too roughly to improve on none
            return np.zeros(3) if belief.sigma(v.BIAS.stop - 1) > 0.3 * math.radians(settings.gyro_bias) else None
        if name == "imu_to_camera":
            if belief.gain is self._stated_gain:
                return np.zeros(9)
            return (solved(belief.gain.T, self._stated_gain.T).T - v.EYE).ravel()
        if name == "gyro_response":
            return np.array(settings.gyro_response)
        if name == "exposure_time":
            return np.array([math.log(self.exposure_s)]) if self.exposure_s and not self.automatic else None
        if name == "time_offset":
            return np.array([(self.offset_ns(stamp_ns) - belief.clock_ns) * 1e-9])
        values = {"steady_frames": settings.steady_frames, "clock_drift": settings.clock_drift * 1e-6}
        return np.array([values.get(name, settings.readout_time)], float)

    def with_exposure(self, belief: Belief, exposure_s: float) -> Belief:
        """After the user or the driver has stated another."""
        before_s, self.exposure_s = self.exposure_s, exposure_s
        where = only(v.LOG_EXPOSURE)
        if not exposure_s:
            return belief
        if before_s and abs(math.log(belief.exposure_s / before_s)) < 0.1:  # its word has been good so far
            return replace(belief, mean=belief.mean + v.IDENTITY[v.LOG_EXPOSURE] * math.log(exposure_s / before_s))
        return belief.forgetting(where, math.log(exposure_s), self.belief().covariance[where, where])
