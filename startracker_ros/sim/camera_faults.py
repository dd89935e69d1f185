"""What a failing camera, its mount or its driver does to the frames."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.transform import Rotation

from ..support.arrays import Floats, Pixels
from .faults import Fault, parse_faults
from .imager import Imager
from .motion import Motion, Mounted
from .settings import SimSettings


class LooseMount(Mounted):
    """A camera that is knocked, or pans, while the IMU and the other heads go on as they were."""

    def __init__(self, carrier: Motion, faults: list[Fault]) -> None:
        super().__init__(carrier, np.eye(3))
        self._faults = faults

    def camera_to_world(self, times_s: Floats) -> Rotation:
        rotation = super().camera_to_world(times_s)
        for fault in self._faults:
            pans = fault.kind == "camera_panning"
            amounts = fault.time_on_s(times_s) if pans else [fault.is_on(time_s) for time_s in times_s]
            rotation = rotation * Rotation.from_rotvec(np.outer(amounts, np.radians(fault.along_axis)))
        return rotation


class CameraFaults:
    """The faults of a frame are those that are on at the middle of its exposure."""

    def __init__(self, settings: SimSettings, motion: Motion) -> None:
        self.faults, self._white = parse_faults(settings.faults), 2**settings.bits - 1
        loose = [fault for fault in self.faults if fault.kind in ("camera_knocked", "camera_panning")]
        self.motion = LooseMount(motion, loose) if loose else motion
        self._rng = np.random.default_rng([settings.seed, 11])
        self._previous: Pixels | None = None

    def sizes(self, kind: str, time_s: float) -> list[float]:
        return [fault.size for fault in self.faults if fault.kind == kind and fault.is_on(time_s)]

    def copies(self, time_s: float) -> int:
        """How many times the frame is sent. None comes while a queue of stale frames fills."""
        filling = any(
            fault.kind == "image_stale" and fault.is_on(time_s) and not fault.is_on(time_s - fault.size)
            for fault in self.faults
        )
        lost = any(self._rng.random() < share for share in self.sizes("image_lost", time_s))
        return 0 if filling or lost else 1 + len(self.sizes("image_doubled", time_s))

    def imager(self, healthy: Imager, time_s: float) -> Imager:
        zoom, blur_px = math.prod(self.sizes("lens_zoomed", time_s)), math.hypot(*self.sizes("lens_defocused", time_s))
        transmission = math.prod(1 - share for share in self.sizes("lens_covered", time_s))
        return healthy if (zoom, blur_px, transmission) == (1, 0, 1) else healthy.with_lens(zoom, blur_px, transmission)

    def apply(self, image: Pixels, time_s: float) -> Pixels:
        """The image as the driver sends it. Call it for each frame in turn."""
        for fault in self.faults:
            if fault.is_on(time_s):
                image = self._corrupted(image, image if self._previous is None else self._previous, fault)
        self._previous = image
        return image

    def _corrupted(self, image: Pixels, previous: Pixels, fault: Fault) -> Pixels:
        intact_rows = round((1 - fault.size) * len(image))
        match fault.kind:
            case "image_frozen":
                return previous
            case "image_torn":
                return np.vstack([image[:intact_rows], previous[intact_rows:]])
            case "image_truncated":
                return np.vstack([image[:intact_rows], np.zeros_like(image[intact_rows:])])
            case "image_ghosts":
                return np.asarray(np.rint((1 - fault.size) * image + fault.size * previous), image.dtype)
            case "image_wrapped":
                return np.roll(image, round(fault.size * image.shape[1]))
            case "image_mirrored":
                return image[:, ::-1].copy()
            case "image_garbage":
                return self._rng.integers(0, self._white, image.shape, endpoint=True).astype(image.dtype)
        return image
