"""A clip and its IMU log on one clock, as the messages that a bag of them would hold."""

from __future__ import annotations

import contextlib
import heapq
import math
from collections import Counter
from collections.abc import Collection, Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...estimation.settings import InertialSettings
from ...support.clock import YEAR_2000_NS
from ...support.errors import InputError, log
from ..messages.read import ImuReading
from .clip import Clip, Frame
from .imu_log import ImuLog
from .messages import ImageMessage

_IMAGE, _IMU = ("image", "sensor_msgs/msg/Image"), ("imu", "sensor_msgs/msg/Imu")
_LATENCY_NS = 150_000_000  # the middle of those that the tracker searches, so it looks as far either way
_LONGEST_WAIT_NS = 2 * 10**9  # for the end of an exposure of unknown length
_MARGIN_NS = 3 * 10**9  # of the log that is played before and after the clip
Record = tuple[str, str, int, Any]


@dataclass(frozen=True)
class Timing:
    """What the user states."""

    frame_rate_hz: float | None = None
    date_ns: int | None = None  # of the first frame
    imu_lead_s: float | None = None  # from the log's first sample to the first frame


class Footage:
    def __init__(self, clip: Clip, imu: ImuLog | None, timing: Timing, settings: InertialSettings) -> None:
        self.clip, self.imu, self.timing, self._settings = clip, imu, timing, settings
        self.offset_ns = round(settings.time_offset * 1e9)  # the tracker adds it to the frames' stamps
        self.path, self.files = clip.path, [*clip.files, *([imu.path] if imu else [])]
        self.counts = Counter({_IMAGE: clip.count} | ({_IMU: imu.count} if imu else {}))
        if timing.frame_rate_hz:
            self.length_ns = round((clip.count - 1) * 1e9 / timing.frame_rate_hz)
        elif clip.span_ns:
            self.length_ns = clip.span_ns[1] - clip.span_ns[0]
        else:
            raise InputError(f"{clip.path}: {clip.untimed}; give --frame-rate")
        # An interlaced frame is stamped by its first field, and its stars lie midway between the two.
        self._to_middle_ns = self.length_ns // max(clip.count - 1, 1) // 4 if clip.interlaced else 0
        self._own_start_ns = clip.span_ns[0] if clip.span_ns else 0
        self.placed = timing.imu_lead_s is not None  # whether more than a guess says where in its log the clip lies
        self.log_start_ns = self._guess_log_start(imu) if imu else 0  # the first frame's time on the log's clock
        self._untimed = 0

    @property
    def damaged(self) -> bool:
        return self.clip.damaged

    @property
    def start_ns(self) -> int:
        """The first frame's stamp: its date, if anything gives that."""
        if (date_ns := self._date_ns) is not None:
            return date_ns
        if self.imu and self.imu.zero_date_ns is not None:
            return self.imu.zero_date_ns + self.log_start_ns
        return max(self._own_start_ns, 0)

    @property
    def assumed(self) -> str:
        """What is assumed of the first frame's date, and the remedy; or an empty text."""
        assumed = ""
        if self.timing.date_ns is None and self.clip.date_ns is not None:
            assumed = self.clip.assumed
        elif self.timing.date_ns is None and self.imu and self.imu.zero_date_ns is not None:
            assumed = self.imu.assumed or ("" if self.placed else "the clip is taken to start with its log")
        return assumed and f"{assumed}; give --time"

    def description(self) -> list[str]:
        """A line on the frames' times, and one on the log."""
        source = "--frame-rate" if self.timing.frame_rate_hz else self.clip.times_from
        line = f"times: from {source}, {self.clip.count} frames in {self.length_ns / 1e9:.6g} s"
        if self.clip.interlaced:
            line += ", each moved to midway between its two fields"
        if self.start_ns >= YEAR_2000_NS:
            origin = "--time" if self.timing.date_ns else "the clip" if self.clip.date_ns else "the log"
            line += f"; {origin} dates the first at {np.datetime64(self.start_ns // 10**6, 'ms')}Z"
        return [line, self.imu.description()] if self.imu else [line]

    @property
    def _date_ns(self) -> int | None:
        return self.clip.date_ns if self.timing.date_ns is None else self.timing.date_ns

    def frames(self) -> Generator[tuple[int, Frame], None, None]:
        """Each with its time since the first."""
        rate_hz = self.timing.frame_rate_hz
        for number, frame in enumerate(self.clip.frames()):
            if rate_hz:
                yield round(number * 1e9 / rate_hz) + self._to_middle_ns, frame
            elif frame.time_ns is not None:
                yield frame.time_ns - self._own_start_ns + self._to_middle_ns, frame
            elif number >= self._untimed:  # said once, however often the clip is read
                self._untimed = number + 1
                log.warning("%s: left out frame %d, which is unreadable or has no time", self.path, number)

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """In the order in which a live camera and IMU would send them."""
        last_ns = [math.inf]  # the last image's arrival, once that is known
        with contextlib.closing(self._images(last_ns)) as images, contextlib.closing(self._samples()) as samples:
            for record in heapq.merge(images, samples if _IMU[0] in topics else (), key=lambda record: record[2]):
                if record[2] > last_ns[0] + _MARGIN_NS:
                    break
                yield record

    def message(self, kind: str, data: Any) -> Any:
        return ImageMessage(*data) if kind == _IMAGE[1] else data

    def _guess_log_start(self, imu: ImuLog) -> int:
        """As stated; else on one clock with the log if they then overlap; else both start together."""
        (first_ns, last_ns), lead_s, offset_ns = imu.span_ns, self.timing.imu_lead_s, self.offset_ns

        def overlaps(start_ns: int) -> bool:
            return start_ns + offset_ns <= last_ns and start_ns + offset_ns + self.length_ns >= first_ns

        if lead_s is None:
            starts_ns = [*filter(None, [self._date_ns, self.clip.date_ns]), self._own_start_ns]
            if (start_ns := next(filter(overlaps, starts_ns), None)) is not None:
                self.placed = True
                return start_ns
            if self._date_ns and min(first_ns, self._date_ns) >= YEAR_2000_NS:
                log.warning("by their dates, %s and %s do not overlap; check both clocks", self.path, imu.path)
            return first_ns
        if not overlaps(start_ns := first_ns + round(lead_s * 1e9)):
            raise InputError(
                f"--imu-lead {lead_s:g} leaves no sample within the clip: "
                f"the log lasts {(last_ns - first_ns) / 1e9:.1f} s and the clip {self.length_ns / 1e9:.1f} s; "
                "give the seconds from its first sample to the first frame"
            )
        return start_ns

    def _images(self, last_ns: list[float]) -> Generator[Record, None, None]:
        settings, start_ns, before_ns, arrival_ns = self._settings, self.start_ns, None, -(2**63)
        exposure_ns = round((settings.exposure_time + abs(settings.readout_time)) * 1e9)
        for since_ns, frame in self.frames():
            period_ns = self.length_ns // max(self.clip.count - 1, 1) if before_ns is None else since_ns - before_ns
            wait_ns = _LATENCY_NS + (exposure_ns if settings.exposure_time else min(period_ns // 2, _LONGEST_WAIT_NS))
            before_ns, arrival_ns = since_ns, max(arrival_ns, start_ns + since_ns + wait_ns)
            yield *_IMAGE, arrival_ns, (start_ns + since_ns, frame)
        last_ns[0] = arrival_ns

    def _samples(self) -> Generator[Record, None, None]:
        assert self.imu
        start_ns, offset_ns = self.start_ns, self.offset_ns
        earliest_ns = start_ns + offset_ns - _MARGIN_NS - round(self._settings.exposure_time * 1e9)
        for stamps_ns, rates, accelerations in self.imu.samples():
            stamps_ns = stamps_ns - self.log_start_ns + start_ns
            for at in np.flatnonzero(stamps_ns >= earliest_ns):
                stamp_ns, acceleration = int(stamps_ns[at]), None
                if accelerations is not None and np.isfinite(accelerations[at]).all():
                    acceleration = tuple(accelerations[at].tolist())
                reading = ImuReading(stamp_ns, "imu", tuple(rates[at].tolist()), 0.0, acceleration)
                yield *_IMU, stamp_ns - offset_ns, reading
