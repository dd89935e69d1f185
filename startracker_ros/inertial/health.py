"""Notice a lying gyro, and name the likely cause."""

from __future__ import annotations

import math
from collections import deque
from statistics import median

import numpy as np

from ..arrays import Floats
from .steps import Step

_MOST_BIAS_RAD_S = math.radians(3)
_TO_RECOVER = 8  # agreements in a row


class Health:
    """Judges each turn against the stars'. It keeps its own bias, which a misled filter cannot spoil."""

    def __init__(self) -> None:
        self._rates: deque[tuple[float, ...]] = deque(maxlen=7)  # the stars' rate, then the gyro's excess over it
        self._verdicts: deque[bool] = deque(maxlen=_TO_RECOVER)
        self.lying = False

    @property
    def proven(self) -> bool:
        return len(self._rates) >= 2 and self._verdicts[-1] and not self.lying

    def agrees(self, step: Step, gyro_turn_rad: Floats, walk_rad2_s: float) -> bool:
        rate, excess = step.turn_rad / step.duration_s, (gyro_turn_rad - step.turn_rad) / step.duration_s
        speed = math.hypot(*rate)
        noise = 5 * np.sqrt(step.variance_rad2 + walk_rad2_s * step.duration_s) / step.duration_s
        if math.hypot(*excess) > _MOST_BIAS_RAD_S + 0.1 * speed + math.hypot(*noise):
            return False
        if not self._rates:
            return True
        usual = np.array([median(column) for column in zip(*self._rates, strict=True)])
        # Ordinary errors of scale and alignment show when the rate changes.
        allowed = noise + 0.15 * math.dist(rate, usual[:3]) + 0.005 * speed
        return math.hypot(*((excess - usual[3:]) / allowed)) < 1

    def record(self, step: Step, gyro_turn_rad: Floats, walk_rad2_s: float) -> None:
        self._verdicts.append(self.agrees(step, gyro_turn_rad, walk_rad2_s))
        self._rates.append((*step.turn_rad / step.duration_s, *(gyro_turn_rad - step.turn_rad) / step.duration_s))
        if list(self._verdicts)[-3:].count(False) >= 2:
            self.lying = True
        elif self._verdicts.count(True) == _TO_RECOVER:
            self.lying = False

    def cause(self, raw_rates: Floats) -> str:
        """What a lying gyro most likely does wrong, given its latest samples as they came."""
        recent = np.array(self._rates)
        stars, gyro = recent[:, :3], recent[:, :3] + recent[:, 3:]
        ratio = np.linalg.norm(gyro) / max(float(np.linalg.norm(stars)), 1e-12)
        peaks = np.abs(raw_rates).max(axis=0)
        if 35 < ratio < 90:
            return "it seems to report deg/s; publish rad/s, or set gyro_scale to 0.0174533 for each axis"
        if ratio < 0.02:
            return "it shows no motion, or far too little; check the driver and gyro_scale"
        if ratio < 0.97 and ((np.abs(raw_rates) == peaks).mean(axis=0) * (peaks > 0) > 0.05).any():
            return "it seems saturated; select a wider range in its driver"
        if np.sum(stars * gyro) > 0.98 * np.linalg.norm(stars) * np.linalg.norm(gyro) and abs(ratio - 1) > 0.08:
            return f"its scale seems off by a factor of {ratio:.2f}; run `startracker calibrate imu`"
        speeds = np.linalg.norm(stars, axis=1)
        if np.linalg.norm(np.linalg.norm(gyro, axis=1) - speeds) < 0.2 * np.linalg.norm(speeds):
            return "its axes seem wrong; set imu_to_camera, which `startracker calibrate imu` finds"
        return "its stamps or its axes seem wrong; run `startracker calibrate imu`"
