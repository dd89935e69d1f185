"""Messages in the order that they arrive, to frames in the order that they can be solved.

`now_s` is any steady clock of arrival: the wall's in a node, the recorder's in a bag.
"""

from __future__ import annotations

import logging
import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..arrays import Pixels
from ..files.access import one_line
from ..messages.read import ImuReading, pixels_of, stamp_ns
from ..solution import Solution
from .cameras import Cameras
from .processor import FrameResult, Processor
from .settings import StreamSettings

_INFO_WAIT_S = 0.5
_MOST_WAITING = 32
_MOST_LAG_MS = 80.0
_JUMP_NS = 10**9  # an IMU sample this much older than the newest is from a restarted clock
_LOG_EVERY_S = 5.0
log = logging.getLogger("startracker_ros")


@dataclass
class _Waiting:
    stamp_ns: int
    frame: str
    pixels: Pixels | None
    arrived_s: float
    fault: str = ""


class Stream:
    def __init__(self, settings: StreamSettings, *, keep_every_frame: bool) -> None:
        self.processor = Processor(settings)
        self.counts: Counter[str] = Counter()
        self.heard_s = {"image": -math.inf, "camera_info": -math.inf, "imu": -math.inf}
        self.cameras = Cameras(settings.camera_info_file)
        self.expects_info = True
        self._keep_every_frame = keep_every_frame
        self._waiting: deque[_Waiting] = deque()
        self._done: list[FrameResult] = []
        self._image_ns: int | None = None
        self._latest_ms = 0.0
        self._early_samples = 0
        self._logged_s: dict[str, float] = {}
        self._sized: tuple[int, ...] = ()  # the size for which CameraInfo was last waited for

    @property
    def waiting(self) -> bool:
        return bool(self._waiting or self._done)

    def reset(self) -> None:
        self.processor.reset()
        self._image_ns, self._early_samples = None, 0
        self.cameras.restart_clock()
        self.counts["resets"] += 1

    def refuse(self, role: str, error: Exception, now_s: float) -> str:
        """Count a malformed message, and log it now and then."""
        self.counts["malformed"] += 1
        if now_s - self._logged_s.get(role, -math.inf) > _LOG_EVERY_S:
            self._logged_s[role] = now_s
            log.warning(
                "skipped a malformed %s message (%d so far): %s", role, self.counts["malformed"], one_line(error)
            )
        return f"malformed {role}: {one_line(error)}"

    def add(self, role: str, message: Any, now_s: float) -> None:
        """Any message but an IMU's: `image`, `camera_info`, `tf_static`, `site` or `velocity`."""
        self.heard_s[role] = now_s
        try:
            if role == "image":
                self._add_image(message, now_s)
            elif role == "camera_info":
                self.cameras.add(message)
            elif role == "tf_static":
                self.processor.mounts.add(message)
            elif role == "site":
                self.processor.add_site(message)
            else:
                self.processor.add_velocity(message)
        except Exception as error:  # no message may stop the stream
            self.refuse(role, error, now_s)

    def add_imu(self, reading: ImuReading, now_s: float) -> bool:
        """Returns whether it is the newest sample, for which a filtered attitude may be published."""
        self.heard_s["imu"] = now_s
        gyro = self.processor.engine.aiding.gyro
        if gyro.count and reading.stamp_ns < gyro.newest_ns - _JUMP_NS:
            self._early_samples += 1
            if self._early_samples < 3:  # one may be a straggler
                return False
            self._restart(now_s)
        self._early_samples = 0
        if reading.rate_rad_s and not math.isfinite(sum(reading.rate_rad_s)):
            self.refuse("imu", ValueError("a rate is not finite; check the driver"), now_s)
        return self.processor.add_imu(reading)

    def results(self, now_s: float, *, flush: bool = False) -> Iterator[FrameResult]:
        """Solve the frames that have what they were waiting for."""
        while self._done:
            yield self._done.pop(0)
        while self._waiting and (flush or self._ready(self._waiting[0], now_s)):
            waiting = self._waiting.popleft()
            # A batch of gyro samples frees several frames at once. They are all solved if that is quick.
            behind = int(_MOST_LAG_MS / max(self._latest_ms, 1.0))
            if not self._keep_every_frame and len(self._waiting) > behind and self._ready(self._waiting[behind], now_s):
                self.counts["dropped"] += 1
            else:
                result = self._solve(waiting, now_s)
                self._latest_ms = result.solution.time_ms
                yield result

    def _restart(self, now_s: float) -> None:
        self._done = list(self.results(now_s, flush=True))
        log.info("stamps jumped backwards, so the tracker starts afresh")
        self.reset()

    def _add_image(self, message: Any, now_s: float) -> None:
        waiting = _Waiting(stamp_ns(message), message.header.frame_id, None, now_s)
        try:
            waiting.pixels = pixels_of(message)
        except Exception as error:
            waiting.fault = self.refuse("image", error, now_s)
        else:
            if self._image_ns is not None and waiting.stamp_ns < self._image_ns:
                self._restart(now_s)
            self._image_ns = waiting.stamp_ns
        self._waiting.append(waiting)

    def _ready(self, waiting: _Waiting, now_s: float) -> bool:
        if waiting.pixels is None or len(self._waiting) > _MOST_WAITING:
            return True
        if waiting.pixels.shape != self._sized:
            lacks_info = self.expects_info and not self.cameras.stated(waiting.stamp_ns, _size(waiting.pixels))
            if lacks_info and now_s - waiting.arrived_s < _INFO_WAIT_S:
                return False
            self._sized = waiting.pixels.shape
        settings, aiding = self.processor.settings, self.processor.engine.aiding
        if not (aiding.gyro.count and settings.use_gyro) or now_s - self.heard_s["imu"] > settings.gyro_wait:
            return True
        missing_ns = aiding.needed_until_ns(waiting.stamp_ns) - aiding.gyro.newest_ns
        # Waiting is judged by the stamps, which holds at any speed of simulated time.
        late_ns = settings.gyro_wait * 1e9
        if -late_ns / 2 < missing_ns <= 0:
            return not aiding.has_holes(waiting.stamp_ns)
        return not 0 < missing_ns <= late_ns + 1e8 or self._waiting[-1].stamp_ns - waiting.stamp_ns > late_ns

    def _solve(self, waiting: _Waiting, now_s: float) -> FrameResult:
        self.counts["frames"] += 1
        if (pixels := waiting.pixels) is not None:
            try:
                camera = self.cameras.camera(waiting.stamp_ns, _size(pixels), self.processor.settings)
                result = self.processor.process(waiting.stamp_ns, waiting.frame, pixels, camera)
                self.counts["solved"] += result.solution.solved
                self.counts["aided"] += result.solution.aided
                return result
            except Exception as error:  # no frame may stop the stream
                waiting.fault = self.refuse("frame", error, now_s)
        return FrameResult(waiting.stamp_ns, waiting.frame, None, Solution("lost", waiting.fault), None, waiting.fault)


def _size(pixels: Pixels) -> tuple[int, int]:
    return pixels.shape[1], pixels.shape[0]
