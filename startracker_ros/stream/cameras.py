"""Which camera took a frame: the saved lens, else the calibration file's, else CameraInfo's, else `fov`'s."""

from __future__ import annotations

import logging
from collections import deque
from functools import lru_cache
from typing import Any

from ..camera.info import Calibration
from ..camera.model import Camera
from ..formats.files.calibrations import CameraEntry, choose_camera, read_cameras
from ..formats.messages.read import stamp_ns
from ..support.errors import log
from .settings import StreamSettings

Size = tuple[int, int]
_camera_for_size = lru_cache(maxsize=32)(Calibration.camera)


def names_rectified(image_topic: str) -> bool:
    return "image_rect" in image_topic


def time_offset_s(settings: StreamSettings, filed: CameraEntry | None) -> float:
    """The user's, even if it is 0, or else the calibration file's."""
    return filed.time_offset_s if filed and "time_offset" not in settings.stated() else settings.time_offset


class Cameras:
    def __init__(self, file: str) -> None:
        self._image_topic, self._path = "", file
        self._entries = read_cameras(file) if file else []
        self.filed: CameraEntry | None = self._entries[0] if file else None
        self._received: deque[tuple[int, Calibration]] = deque(maxlen=8)  # each with the stamp that it began at
        self._logged: deque[str] = deque(maxlen=32)

    def take_images_from(self, topic: str) -> None:
        """The topic's name says whether the images are rectified, and which of a file's cameras took them."""
        self._image_topic = topic
        if self._entries:
            self.filed = choose_camera(self._entries, self._path, topic)

    def add(self, info: Any) -> None:
        calibration = Calibration.of_message(info)
        if not self._received or calibration != self._received[-1][1]:
            self._received.append((stamp_ns(info), calibration))

    def restart_clock(self) -> None:
        self._received = deque([(0, self._received[-1][1])] if self._received else [], maxlen=self._received.maxlen)

    def stated(self, at_ns: int, size: Size) -> Calibration | None:
        """Among the calibrations of this size, the latest that is not newer than the frame."""
        if self.filed:
            return self.filed.calibration
        fitting = [entry for entry in self._received if not entry[1].raw or _camera_for_size(entry[1], size)]
        earlier = [entry for entry in fitting if entry[0] <= at_ns] or fitting
        return earlier[-1][1] if earlier else None

    def camera(self, at_ns: int, size: Size, settings: StreamSettings) -> Camera | None:
        """The camera of a frame, or None if the lens must be found from the stars."""
        if self.filed and self.filed.time_offset_s and not time_offset_s(settings, self.filed):
            # A node's dump states every parameter, so the user may not have meant this one.
            self._log_once(logging.INFO, f"time_offset 0 overrules the shift in {self._path}; leave it out to use that")
        if saved := settings.saved_lens:
            if size == (saved.width, saved.height):
                return saved
            self._warn_of_size("`lens`", (saved.width, saved.height), size, "it is not used")
        rectified = settings.image_is == "rectified" or (
            settings.image_is == "auto" and names_rectified(self._image_topic)
        )
        calibration = self.stated(at_ns, size)
        if calibration and (camera := _camera_for_size(calibration, size, rectified)):
            return camera
        calibration = calibration or (self._received[-1][1] if self._received else None)
        scaled = calibration.scaled(size, rectified) if calibration and not settings.fov else None
        if calibration and calibration.raw:
            outcome = "they are taken to show the same field" if scaled else "it is not used"
            self._warn_of_size(self._path or "CameraInfo", calibration.size, size, outcome)
        return Camera.from_fov(settings.fov, *size) if settings.fov else scaled

    def _warn_of_size(self, what: str, own: Size, size: Size, outcome: str) -> None:
        sizes = f"{own[0]}x{own[1]} and the images are {size[0]}x{size[1]}"
        self._log_once(logging.WARNING, f"{what} is for {sizes}, so {outcome}; give their own")

    def _log_once(self, level: int, text: str) -> None:
        if text not in self._logged:
            self._logged.append(text)
            log.log(level, "%s", text)
