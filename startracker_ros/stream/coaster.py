"""`~/imu` from the filter as the last frame left it, carried on by the samples since.

It works on a copy, so one thread may ask it for each sample while another spends a second on the next frame.
"""

from __future__ import annotations

import math
import threading
import time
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
_OVERLOAD_LAG_S, _OVERLOAD_HZ = 0.05, 250.0  # while the stream is this far behind, frames come first
_MOST_LOAD, _COST_MEMORY = 0.35, 0.01  # of a core, for building messages; beyond it the frames would fall behind
_RATE_SAMPLES = 50
_EARLY = 0.02  # of the interval: a sample whose stamp jitters this much early still counts as due


class Coaster:
    def __init__(self, processor: Processor) -> None:
        self._processor, self._lock = processor, threading.Lock()
        self._predictor: OutputPredictor | None = None
        self._recent: deque[ImuReading] = deque(maxlen=_MOST_AHEAD)
        self.most_hz = 0.0  # 0 gives a message for each sample
        self.lag_s = 0.0  # from a sample's arrival until the stream took it
        self.thinned = 0  # messages that were left out for overload
        self._sent_ns, self._cost_s = 0, 0.0  # the processor time that a message takes to build

    def follow(self) -> None:
        """Copy the filter. Only the thread that solves frames may call this."""
        predictor, newest_ns = self._processor.predictor(), self._processor.gyro_status().newest_ns or 0
        with self._lock:
            self._predictor = predictor.detached() if predictor else None
            unseen = takewhile(lambda one: one.stamp_ns > newest_ns, reversed(self._recent))
            for reading in reversed(list(unseen)):
                self._add(reading)

    def message(self, build: Callable[..., Any] | None, reading: ImuReading) -> Any:
        """Take a sample. None unless it is the newest and due, the filter has an attitude, and there is a `build`."""
        with self._lock:
            self._recent.append(reading)
            if not (self._add(reading) and build and self._is_due(reading.stamp_ns)):
                return None
            start_s = time.thread_time()
            message = imu_message(build, self._processor, reading, self._predictor)
            self._cost_s += _COST_MEMORY * (time.thread_time() - start_s - self._cost_s)
            return message

    def _is_due(self, stamp_ns: int) -> bool:
        rate_hz = (1 - _EARLY) * 1e9 / max(abs(stamp_ns - self._sent_ns), 1)
        if self.most_hz and rate_hz > self.most_hz:
            return False
        if rate_hz > _OVERLOAD_HZ and self._is_overloaded():
            self.thinned += 1
            return False
        self._sent_ns = stamp_ns
        return True

    def _is_overloaded(self) -> bool:
        count = min(len(self._recent), _RATE_SAMPLES)
        samples_hz = (count - 1) * 1e9 / max(abs(self._recent[-1].stamp_ns - self._recent[-count].stamp_ns), 1)
        return self.lag_s > _OVERLOAD_LAG_S or min(self.most_hz or math.inf, samples_hz) * self._cost_s > _MOST_LOAD

    def _add(self, reading: ImuReading) -> bool:
        """A leap may be a stray stamp, which is for the stream to judge."""
        rate = reading.rate_rad_s
        return bool(self._predictor and rate is not None and self._predictor.add(reading.stamp_ns, rate, LEAP_NS))
