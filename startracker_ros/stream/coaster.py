"""`~/imu` from the filter as the last frame left it, carried on by the samples since.

It works on a copy, so one thread may ask it for each sample while another spends a second on the next frame.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import Any

from ..estimation.output import OutputPredictor
from ..formats.messages.read import ImuReading
from .order import LEAP_NS
from .outputs import imu_message
from .processor import Processor

_MOST_AHEAD = 16_000  # samples that the stream may be behind


class Coaster:
    def __init__(self, processor: Processor) -> None:
        self._processor, self._lock = processor, threading.Lock()
        self._predictor: OutputPredictor | None = None
        self._recent: deque[ImuReading] = deque(maxlen=_MOST_AHEAD)

    def follow(self) -> None:
        """Copy the filter. Only the thread that solves frames may call this."""
        predictor, newest_ns = self._processor.predictor(), self._processor.gyro_status().newest_ns or 0
        with self._lock:
            self._predictor = predictor.detached() if predictor else None
            unseen = takewhile(lambda one: one.stamp_ns > newest_ns, reversed(self._recent))
            for reading in reversed(list(unseen)):
                self._add(reading)

    def message(self, build: Callable[..., Any] | None, reading: ImuReading) -> Any:
        """Take a sample. None unless it is the newest, the filter has an attitude, and there is a `build`."""
        with self._lock:
            self._recent.append(reading)
            wanted = self._add(reading) and build
            return imu_message(wanted, self._processor, reading, self._predictor) if wanted else None

    def _add(self, reading: ImuReading) -> bool:
        """A leap may be a stray stamp, which is for the stream to judge."""
        rate = reading.rate_rad_s
        return bool(self._predictor and rate is not None and self._predictor.add(reading.stamp_ns, rate, LEAP_NS))
