"""The simulated camera and IMU on one time line. The same seed gives the same samples however it is stepped."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..estimation.settings import to_middle_s
from ..support.clock import unix_ns
from .camera_faults import CameraFaults
from .events import Event, ImuSample, Reading, Shot
from .faults import HOST_CLOCK, clock_error_ns
from .imager import Imager
from .imu import Imu
from .imu_faults import ImuFaults
from .instruments import Instruments
from .motion import Motion
from .settings import SimSettings

_LEAD_S = 0.05  # of gyro samples before the first exposure
_CAMERA_CLOCKS = (*HOST_CLOCK, "camera_clock_step", "image_stale")


class Simulator:
    def __init__(self, settings: SimSettings, start_ns: int = 0, motion: Motion | None = None) -> None:
        self.settings, self.start_ns = settings, start_ns
        motion_rng, imu_rng, imager_rng = (np.random.default_rng([settings.seed, part]) for part in range(3))
        self.motion = motion or Motion(settings, start_ns, motion_rng)
        self.imu, self.imager = Imu(settings, self.motion, imu_rng), Imager(settings, imager_rng)
        self.camera_faults, self._imu_faults = CameraFaults(settings, self.motion), ImuFaults(settings, start_ns)
        # A further head of a rig is given its motion, and has no instruments.
        self._instruments = Instruments(settings, self.motion, start_ns) if self.motion.vehicle and not motion else None
        self._half_s = (settings.exposure_time * (1 + settings.exposure_swing) + settings.readout_time) / 2
        self._samples = self._frames = 0
        self.skipped_frames = 0

    def advance(self, until_s: float, oldest_s: float = -math.inf) -> Iterator[Event]:
        """All that the sensors finish up to a time, in order. Frames finished before `oldest_s` are skipped."""
        self.skip_to(oldest_s)
        while (ready_s := self.next_frame_s) <= until_s:
            yield from self.readings_until(ready_s)
            self._frames += 1
            lost = self._is_lost(self._frames - 1, self.settings.frame_loss, 4)
            if not lost and (copies := self.camera_faults.copies(ready_s - self._half_s)):
                yield from [self._shot(self._frames - 1, ready_s)] * copies
        yield from self.readings_until(until_s)

    def readings_until(self, until_s: float) -> list[Reading]:
        """All but the frames, in order. It renders nothing."""
        others = self._instruments.until(until_s) if self._instruments else ()
        return sorted([*self.imu_until(until_s), *others], key=lambda reading: reading.ready_ns)

    def skip_to(self, oldest_s: float) -> None:
        # The newest finished frame is never skipped.
        behind = math.floor((max(oldest_s, 0) - self.next_frame_s) * self.settings.frame_rate)
        if behind > 0:
            self._frames, self.skipped_frames = self._frames + behind, self.skipped_frames + behind
            # After a jump of the clock, nobody wants the samples in between.
            self._samples = max(self._samples, int((oldest_s - 5) * self.settings.imu_rate))
            if self._instruments:
                self._instruments.skip_to(oldest_s - 5)

    @property
    def next_frame_s(self) -> float:
        """When it will have been read."""
        return _LEAD_S + 2 * self._half_s + self._frames / self.settings.frame_rate

    def camera_clock_error_ns(self, time_s: float) -> int:
        """What faults add to an image's stamp. A stale picture with a fresh stamp is one on a clock that is ahead."""
        return clock_error_ns(self.camera_faults.faults, _CAMERA_CLOCKS, time_s, self.start_ns)

    def _stamp_ns(self, time_s: float) -> int:
        return self.start_ns + round(time_s * 1e9)

    def _is_lost(self, number: int, share: float, stream: int) -> bool:
        return bool(share and np.random.default_rng([self.settings.seed, stream, number]).random() < share)

    def _shot(self, frame: int, ready_s: float) -> Shot:
        settings, faults, rng = self.settings, self.camera_faults, np.random.default_rng([self.settings.seed, 3, frame])
        due_s = ready_s - self._half_s
        middle_s = due_s - sum(faults.sizes("image_stale", due_s))
        swing = settings.exposure_swing * math.sin(0.9 * math.floor(2 * middle_s) + settings.seed)
        exposure_s = settings.exposure_time * (1 + swing) * math.prod(faults.sizes("exposure_scaled", due_s))
        date_ns = unix_ns(self._stamp_ns(middle_s), settings.epoch)
        image = faults.imager(self.imager, due_s).expose(faults.motion, middle_s, exposure_s, date_ns, rng)
        time_s = middle_s - to_middle_s(settings.stamp_at, exposure_s, settings.readout_time)
        truth = faults.motion.camera_to_icrs(np.array([time_s])).as_matrix()[0]
        stamp_ns = self._stamp_ns(time_s + settings.stamp_offset + rng.normal(0, settings.stamp_jitter))
        error_ns = self.camera_clock_error_ns(due_s)
        vehicle = self._instruments and self.motion.vehicle
        return Shot(
            max(stamp_ns + error_ns, 0),
            self._stamp_ns(due_s + self._half_s),
            faults.apply(image, due_s),
            truth,
            exposure_s,
            vehicle.position(np.array([time_s]))[0] if vehicle else None,
            time_s,
            error_ns,
        )

    def imu_until(self, until_s: float) -> Iterator[ImuSample]:
        rate_hz, delay_s = self.settings.imu_rate, self.settings.imu_delay
        end = math.floor((until_s - delay_s) * rate_hz) + 1 if rate_hz and until_s >= 0 else 0
        if end <= self._samples:
            return
        settings, numbers, self._samples = self.settings, np.arange(self._samples, end), end
        rates, accelerations = self.imu.sample(self._imu_faults.measured_at_s(numbers / rate_hz))
        zero_ns = round(settings.imu_uptime * 1e9) or self.start_ns
        variance = self.imu.gyro_sigma_rad_s**2 * settings.gyro_noise_stated
        for k, number in enumerate(numbers.tolist()):
            if not self._is_lost(number, settings.imu_loss, 5):
                sent_s, acceleration = number / rate_hz + delay_s, None if accelerations is None else accelerations[k]
                stamp_ns = zero_ns + round(sent_s * (1 + settings.imu_clock_drift * 1e-6) * 1e9)
                sample = ImuSample(stamp_ns, rates[k], variance, acceleration, self._stamp_ns(sent_s))
                yield from self._imu_faults.apply(sample, sent_s)
