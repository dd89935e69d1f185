"""The matrix from a gyro's samples to rates about the camera's axes, and its parts as the settings name them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels.geometry import matrix_of_quaternion, quaternion_of_matrix
from ..support.arrays import Floats
from .settings import InertialSettings
from .state import EYE

_PAIRS = np.triu_indices(3, 1)


@dataclass(frozen=True)
class Mounting:
    rotation: Floats
    scale: Floats
    skew_rad: Floats

    @classmethod
    def stated(cls, settings: InertialSettings) -> Mounting:
        rotation = matrix_of_quaternion(settings.imu_to_camera or (0, 0, 0, 1))
        return cls(rotation, np.array(settings.gyro_scale), np.array(settings.gyro_skew))

    @property
    def matrix(self) -> Floats:
        skew = np.zeros((3, 3))
        skew[_PAIRS] = self.skew_rad
        return np.asarray(self.rotation @ (EYE + skew + skew.T) * self.scale)

    def settings(self) -> dict[str, list[float]]:
        return {
            "imu_to_camera": np.round(quaternion_of_matrix(self.rotation), 9).tolist(),
            "gyro_scale": [float(f"{scale:.6g}") for scale in self.scale],
            "gyro_skew": np.clip(self.skew_rad, -0.3, 0.3).round(6).tolist(),
        }

    def refitted(self, matrix: Floats) -> Mounting:
        """The parts of another matrix. The scales keep their signs, but for z's if the handedness differs."""
        scale = np.copysign(np.sqrt(np.square(matrix).sum(axis=0)) + 1e-300, self.scale)
        x, y, z = (matrix / scale).T
        scale[2] *= np.copysign(1, np.cross(x, y) @ z)
        rotation = matrix / scale
        for _ in range(6):  # Newton's iteration for the nearest rotation
            rotation = rotation @ (1.5 * EYE - 0.5 * rotation.T @ rotation)
        rest = rotation.T @ matrix
        return Mounting(rotation, rest.diagonal().copy(), (rest / scale)[_PAIRS])
