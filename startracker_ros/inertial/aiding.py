"""What the gyro does for the tracker while it tells the truth: blur paths, predictions and the filtered attitude."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..kernels.geometry import matrix_of_rotvec
from ..kernels.values import BlurPath
from ..solution import Solution
from .buffer import GyroBuffer
from .health import Health
from .navigator import Estimate, Navigator
from .offset import OffsetEstimator
from .path import GyroPath
from .rates import Rates
from .settings import InertialSettings
from .steps import Sighting, Step

_SAMPLES_PAST = 4  # the spline needs them beyond the exposure's end
_MIDDLE = {"start": 0.5, "middle": 0.0, "end": -0.5}
_GYRO_SETTINGS = ("use_gyro", "imu_to_camera", "gyro_scale", "time_offset", "gyro_noise", "gyro_bias_walk")
_EYE = np.eye(3)


class Aiding:
    def __init__(self, settings: InertialSettings, gyro: GyroBuffer | None = None) -> None:
        self._settings, self.gyro = settings, gyro or GyroBuffer()
        self.rates = Rates(self.gyro, settings)
        self.navigator = Navigator(self.rates, settings)
        self._offset, self._health = OffsetEstimator(self.rates), Health()
        self._sighting: Sighting | None = None
        self._gap = False

    def reconfigured(self, settings: InertialSettings) -> Aiding:
        """What was learned survives a change of exposure, but not a change in how the gyro is read."""
        if any(getattr(settings, name) != getattr(self._settings, name) for name in _GYRO_SETTINGS):
            return Aiding(settings, self.gyro)
        self._settings = self.navigator.settings = settings
        return self

    def add(self, stamp_ns: int, rate_rad_s: ArrayLike, variance_rad2_s2: float) -> bool:
        """Store a sample. Returns whether it is the newest."""
        newest = self.gyro.add(stamp_ns, rate_rad_s, variance_rad2_s2)
        if not self.gyro.count & 255:
            self.navigator.keep_up(self.gyro.newest_ns)
        return newest

    @property
    def _middle_s(self) -> float:
        """From the stamp to the middle of the exposure."""
        return _MIDDLE[self._settings.stamp_at] * self._settings.exposure_time

    @property
    def _half_s(self) -> float:
        return (self._settings.exposure_time + self._settings.readout_time) / 2

    @property
    def _present(self) -> bool:
        return self.gyro.count > 1 and self._settings.use_gyro

    def needed_until_ns(self, stamp_ns: int) -> int:
        """The IMU stamp up to which a frame wants samples."""
        past_s = _SAMPLES_PAST * min(self.gyro.period_s, 0.02)
        return stamp_ns + round((self.rates.offset_s + self._middle_s + self._half_s + past_s) * 1e9)

    def has_holes(self, stamp_ns: int) -> bool:
        """Whether samples are missing around an exposure that, as they come out of order, may yet arrive."""
        if not self.gyro.shuffled:
            return False
        period_s = self.gyro.period_s
        reach_s = self._half_s + (_SAMPLES_PAST - 1) * min(period_s, 0.02)
        spline = self.rates.spline(stamp_ns, self._middle_s - reach_s, self._middle_s + reach_s)
        return bool(spline.longest_gap_s > 1.6 * period_s)

    def blur_path(self, stamp_ns: int) -> GyroPath | None:
        """None if the gyro cannot be used for this frame; `note` says why."""
        settings, rates, exposure_s = self._settings, self.rates, self._settings.exposure_time
        if not self._present:
            return None
        rates.refresh()
        start_s, end_s = self._middle_s - self._half_s, self._middle_s + self._half_s
        spline = rates.spline(stamp_ns, start_s, end_s, self.navigator.bias_rad_s)
        self._gap = rates.has_gap(spline)
        if self._gap or self._health.misleading or not exposure_s:
            return None
        count = min(max(math.ceil(6 * self._half_s / rates.period_s), 64), 1024) + 1
        step_s = 2 * self._half_s / (count - 1)
        rotvecs, mean = spline.rotvecs(start_s, step_s, count), spline.mean_rotvec(self._middle_s, exposure_s)
        mean_rate = (rotvecs[-1] - rotvecs[0]) / (2 * self._half_s)
        # The stars fix the mean attitude; the gyro carries it to the stamp, with its noise, bias and timing.
        bend_s = exposure_s / 12
        if self._health.steady:
            # Neither the stars nor the gyro show more than a steady turn: then its wiggles are only its noise.
            straight = (start_s + step_s * np.arange(count))[:, None] * mean_rate
            wiggle = rotvecs - straight
            if wiggle.var(axis=0).sum() < 3 * rates.walk_rad2_s * self._half_s / 2:
                rotvecs, mean, bend_s = straight, self._middle_s * mean_rate, bend_s / 50
        covariance = _EYE * (rates.walk_rad2_s * (bend_s + self._middle_s**2 / exposure_s))
        state, readout_s = self.navigator.state, settings.readout_time
        bias_rad2_s2 = state.covariance[3:, 3:] if state else _EYE * math.radians(settings.gyro_bias) ** 2
        if self._middle_s:
            covariance = covariance + bias_rad2_s2 * self._middle_s**2
        if self._offset.sigma_s:
            slip = (spline.rate(0.0) - mean_rate) * self._offset.sigma_s
            covariance = covariance + np.outer(slip, slip)
        shear_rad2 = bias_rad2_s2[1, 1] * readout_s**2 + rates.walk_rad2_s * readout_s**2 / (readout_s + exposure_s)
        blur = BlurPath(rotvecs, start_s, step_s, self._middle_s, exposure_s, readout_s)
        return GyroPath(blur, covariance, mean, shear_rad2)

    def estimate(self, stamp_ns: int) -> Estimate | None:
        """The filtered attitude at a time on the camera's clock."""
        return self.navigator.estimate(stamp_ns) if self._present else None

    def predict(self, stamp_ns: int) -> tuple[Floats, float] | None:
        """The attitude, and a bound on the shift of any star in radians."""
        if not (estimate := self.estimate(stamp_ns)):
            return None
        x, y, z = estimate.covariance_rad2.diagonal().tolist()
        return estimate.matrix_camera_to_icrs, 3 * math.sqrt(max(x, y) + 0.1 * z)

    def confirms(self, stamp_ns: int, solution: Solution, path: GyroPath) -> bool:
        """Whether the gyro has a good record, and foretold this solution too."""
        if not self._health.proven:
            return False
        step = Step.between(self._sighting, self.sighting(stamp_ns, solution, path))
        turn = self._turn(step) if step else None
        return step is not None and turn is not None and self._health.agrees(step, turn, self.rates.nominal_walk_rad2_s)

    def update(self, stamp_ns: int, solution: Solution | None, path: GyroPath | None) -> None:
        """Learn from a frame. `path` is the one that its solution used."""
        if not self._present:
            return
        if solution is None or solution.matrix_camera_to_icrs is None or solution.covariance_rad2 is None:
            self.navigator.miss()
            return
        self.rates.refresh()
        sighting = self.sighting(stamp_ns, solution, path)
        step, self._sighting = Step.between(self._sighting, sighting), sighting
        if step and (turn := self._turn(step)) is not None:
            self._health.record(step, turn, self.rates.nominal_walk_rad2_s)
        if step and self._settings.estimate_time_offset and (offset_s := self._offset.add(step)) is not None:
            if abs(offset_s - self.rates.offset_s) > 0.005:  # what was learned under the old offset is void
                self._health = Health()
                self.navigator.forget()
            self.rates.offset_s = offset_s
        if self._health.lying:
            self.navigator.forget()
        elif path:
            self.navigator.update(stamp_ns, solution.matrix_camera_to_icrs, solution.covariance_rad2)
        elif not self._gap:
            # Unaided, the stars give the exposure's mean attitude, which the gyro carries to the stamp.
            spline = self.rates.spline(stamp_ns, -2 * self._half_s, 2 * self._half_s, self.navigator.bias_rad_s)
            back = matrix_of_rotvec(-spline.mean_rotvec(self._middle_s, self._settings.exposure_time))
            self.navigator.update(stamp_ns, solution.matrix_camera_to_icrs @ back, solution.covariance_rad2)

    @property
    def note(self) -> str:
        """Why centroids are plain, or an empty text if the gyro aids them."""
        if not self._settings.use_gyro:
            return "use_gyro is off"
        if self._health.misleading:
            return f"the gyro contradicts the stars: {self._health.cause(self.gyro.latest_rates(200))}"
        if self.gyro.rejected and (self._gap or not self._present):
            return "the gyro sends NaN or absurd rates; check its driver"
        if not self._present:
            return "no gyro data"
        if self._gap:
            return "the gyro has a gap at the exposure; check for dropped messages, and that both use one clock"
        return "" if self._settings.exposure_time else "exposure_time is not set, so the gyro cannot aid centroiding"

    def sighting(self, stamp_ns: int, solution: Solution, path: GyroPath | None) -> Sighting:
        return Sighting.of(stamp_ns + round(self._middle_s * 1e9), self._settings.exposure_time, solution, path)

    def _turn(self, step: Step) -> Floats | None:
        spline = self.rates.spline(step.start_ns, -self._half_s, step.duration_s + self._half_s)
        if self.rates.has_gap(spline):
            return None
        turn: Floats = spline.mean_turns(0.0, step.duration_s, self._settings.exposure_time, 0.0, 0)[0]
        return turn
