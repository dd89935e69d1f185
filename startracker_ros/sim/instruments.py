"""What a vehicle reports besides its IMU: its speed, and a GNSS receiver's fixes."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..support.arrays import Floats
from .events import GnssFix, Odometry
from .faults import HOST_CLOCK, clock_error_ns, parse_faults
from .motion import Motion
from .settings import SimSettings
from .vehicle import displaced

_SLIP_PERIODS_S = np.array([7.0, 19.0, 43.0])


class Instruments:
    def __init__(self, settings: SimSettings, motion: Motion, start_ns: int) -> None:
        assert motion.vehicle
        self._settings, self._motion, self._vehicle, self._start_ns = settings, motion, motion.vehicle, start_ns
        self._odometry_rng, self._gnss_rng = (np.random.default_rng([settings.seed, part]) for part in (8, 9))
        self._slip_phases = self._odometry_rng.uniform(0, 2 * np.pi, len(_SLIP_PERIODS_S))
        self._done_s = 0.0

    def skip_to(self, time_s: float) -> None:
        self._done_s = max(self._done_s, time_s)

    def until(self, until_s: float) -> Iterator[Odometry | GnssFix]:
        """All the odometry that is due, then the fixes."""
        since_s, self._done_s = self._done_s, max(self._done_s, until_s)
        for rate_hz, read in (self._settings.odometry_rate, self._odometry), (self._settings.gnss_rate, self._fixes):
            if rate_hz and (numbers := range(math.floor(since_s * rate_hz), math.floor(self._done_s * rate_hz))):
                yield from read((np.array(numbers) + 1) / rate_hz)

    def _odometry(self, times_s: Floats) -> Iterator[Odometry]:
        settings = self._settings
        body, course = self._motion.body_to_world(times_s), self._vehicle.body_to_world(times_s)
        along = (body.inv() * course).as_matrix()[:, 0, 0]
        slipping = 1 + np.sin(2 * np.pi * times_s[:, None] / _SLIP_PERIODS_S + self._slip_phases).mean(axis=1)
        speeds = self._vehicle.speed_m_s(times_s) * along * (1 + settings.wheel_slip * slipping)
        speeds += self._odometry_rng.normal(0, settings.odometry_noise, len(speeds))
        for time_s, speed_m_s in zip(times_s, speeds.tolist(), strict=True):
            yield Odometry(*self._stamp_and_ready_ns(time_s), speed_m_s, settings.odometry_noise**2)

    def _fixes(self, times_s: Floats) -> Iterator[GnssFix]:
        settings = self._settings
        offsets_m = self._gnss_rng.normal(0, settings.gnss_noise, (len(times_s), 3))
        if settings.gnss_spoof:
            start_s, pull_s, *false_offset_m = settings.gnss_spoof
            offsets_m[:, :2] += np.outer(np.clip((times_s - start_s) / max(pull_s, 1e-9), 0, 1), false_offset_m)
        positions = displaced(self._vehicle.position(times_s), offsets_m)
        start_s, length_s = settings.gnss_outage or (0, 0)
        for time_s, position in zip(times_s, positions, strict=True):
            if not 0 <= time_s - start_s < length_s:
                yield GnssFix(*self._stamp_and_ready_ns(time_s), position, settings.gnss_noise**2)

    def _stamp_and_ready_ns(self, time_s: float) -> tuple[int, int]:
        ready_ns, faults = self._start_ns + round(time_s * 1e9), parse_faults(self._settings.faults)
        error_ns = clock_error_ns(faults, HOST_CLOCK, time_s, self._start_ns)
        return max(ready_ns + error_ns, 0), ready_ns
