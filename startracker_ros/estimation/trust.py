"""Whether the gyro is believed. Two tests feed this state machine, which docs/estimator.md draws.

The innovation test asks whether a frame lies where the gyro predicted. But an exposure's mean keeps little of a fast
vibration, so a gyro with wrong axes or a wrong offset can pass it and still draw a false path. The path test asks
whether the wiggles that the gyro reports within an exposure are really in the stars' shapes.
"""

from __future__ import annotations

import math
from enum import Enum

from ..kernels.geometry import inverse_of_covariance
from ..support.arrays import Floats
from .kalman import GATE, Innovation
from .measurement import Wiggles
from .state import EYE

_TO_TRUST, _TO_RECOVER = 2, 8  # frames in a row that pass the innovation test
# The chance that the gyro's path is false: at first, after it was rejected by each test, and in an outlier's frame.
_FIRST_CHANCE, _AFTER_OUTLIERS, _AFTER_FALSE_PATH, _IN_AN_OUTLIER = 0.1, 0.3, 0.9, 0.5
_LIKELY, _SURE = 0.5, 0.999
_NEGLIGIBLE = 0.02  # once many frames agree, what chance is left is that of the test itself
_FALSE_EXCESS, _FALSE_SIGMA = 0.6, 0.25  # the share by which a false path's wiggles are too large
_TRUE_SIGMA = 0.06  # and a true one's, through an imperfect PSF
_FRAME_SIGMA = 0.15  # no single frame is trusted further
_QUIET = 0.1  # a frame with less information neither teaches the path test nor makes it forget
_MEMORY = 0.93
_RELENTING = 0.02  # of the log odds, each frame: a rejected gyro gets a new trial after a hundred
_MEAN_SHARE, _MEAN_SIGMAS = 0.3, 4.0  # of the newest innovation in their running mean; and when that is clear
_HELD_NS, _FADING, _LEAST_INTERVAL_S = 3 * 10**9, 0.5, 0.01  # a missed rate's variance fades so much with each frame


class Trust(Enum):
    UNVERIFIED = "unverified"  # it is used, but the pixels check each path
    TRUSTED = "trusted"
    SUSPECT = "suspect"  # one frame was an outlier, which may have been that frame's fault
    REJECTED = "rejected"  # frames are solved without it, and the filter runs on only to test it


class PathTest:
    """A likelihood ratio, with a fading memory, of a false path against a true one."""

    def __init__(self, first_chance: float) -> None:
        self._log_odds = math.log(first_chance / (1 - first_chance))
        self._sum = self._information = 0.0
        self.false_chance = first_chance

    def add(self, wiggles: Wiggles) -> None:
        if (weight := wiggles.information / (1 + wiggles.information * _FRAME_SIGMA**2)) >= _QUIET:
            self._sum = _MEMORY * self._sum + weight * wiggles.excess
            self._information = _MEMORY * self._information + weight
            self._judge()

    def relent(self) -> None:
        self._log_odds -= _RELENTING * (self._log_odds > -1)
        self._judge()

    def _judge(self) -> None:
        excess, variance = max(self._sum / (self._information + 1e-9), 0), 1 / (self._information + 1e-9)
        true, false = variance + _TRUE_SIGMA**2, variance + _FALSE_SIGMA**2
        log_ratio = (excess**2 / true - min(excess - _FALSE_EXCESS, 0) ** 2 / false + math.log(true / false)) / 2
        self.false_chance = 1 / (1 + math.exp(-min(max(self._log_odds + log_ratio, -50), 50)))


