"""What a failing IMU or its driver does to the samples."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..support.arrays import Floats
from .events import ImuSample
from .faults import HOST_CLOCK, Fault, clock_error_ns, parse_faults
from .settings import SimSettings

_MOST_BETWEEN_SPIKES = 48  # samples
_BURST_STEP_NS = 20_000  # between the stamps of samples that arrive together


class ImuFaults:
    def __init__(self, settings: SimSettings, start_ns: int) -> None:
        self._faults, self._start_ns = parse_faults(settings.faults), start_ns
        self._clocks = ("imu_clock_step", *(() if settings.imu_uptime else HOST_CLOCK))
        self._rng = np.random.default_rng([settings.seed, 10])
        self._previous: Floats | None = None
        self._until_spike = 0
        self._held: list[ImuSample] = []
        self._held_until_s, self._restamped = 0.0, False

    def measured_at_s(self, times_s: Floats) -> Floats:
        for fault in self._faults:
            if fault.kind == "imu_lagging":
                times_s = times_s - fault.size * np.array([fault.is_on(time_s) for time_s in times_s])
        return times_s

    def apply(self, sample: ImuSample, time_s: float) -> list[ImuSample]:
        """The samples that leave the driver when the sensor has this one. Call it for each in turn."""
        if not self._faults:
            return [sample]
        force = sample.acceleration_m_s2
        values = np.array([sample.rate_rad_s, np.zeros(3) if force is None else force])
        on = [fault for fault in self._faults if fault.is_on(time_s)]
        for fault in self._faults:
            if fault.kind == "gyro_warming":  # the bias stays where it has drifted to
                values[0] += np.radians(fault.along_axis) / 3600 * fault.time_on_s(time_s)
        for fault in on:
            self._corrupt(values, fault)
        self._previous = values
        if any(fault.kind == "imu_lost" and self._rng.random() < fault.size for fault in on):
            return []
        stamp_ns = max(sample.stamp_ns + clock_error_ns(self._faults, self._clocks, time_s, self._start_ns), 0)
        force = None if force is None else values[1]
        corrupted = replace(sample, stamp_ns=stamp_ns, rate_rad_s=values[0], acceleration_m_s2=force)
        return self._released(corrupted, time_s, on)

    def _corrupt(self, values: Floats, fault: Fault) -> None:
        """`values` has the rates and the specific force as its rows."""
        rates, size_rad = values[0], math.radians(fault.size)
        previous = values if self._previous is None else self._previous
        match fault.kind:
            case "imu_frozen":
                values[:] = previous
            case "imu_zeros":
                values[:] = 0
            case "imu_nan":
                values[:] = math.nan
            case "imu_axes_swapped":
                values[:] = np.roll(values, 1, axis=1)
            case "imu_knocked":
                values[:] = Rotation.from_rotvec(np.radians(fault.along_axis)).apply(values)
            case "gyro_axis_dead":
                rates[fault.axis] = 0
            case "gyro_axis_frozen":
                rates[fault.axis] = previous[0, fault.axis]
            case "gyro_clipped":
                rates[:] = np.clip(rates, -size_rad, size_rad)
            case "gyro_wrapped":
                rates[:] = (rates + size_rad) % (2 * size_rad) - size_rad
            case "gyro_scaled":
                rates *= fault.size
            case "gyro_bias":
                rates[fault.axis] += size_rad
            case "gyro_spikes" if self._until_spike:
                self._until_spike -= 1
            case "gyro_spikes":
                rates[fault.axis] += size_rad
                self._until_spike = int(self._rng.integers(_MOST_BETWEEN_SPIKES, endpoint=True))
            case "gyro_noisy":
                rates += self._rng.normal(0, size_rad, 3)
            case "accelerometer_bias":
                values[1] += fault.along_axis

    def _released(self, sample: ImuSample, time_s: float, on: list[Fault]) -> list[ImuSample]:
        for fault in on if not self._held else ():
            if fault.kind in ("imu_late", "imu_bursts"):
                self._held_until_s, self._restamped = time_s + fault.size, fault.kind == "imu_bursts"
        self._held.append(sample)
        if time_s < self._held_until_s:
            return []
        batch, self._held = self._held, []
        if self._restamped:
            stamps_ns = (max(sample.stamp_ns - _BURST_STEP_NS * later, 0) for later in reversed(range(len(batch))))
            batch = [replace(one, stamp_ns=stamp_ns) for one, stamp_ns in zip(batch, stamps_ns, strict=True)]
        return [replace(one, ready_ns=sample.ready_ns) for one in batch]
