"""`~/imu` from the filter as the last frame left it, carried on by the samples since.

It works on a copy, so one thread may ask it for each sample while another spends a second on the next frame.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import Any

from ..estimation.navigator import Navigator
from ..formats.messages.read import ImuReading
from .outputs import imu_message
from .processor import Processor

_MOST_AHEAD = 16_000  # samples that the stream may be behind
_LEAP_NS = 10**9  # a longer step may be a stray stamp, which is for the stream to judge


class Coaster:
    def __init__(self, processor: Processor) -> None:
        self._processor, self._lock = processor, threading.Lock()
        self._navigator: Navigator | None = None
        self._recent: deque[ImuReading] = deque(maxlen=_MOST_AHEAD)

    def follow(self) -> None:
        """Copy the filter. Only the thread that solves frames may call this."""
        aiding = self._processor.engine.aiding
        with self._lock:
            self._navigator = aiding.navigator.detached(self._navigator) if aiding.present else None
            if self._navigator is None:
                return
            newest_ns = aiding.gyro.newest_ns
            unseen = takewhile(lambda one: one.stamp_ns > newest_ns, reversed(self._recent))
            for reading in reversed(list(unseen)):
                self._add(reading)

    def message(self, build: Callable[..., Any] | None, reading: ImuReading) -> Any:
        """Take a sample. None unless it is the newest, the filter has an attitude, and there is a `build`."""
        with self._lock:
            self._recent.append(reading)
            wanted = self._add(reading) and build
            return imu_message(wanted, self._processor, reading, self._navigator) if wanted else None

    def _add(self, reading: ImuReading) -> bool:
        if self._navigator is None or reading.rate_rad_s is None:
            return False
        gyro = self._navigator.estimator.gyro
        return 0 < reading.stamp_ns - gyro.newest_ns <= _LEAP_NS and gyro.add(reading.stamp_ns, reading.rate_rad_s)