class MissedRate:
    """A gyro that has missed a turn may miss the next, so for a while the outputs between frames allow for that.

    It counts even where the filter expected as much and has corrected itself, as the correction may be of the wrong
    quantity: a wrong mounting passes for a bias until the rate changes.
    """

    def __init__(self) -> None:
        self.rad2_s2, self._held_until_ns = 0.0, 0
        self.lag_rad2: Floats | float = 0.0  # by which the filter trails the stars, if it does so frame after frame
        self._means = [0.0, 0.0, 0.0]  # of the latest innovations, in sigmas

    def is_held(self, imu_ns: int) -> bool:
        return imu_ns < self._held_until_ns

    def add(self, imu_ns: int, innovation: Innovation, interval_s: float, noise_rad2_s: float, *, hold: bool) -> None:
        """With `hold` the miss is an outlier of a gyro that was trusted, and such faults tend to come again."""
        self.rad2_s2 *= 1 if self.is_held(imu_ns) else _FADING
        self._held_until_ns = imu_ns + _HELD_NS if hold else self._held_until_ns
        residual, walk_rad2 = innovation.residual, noise_rad2_s * interval_s
        self._watch_the_mean(innovation, interval_s)
        if math.hypot(*residual.tolist()) ** 2 < GATE * walk_rad2:
            return
        if residual @ inverse_of_covariance(2 * innovation.noise + EYE * walk_rad2) @ residual > GATE:
            # An outlier's turn may have begun halfway through the interval.
            rate_rad_s = residual / max(interval_s / (1 + hold), _LEAST_INTERVAL_S)
            self.rad2_s2 = max(self.rad2_s2, float(rate_rad_s @ rate_rad_s))

    def _watch_the_mean(self, innovation: Innovation, interval_s: float) -> None:
        """A small fault makes no outlier, but spoils the calibration, and then the innovations keep their sign."""
        lags_rad2, self.lag_rad2 = [0.0, 0.0, 0.0], 0.0
        if not innovation.chi2 < GATE:
            return
        for axis, mean in enumerate(self._means):
            variance = max(innovation.covariance.item(axis, axis), 1e-30)
            mean = self._means[axis] = mean + _MEAN_SHARE * (innovation.residual.item(axis) / variance**0.5 - mean)
            if mean**2 > _MEAN_SIGMAS**2 * _MEAN_SHARE / (2 - _MEAN_SHARE):
                lags_rad2[axis] = mean**2 * variance
        if any(lags_rad2):
            self.lag_rad2 = EYE * lags_rad2
            self.rad2_s2 = max(self.rad2_s2, sum(lags_rad2) / max(interval_s, _LEAST_INTERVAL_S) ** 2 / 4)


class GyroTrust:
    def __init__(self) -> None:
        self.state, self._passes, self._path = Trust.UNVERIFIED, 0, PathTest(_FIRST_CHANCE)

    def failed(self) -> bool:
        """A frame was an outlier. Returns whether that rejects the gyro."""
        if self.state is Trust.TRUSTED:
            self.state, self._passes = Trust.SUSPECT, 0
            return False
        self._reject(max(self._path.false_chance * self.is_rejected, _AFTER_OUTLIERS))
        return True

    def passed(self, wiggles: Wiggles, *, predicted: bool) -> bool:
        """A frame was fused, whether or not it could be predicted. Returns whether its shapes reject the gyro."""
        self._passes += predicted
        self._path.add(wiggles)
        if self._path.false_chance > _SURE:
            self._reject(_AFTER_FALSE_PATH)
            return True
        recovered = self.has_record and not self.doubts_path
        if recovered if self.is_rejected else self._passes >= _TO_TRUST:
            self.state = Trust.TRUSTED
        elif self.is_rejected:
            self._path.relent()  # without the path, the stars' shapes say nothing of it
        return False

    def _reject(self, false_chance: float) -> None:
        self.state, self._passes, self._path = Trust.REJECTED, 0, PathTest(min(false_chance, _AFTER_FALSE_PATH))

    @property
    def is_rejected(self) -> bool:
        return self.state is Trust.REJECTED

    @property
    def is_verified(self) -> bool:
        return self.state in (Trust.TRUSTED, Trust.SUSPECT)

    @property
    def has_record(self) -> bool:
        """It has predicted many frames in a row."""
        return self._passes >= _TO_RECOVER

    @property
    def is_proven(self) -> bool:
        """What the filter has learned by now is worth returning to."""
        return self.has_record and not self.false_path_chance

    @property
    def doubts_path(self) -> bool:
        return self._path.false_chance > _LIKELY

    @property
    def needs_shapes(self) -> bool:
        """The path test is still open enough to be worth reading more stars for."""
        return self._path.false_chance > _AFTER_OUTLIERS

    @property
    def false_path_chance(self) -> float:
        """As the stars' shapes show it."""
        return self._path.false_chance * (self._path.false_chance > _NEGLIGIBLE)

    def nonsense_chance(self, *, outlier: bool) -> float:
        """That a frame's path has nothing to do with the motion."""
        return _IN_AN_OUTLIER if outlier else 0.0 if self.is_verified else _FIRST_CHANCE
