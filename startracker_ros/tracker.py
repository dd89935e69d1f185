"""The star tracker, as the library offers it."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .camera.model import Camera
from .formats.files.catalogs import load_catalog
from .solution import Solution
from .support.arrays import Pixels
from .tracking.engine import Engine
from .tracking.settings import Settings
from .tracking.solver import Resources


class StarTracker:
    """Attitude from star images. With no camera it finds the field of view itself. One thread at a time may use it."""

    def __init__(self, camera: Camera | None = None, settings: Settings | None = None) -> None:
        settings = settings or Settings()
        self._engine = Engine(camera, settings, read_resources(settings))
        self._engine.solver.prepare()

    def solve(self, image: ArrayLike, stamp_ns: int | None = None) -> Solution:
        """Solve one image with no prior, and keep no state. Without a stamp, aberration (20") is left out."""
        return self._engine.solver.solve(image, stamp_ns)

    def solve_stars(
        self,
        xy: ArrayLike,
        *,
        flux: ArrayLike | None = None,
        magnitudes: ArrayLike | None = None,
        size: tuple[int, int] | None = None,
        stamp_ns: int | None = None,
    ) -> Solution:
        """The same for a list of star positions. `size` is (width, height), and needed only without a camera."""
        return self._engine.solver.solve_stars(xy, flux, magnitudes, size, stamp_ns)

    def add_gyro(self, stamp_ns: int, rate_rad_s: ArrayLike, variance_rad2_s2: float = 0.0) -> None:
        """Store a gyro sample, in the IMU's axes. `track` wants them to reach 20 ms past the end of the exposure."""
        self._engine.estimator.add_gyro(int(stamp_ns), rate_rad_s, variance_rad2_s2)

    def track(self, image: ArrayLike, stamp_ns: int) -> Solution:
        """Solve the next frame of a sequence, helped by the frames and the gyro samples so far."""
        return self._engine.track(image, int(stamp_ns))

    def reset(self) -> None:
        """Forget the attitude, the gyro's samples and its bias. The lens and the hot pixels stay learned."""
        self._engine.reset()


def read_resources(settings: Settings) -> Resources:
    return Resources(load_catalog(settings.catalog), _picture(settings.dark_frame), _picture(settings.mask))


def _picture(file: str) -> Pixels | None:
    if not file:
        return None
    from .formats.pictures.images import read_image  # Pillow is slow to import

    return read_image(file).pixels
