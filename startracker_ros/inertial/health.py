"""Notice a lying gyro, and name the likely cause."""

from __future__ import annotations

import math
from collections import deque
from statistics import median

import numpy as np

from ..arrays import Floats
from .steps import Step

_MOST_BIAS_RAD_S = math.radians(3)
_NOISIEST_RAD2_S = (math.radians(1.0) / 60) ** 2  # drivers understate their noise, but no gyro is worse than this
_STEPS = 7
_TO_RECOVER = 8  # agreements in a row


class _Record:
    """Two faults in three steps raise it; only a run of agreements clears it."""

    def __init__(self) -> None:
        self.verdicts: deque[bool] = deque(maxlen=_TO_RECOVER)
        self.bad = False

    def add(self, agrees: bool) -> None:
        self.verdicts.append(agrees)
        self.bad = list(self.verdicts)[-3:].count(False) >= 2 or (self.bad and self.verdicts.count(True) < _TO_RECOVER)


class Health:
    """Judges each turn against the stars'. It keeps its own bias, which a misled filter cannot spoil.

    A gyro that is off by more than its stated noise is `misleading`, and kept out of the centroids. One that is off
    by more than any gyro's noise is `lying`, and kept out of the filter too.
    """

    def __init__(self) -> None:
        # As rates: the stars' turn, the gyro's excess over it, the stars' variance; then one over the duration.
        self._steps: deque[list[float]] = deque(maxlen=_STEPS)
        self._usual = np.zeros(6)
        self._strict, self._loose = _Record(), _Record()
        self.steady = False  # the stars show a constant rate

    @property
    def lying(self) -> bool:
        return self._loose.bad

    @property
    def misleading(self) -> bool:
        return self._strict.bad or self._loose.bad

    @property
    def proven(self) -> bool:
        return len(self._steps) >= 3 and self._strict.verdicts[-1] and not self.misleading

    def agrees(self, step: Step, gyro_turn_rad: Floats, walk_rad2_s: float) -> bool:
        rate, excess = step.turn_rad / step.duration_s, (gyro_turn_rad - step.turn_rad) / step.duration_s
        speed = math.hypot(*rate)
        noise = 5 * np.sqrt(step.variance_rad2 + walk_rad2_s * step.duration_s) / step.duration_s
        if math.hypot(*excess) > _MOST_BIAS_RAD_S + 0.1 * speed + math.hypot(*noise):
            return False
        # Ordinary errors of scale and alignment show when the rate changes.
        allowed = noise + 0.15 * math.dist(rate, self._usual[:3]) + 0.005 * speed
        return not self._steps or math.hypot(*((excess - self._usual[3:]) / allowed)) < 1

    def record(self, step: Step, gyro_turn_rad: Floats, stated_rad2_s: float) -> None:
        walks = stated_rad2_s, max(stated_rad2_s, _NOISIEST_RAD2_S)
        agreements = [self.agrees(step, gyro_turn_rad, walk) for walk in walks]
        values = np.concatenate(
            [step.turn_rad, gyro_turn_rad - step.turn_rad, step.variance_rad2 / step.duration_s, [1]]
        )
        self._steps.append((values / step.duration_s).tolist())
        self._usual = np.array([median(column) for column in list(zip(*self._steps, strict=True))[:6]])
        recent, freedom = np.array(self._steps), 3 * (len(self._steps) - 1)
        means = recent.mean(axis=0)
        spread, gate = np.square(recent - means).sum(axis=0), 2.5 * freedom + 8
        self.steady = len(recent) >= 4 and bool(spread[:3] @ (1 / means[6:9]) < gate)
        for record, agrees, walk in zip((self._strict, self._loose), agreements, walks, strict=True):
            # Small vibration hides a lie in each step's noise. Over several, the gyro must beat a constant rate.
            weights = 1 / (means[6:9] + walk * means[9])
            record.add(agrees and bool(spread[3:6] @ weights <= max(gate, 0.4 * (spread[:3] @ weights))))

    def cause(self, raw_rates: Floats) -> str:
        """What the gyro most likely does wrong, given its latest samples as they came."""
        recent = np.array(self._steps)
        stars, gyro = recent[:, :3], recent[:, :3] + recent[:, 3:6]
        ratio = np.linalg.norm(gyro) / max(float(np.linalg.norm(stars)), 1e-12)
        peaks = np.abs(raw_rates).max(axis=0)
        if self.steady and not self.lying:
            return "it is noisier than stated; set gyro_noise"
        if 35 < ratio < 90:
            return "it seems to report deg/s; publish rad/s, or set gyro_scale to 0.0174533 for each axis"
        if ratio < 0.02:
            return "it shows no motion, or far too little; check the driver and gyro_scale"
        if ((np.abs(raw_rates) == peaks).mean(axis=0) * (peaks > 0) > 0.05).any() and (ratio < 0.97 or not self.steady):
            return "it seems saturated; select a wider range in its driver"
        if np.sum(stars * gyro) > 0.98 * np.linalg.norm(stars) * np.linalg.norm(gyro) and abs(ratio - 1) > 0.08:
            return f"its scale seems off by a factor of {ratio:.2f}; run `startracker calibrate imu`"
        speeds = np.linalg.norm(stars, axis=1)
        if np.linalg.norm(np.linalg.norm(gyro, axis=1) - speeds) < 0.2 * np.linalg.norm(speeds):
            return "its axes seem wrong; set imu_to_camera, which `startracker calibrate imu` finds"
        return "its stamps or its axes seem wrong; run `startracker calibrate imu`"
