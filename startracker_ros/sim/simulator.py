"""The simulated camera and IMU on one time line. The same seed gives the same samples however it is stepped."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Pixels
from ..clock import unix_ns
from .imager import Imager
from .imu import Imu
from .motion import Motion
from .settings import SimSettings

_LEAD_S = 0.05  # of gyro samples before the first exposure


@dataclass(frozen=True)
class ImuSample:
    stamp_ns: int
    rate_rad_s: Floats
    rate_variance: float
    acceleration_m_s2: Floats | None


@dataclass(frozen=True)
class Shot:
    stamp_ns: int  # the middle of the middle row's exposure
    ready_ns: int  # when its last row has been read
    image: Pixels
    matrix_camera_to_icrs: Floats


class Simulator:
    def __init__(self, settings: SimSettings, start_ns: int = 0) -> None:
        self.settings, self.start_ns = settings, start_ns
        motion_rng, imu_rng, imager_rng = (np.random.default_rng([settings.seed, part]) for part in range(3))
        self.motion = Motion(settings, start_ns, motion_rng)
        self.imu, self.imager = Imu(settings, self.motion, imu_rng), Imager(settings, imager_rng)
        self._half_s = (settings.exposure_time + settings.readout_time) / 2
        self._samples = self._frames = 0
        self.skipped_frames = 0

    def advance(self, until_s: float, oldest_s: float = -math.inf) -> Iterator[ImuSample | Shot]:
        """All that the sensors finish up to a time, in order. Frames finished before `oldest_s` are skipped."""
        rate_hz = self.settings.frame_rate
        # The newest finished frame is never skipped.
        behind = math.floor((max(oldest_s, 0) - self._ready_s(self._frames)) * rate_hz)
        if behind > 0:
            self._frames, self.skipped_frames = self._frames + behind, self.skipped_frames + behind
            # After a jump of the clock, nobody wants the samples in between.
            self._samples = max(self._samples, int((oldest_s - 5) * self.settings.imu_rate))
        while (ready_s := self._ready_s(self._frames)) <= until_s:
            yield from self.imu_until(ready_s)
            self._frames += 1
            yield self._shot(self._frames - 1, ready_s - self._half_s)
        yield from self.imu_until(until_s)

    def _ready_s(self, frame: int) -> float:
        return _LEAD_S + 2 * self._half_s + frame / self.settings.frame_rate

    def _stamp_ns(self, time_s: float) -> int:
        return self.start_ns + round(time_s * 1e9)

    def _shot(self, frame: int, middle_s: float) -> Shot:
        stamp_ns, rng = self._stamp_ns(middle_s), np.random.default_rng([self.settings.seed, 3, frame])
        image = self.imager.expose(
            self.motion, middle_s, self.settings.exposure_time, unix_ns(stamp_ns, self.settings.epoch), rng
        )
        truth = self.motion.camera_to_icrs(np.array([middle_s])).as_matrix()[0]
        return Shot(stamp_ns, self._stamp_ns(middle_s + self._half_s), image, truth)

    def imu_until(self, until_s: float) -> Iterator[ImuSample]:
        rate_hz, delay_s = self.settings.imu_rate, self.settings.imu_delay
        end = math.floor((until_s - delay_s) * rate_hz) + 1 if rate_hz and until_s >= 0 else 0
        if end <= self._samples:
            return
        times_s, self._samples = np.arange(self._samples, end) / rate_hz, end
        rates, accelerations = self.imu.sample(times_s)
        for k, time_s in enumerate(times_s):
            acceleration = None if accelerations is None else accelerations[k]
            yield ImuSample(self._stamp_ns(time_s + delay_s), rates[k], self.imu.gyro_sigma_rad_s**2, acceleration)
