"""The simulated IMU."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.transform import Rotation

from ..support.arrays import Floats
from .motion import Motion
from .settings import SimSettings

_HALF_STEP_S = 2e-5


class Imu:
    def __init__(self, settings: SimSettings, motion: Motion, rng: np.random.Generator) -> None:
        self._settings, self._motion = settings, motion
        self._camera_to_imu = Rotation.from_quat(settings.imu_mounting or (0, 0, 0, 1)).inv()
        self.gyro_bias_rad_s = rng.normal(0, math.radians(settings.gyro_drift) / 3600, 3)
        self.accelerometer_bias_m_s2 = rng.normal(0, settings.accelerometer_offset, 3)
        misalignment_rad = math.radians(settings.accelerometer_misalignment)
        sigmas = np.where(np.eye(3), settings.accelerometer_scale_error, misalignment_rad)
        self.accelerometer_gain = np.random.default_rng([settings.seed, 6]).normal(np.eye(3), sigmas)
        self.gyro_sigma_rad_s = math.radians(settings.gyro_walk) / 60 * math.sqrt(settings.imu_rate)
        self._rng = rng

    def _rates(self, times_s: Floats) -> Floats:
        """In the camera's axes, behind the low-pass filter if there is one."""
        ago_s, shares = np.array([-_HALF_STEP_S, _HALF_STEP_S]), np.ones(1)
        if cutoff_hz := self._settings.gyro_cutoff:
            # The rates of the recent past, weighted by the rise of a Butterworth filter's response to a step.
            phases = np.linspace(0, 9, 73)
            ago_s = phases * math.sqrt(2) / (2 * math.pi * cutoff_hz)
            shares = -np.diff(np.exp(-phases) * (np.cos(phases) + np.sin(phases)))
        later = self._motion.camera_to_icrs((times_s[:, None] - ago_s[:-1]).ravel())
        earlier = self._motion.camera_to_icrs((times_s[:, None] - ago_s[1:]).ravel())
        turns = (earlier.inv() * later).as_rotvec().reshape(len(times_s), -1, 3)
        return np.asarray(np.einsum("j,ijk->ik", shares / shares.sum() / np.diff(ago_s), turns))

    def sample(self, times_s: Floats) -> tuple[Floats, Floats | None]:
        """Inertial rates, and the specific force if the camera is on the Earth or falls freely."""
        motion, settings = self._motion, self._settings
        noise = self._rng.standard_normal((len(times_s), 6))  # row by row, so that batching changes nothing
        rates = self._camera_to_imu.apply(self._rates(times_s)) + self.gyro_bias_rad_s
        rates = (rates + self.gyro_sigma_rad_s * noise[:, :3]) * settings.gyro_gain
        if step := math.radians(settings.gyro_step):
            rates = np.round(rates / step) * step
        if not (motion.site or settings.free_fall):
            return rates, None
        force = np.zeros(3) if settings.free_fall else motion.specific_force_m_s2(times_s, settings.imu_position)
        in_imu_axes = (self._camera_to_imu * motion.camera_to_world(times_s).inv()).apply(force)
        measured = in_imu_axes @ self.accelerometer_gain.T + self.accelerometer_bias_m_s2
        return rates, measured + settings.accelerometer_noise * noise[:, 3:]
