"""What the air does to starlight besides bending it: extinction, twinkling and drifting cloud."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import ndtri

from ..camera.model import Camera
from ..support.arrays import Floats, Pixels
from .imager_settings import ImagerSettings

_WAVES = 24
_CLOUD_SIZES_DEG = (4.0, 40.0)
_DEPTH_PER_SIGMA = 4.0  # the edges of a cloud are thin, and its core hides every star
_GLOW_CELL_PX = 8


def air_mass(up: Floats) -> Floats:
    """Kasten and Young's formula, from the sine of the apparent altitude."""
    up = np.clip(up, 0, 1)
    return np.asarray(1 / (up + 0.50572 * (np.degrees(np.arcsin(up)) + 6.07995) ** -1.6364))


class Weather:
    """Directions are in the world's axes, whose z is up."""

    def __init__(self, settings: ImagerSettings, rng: np.random.Generator) -> None:
        self._settings = settings
        sizes_rad = np.radians(np.geomspace(*_CLOUD_SIZES_DEG, _WAVES))
        across = rng.standard_normal((3, _WAVES))
        self._wave_vectors = across / np.linalg.norm(across, axis=0) * 2 * np.pi / sizes_rad
        self._amplitudes = np.sqrt(2 * sizes_rad / sizes_rad.sum())  # together they have unit variance
        self._phases, wind = rng.uniform(0, 2 * np.pi, _WAVES), rng.uniform(0, 2 * np.pi)
        self._drift_rad_s = math.radians(settings.cloud_drift) * np.array([math.cos(wind), math.sin(wind), 0])

    def optical_depth(self, directions: Floats, time_s: float) -> Floats:
        drifted = directions @ Rotation.from_rotvec(self._drift_rad_s * time_s).as_matrix()
        density = np.cos(drifted @ self._wave_vectors + self._phases) @ self._amplitudes
        return np.asarray(_DEPTH_PER_SIGMA * np.maximum(density + ndtri(self._settings.cloud), 0))

    def transmission(self, directions: Floats, time_s: float, rng: np.random.Generator) -> Floats:
        """The share of each star's light that arrives in one exposure."""
        settings, masses = self._settings, air_mass(directions[:, 2])
        shares = 10 ** (-0.4 * settings.extinction * masses)
        if settings.twinkle:
            # Scintillation is log-normal, keeps the mean, and saturates near the horizon.
            variances = np.log1p(np.minimum(settings.twinkle * masses**1.5, 1) ** 2)
            shares *= rng.lognormal(-variances / 2, np.sqrt(variances))
        return np.asarray(shares * np.exp(-self.optical_depth(directions, time_s)) if settings.cloud else shares)

    def glow_e_s(self, camera: Camera, camera_to_world: Floats, time_s: float) -> Pixels:
        """Moonlight or a town's light that the cloud scatters into each pixel."""
        import cv2

        x, y = ((np.arange(size // _GLOW_CELL_PX + 1) + 0.5) * _GLOW_CELL_PX for size in (camera.width, camera.height))
        rays = np.nan_to_num(camera.unproject(np.stack(np.meshgrid(x, y), axis=-1) - 0.5))
        coarse = -np.expm1(-self.optical_depth(rays @ camera_to_world.T, time_s)) * self._settings.cloud_glow
        fine = cv2.resize(coarse.astype(np.float32), None, fx=_GLOW_CELL_PX, fy=_GLOW_CELL_PX)
        return fine[: camera.height, : camera.width]
