"""A frame with the fields of an Image message, so that it reaches the tracker as a bag's would."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from ...support.errors import InputError
from .clip import Frame

_ENCODINGS = {"uint8": "mono8", "uint16": "mono16", "float32": "32FC1"}


class ImageMessage:
    """Its pixels are read when it is made. If they cannot be, that is raised as they are used, so it keeps its row."""

    is_bigendian = False

    def __init__(self, stamp_ns: int, frame: Frame) -> None:
        stamp = SimpleNamespace(sec=stamp_ns // 10**9, nanosec=stamp_ns % 10**9)
        self.header = SimpleNamespace(stamp=stamp, frame_id="camera_optical_frame")
        self._fault: InputError | None = None
        try:
            pixels = np.ascontiguousarray(frame.load())
        except InputError as error:
            self._fault = error
            return
        (self.height, self.width), self.step, self.data = pixels.shape, pixels[0].nbytes, pixels.reshape(-1).view("u1")
        # Every mosaic is made grey by the same filter, so its pattern does not matter.
        self._encoding = f"bayer_rggb{8 * pixels.itemsize}" if frame.mosaic else _ENCODINGS[pixels.dtype.name]

    @property
    def encoding(self) -> str:
        if self._fault:
            raise self._fault
        return self._encoding
