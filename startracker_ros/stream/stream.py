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
from ..camera.info import Calibration, read_calibration
from ..camera.model import Camera
from ..io.files import one_line
from ..io.messages import ImuReading, pixels_of, stamp_ns
from ..solution import Solution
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
        self.image_topic = ""
        self.expects_info = True
        self._keep_every_frame = keep_every_frame
        self._file = read_calibration(settings.camera_info_file) if settings.camera_info_file else None
        self._calibrations: deque[tuple[int, Calibration]] = deque(maxlen=8)  # each with the stamp that it began at
        self._waiting: deque[_Waiting] = deque()
        self._done: list[FrameResult] = []
        self._image_ns: int | None = None
        self._latest_ms = 0.0
        self._early_samples = 0
        self._logged_s: dict[str, float] = {}
        self._sized: tuple[int, ...] = ()  # the size for which CameraInfo was last waited for
        self._cameras: dict[tuple[Any, ...], Camera | None] = {}

    @property
    def waiting(self) -> bool:
        return bool(self._waiting or self._done)

    def reset(self) -> None:
        self.processor.reset()
        self._image_ns, self._early_samples = None, 0
        self._calibrations = deque([(0, self._calibrations[-1][1])] if self._calibrations else [], maxlen=8)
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
                calibration = Calibration.of_message(message)
                if not self._calibrations or calibration != self._calibrations[-1][1]:
                    self._calibrations.append((stamp_ns(message), calibration))
            else:
                processor = self.processor
                {"tf_static": processor.mounts.add, "site": processor.add_site, "velocity": processor.add_velocity}[
                    role
                ](message)
        except Exception as error:  # no message may stop the stream
            self.refuse(role, error, now_s)

    def add_imu(self, reading: ImuReading, now_s: float) -> bool:
        """Returns whether it is the newest sample, for which a filtered attitude may be published."""
        self.heard_s["imu"] = now_s
        gyro = self.processor.tracker.aiding.gyro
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
            lacks_info = self.expects_info and not self._file and not self._stated(waiting)
            if lacks_info and now_s - waiting.arrived_s < _INFO_WAIT_S:
                return False
            self._sized = waiting.pixels.shape
        settings, aiding = self.processor.settings, self.processor.tracker.aiding
        if not (aiding.gyro.count and settings.use_gyro) or now_s - self.heard_s["imu"] > settings.gyro_wait:
            return True
        missing_ns = aiding.needed_until_ns(waiting.stamp_ns) - aiding.gyro.newest_ns
        # Waiting is judged by the stamps, which holds at any speed of simulated time.
        late_ns = settings.gyro_wait * 1e9
        if -late_ns / 2 < missing_ns <= 0:
            return not aiding.has_holes(waiting.stamp_ns)
        return not 0 < missing_ns <= late_ns + 1e8 or self._waiting[-1].stamp_ns - waiting.stamp_ns > late_ns

    def _rectified(self) -> bool:
        stated = self.processor.settings.image_is
        return stated == "rectified" or (stated == "auto" and "image_rect" in self.image_topic)

    def _stated(self, waiting: _Waiting) -> Calibration | None:
        """The CameraInfo of this frame: the latest that is not newer than it, among those of its size."""
        assert waiting.pixels is not None
        size = waiting.pixels.shape[1], waiting.pixels.shape[0]
        fitting = [
            (at_ns, known) for at_ns, known in self._calibrations if not known.raw or self._sized_camera(known, size)
        ]
        return next(
            (known for at_ns, known in reversed(fitting) if at_ns <= waiting.stamp_ns),
            fitting[-1][1] if fitting else None,
        )

    def _sized_camera(self, calibration: Calibration, size: tuple[int, int]) -> Camera | None:
        key = calibration, size, self._rectified()
        if key not in self._cameras:
            if len(self._cameras) > 32:
                self._cameras.clear()
            self._cameras[key] = calibration.camera(size, key[2])
        return self._cameras[key]

    def _camera(self, waiting: _Waiting, size: tuple[int, int]) -> Camera | None:
        calibration, fov_deg = self._file or self._stated(waiting), self.processor.settings.fov
        if calibration and (camera := self._sized_camera(calibration, size)):
            return camera
        if fov_deg:
            return Camera.from_fov(fov_deg, *size)
        calibration = calibration or (self._calibrations[-1][1] if self._calibrations else None)
        return calibration.scaled(size, self._rectified()) if calibration else None

    def _solve(self, waiting: _Waiting, now_s: float) -> FrameResult:
        self.counts["frames"] += 1
        if (pixels := waiting.pixels) is not None:
            try:
                camera = self._camera(waiting, (pixels.shape[1], pixels.shape[0]))
                result = self.processor.process(waiting.stamp_ns, waiting.frame, pixels, camera)
                self.counts["solved"] += result.solution.solved
                return result
            except Exception as error:  # no frame may stop the stream
                waiting.fault = self.refuse("frame", error, now_s).replace("malformed frame", "unusable frame")
        return FrameResult(waiting.stamp_ns, waiting.frame, None, Solution("lost", waiting.fault), None, waiting.fault)
