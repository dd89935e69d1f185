"""Which camera took a frame: the calibration file's, else CameraInfo's, else one of the stated field of view."""

from __future__ import annotations

from collections import deque
from functools import lru_cache
from typing import Any

from ..camera.info import Calibration
from ..camera.model import Camera
from ..files.calibrations import read_calibration
from ..messages.read import stamp_ns
from .settings import StreamSettings

Size = tuple[int, int]
_fitted = lru_cache(maxsize=32)(Calibration.camera)


class Cameras:
    def __init__(self, file: str) -> None:
        self.image_topic = ""
        self._file = read_calibration(file) if file else None
        self._heard: deque[tuple[int, Calibration]] = deque(maxlen=8)  # each with the stamp that it began at

    def add(self, info: Any) -> None:
        calibration = Calibration.of_message(info)
        if not self._heard or calibration != self._heard[-1][1]:
            self._heard.append((stamp_ns(info), calibration))

    def restart_clock(self) -> None:
        self._heard = deque([(0, self._heard[-1][1])] if self._heard else [], maxlen=self._heard.maxlen)

    def stated(self, at_ns: int, size: Size) -> Calibration | None:
        """Among the calibrations of this size, the latest that is not newer than the frame."""
        fitting = [entry for entry in self._heard if not entry[1].raw or _fitted(entry[1], size)]
        earlier = [entry for entry in fitting if entry[0] <= at_ns] or fitting
        return self._file or (earlier[-1][1] if earlier else None)

    def camera(self, at_ns: int, size: Size, settings: StreamSettings) -> Camera | None:
        """None leaves it to the stars."""
        rectified = settings.image_is == "rectified" or (
            settings.image_is == "auto" and "image_rect" in self.image_topic
        )
        calibration = self.stated(at_ns, size)
        if calibration and (camera := _fitted(calibration, size, rectified)):
            return camera
        if settings.fov:
            return Camera.from_fov(settings.fov, *size)
        calibration = calibration or (self._heard[-1][1] if self._heard else None)
        return calibration.scaled(size, rectified) if calibration else None
