"""Messages in the order that they arrive, to frames in the order that they can be solved.

`now_s` is any steady clock of arrival: the wall's in a node, the recorder's in a bag.
"""

from __future__ import annotations

import logging
import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..formats.files.access import one_line
from ..formats.messages.read import ImuReading, pixels_of, stamp_ns
from ..solution import Solution
from ..support.arrays import Pixels
from .cameras import Cameras
from .exposures import Exposures
from .order import IMU_SLACK_NS, Order
from .processor import FrameResult, Processor
from .settings import StreamSettings
from .traffic import Traffic

_INFO_WAIT_S, _EXPOSURE_WAIT_S = 0.5, 0.05
_MOST_WAITING = 32
_MOST_LAG_MS = 80.0
# Repeats of one stamp that show a clock to stand still. A message may come twice, and a batch of samples share a stamp.
_STUCK_IMAGES, _STUCK_SAMPLES = 2, 50
_OUT_OF_ORDER = "out of order: its stamp does not lie between those of the images around it; check the driver"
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
    def __init__(self, settings: StreamSettings, *, keep_every_frame: bool, processor: Processor | None = None) -> None:
        self.processor = processor or Processor(settings)
        self.counts: Counter[str] = Counter()
        self.heard_s = {"image": -math.inf, "camera_info": -math.inf, "imu": -math.inf}
        self.cameras = Cameras(settings.camera_info_file)
        self.exposures = Exposures()
        self.traffic, self.expects_info = Traffic(), True
        self.processor.use_file(self.cameras.filed)
        self._keep_every_frame = keep_every_frame
        self._waiting: deque[_Waiting] = deque()
        self._done: list[FrameResult] = []
        self._images: Order[_Waiting] = Order(0, self._take_image, self._skip_image, self._restart)
        self._samples: Order[ImuReading] = Order(IMU_SLACK_NS, self._take_sample, self._skip_sample, self._restart)
        self._doubted_samples: deque[ImuReading] = deque(maxlen=4000)  # those that came while an image was held
        self._newest_sample: ImuReading | None = None
        self._now_s = 0.0
        self._latest_ms = 0.0
        self._logged_s: dict[str, float] = {}
        self._sized: tuple[int, ...] = ()  # the size for which CameraInfo was last waited for

    @property
    def waiting(self) -> bool:
        return bool(self._waiting or self._done or self._images.held)

    @property
    def stamp_fault(self) -> str:
        """What is wrong with a clock that stands still, or an empty text."""
        for order, repeats, whose in (self._images, _STUCK_IMAGES, "images'"), (self._samples, _STUCK_SAMPLES, "IMU's"):
            if order.repeats >= repeats:
                fault = "do not advance" if order.newest_ns else "are all zero"
                return f"the {whose} stamps {fault}; make the driver fill in header.stamp"
        return ""

    @property
    def gyro_note(self) -> str:
        """Why centroids are plain, or an empty text if the gyro aids them."""
        gyro = self.processor.gyro_status()
        if gyro.newest_ns is None or not (gyro.note and self.processor.settings.use_gyro):
            return gyro.note
        unstamped = self._images.newest_ns == 0 and gyro.newest_ns > IMU_SLACK_NS
        return self.stamp_fault or ("the image's stamp is zero" if unstamped else gyro.note)

    def cautions(self) -> list[str]:
        """What the user should know of the inputs and outputs, besides `gyro_note`."""
        return [
            *filter(None, [self.stamp_fault, self.processor.engine.monitor.fault]),
            *self.processor.cautions(self._images.newest_ns or 0),
        ]

    def take_images_from(self, topic: str) -> None:
        self.cameras.take_images_from(topic)
        self.processor.use_file(self.cameras.filed)

    def reset(self) -> None:
        self.processor.reset()
        self.cameras.restart_clock()
        self.exposures.restart_clock()
        self.traffic.restart_clock()
        self.counts["resets"] += 1
        self._samples.restart()
        self._images.restart()

    def refuse(self, role: str, error: Exception, now_s: float) -> str:
        """Count a malformed message, and log it now and then."""
        self.counts["malformed"] += 1
        if now_s - self._logged_s.get(role, -math.inf) > _LOG_EVERY_S:
            self._logged_s[role] = now_s
            log.warning(
                "skipped a malformed %s message (%d so far): %s", role, self.counts["malformed"], one_line(error)
            )
        return f"malformed {role}: {one_line(error)}"

    def add(self, role: str, message: Any, now_s: float, skipped: int = 0) -> None:
        """Any message but an IMU's: `image`, `camera_info`, `exposure`, or one that `Processor.add` takes.

        `skipped` is how many images the transport knows to be lost before this one.
        """
        self._hear(role, now_s)
        try:
            if role == "image":
                self._add_image(message, now_s, skipped)
            elif role == "camera_info":
                self.traffic.add_info(stamp_ns(message))
                self.cameras.add(message)
            elif role == "exposure":
                self.exposures.add(message)
            else:
                self.processor.add(role, message)
        except Exception as error:  # no message may stop the stream
            self.refuse(role, error, now_s)

    def add_imu(self, reading: ImuReading, now_s: float) -> bool:
        """Returns whether it is the newest sample, for which a filtered attitude may be published."""
        self._hear("imu", now_s)
        if reading.rate_rad_s and not math.isfinite(sum(reading.rate_rad_s)):
            self.refuse("imu", ValueError("a rate is not finite; check the driver"), now_s)
        self._samples.add(reading.stamp_ns, now_s, reading)
        return self._newest_sample is reading

    def results(self, now_s: float, *, flush: bool = False) -> Iterator[FrameResult]:
        """Solve the frames that have what they were waiting for."""
        self._images.expire(math.inf if flush else now_s)
        yield from self._solved(now_s, flush)

    def _solved(self, now_s: float, flush: bool) -> Iterator[FrameResult]:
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

    def _hear(self, role: str, now_s: float) -> None:
        self.heard_s[role] = self._now_s = now_s
        self.traffic.heard(role, now_s)

    def _restart(self) -> None:
        self._done = list(self._solved(self._now_s, flush=True))
        log.info("stamps jumped backwards, so the tracker starts afresh")
        # Samples that came with the held images are on their clock, unless the IMU's has only now followed it.
        samples = [] if self._samples.held else list(self._doubted_samples)
        self._doubted_samples.clear()
        self.reset()
        for sample in samples:
            self.processor.add_imu(sample)

    def _take_image(self, waiting: _Waiting) -> None:
        self.processor.image_arrived(waiting.stamp_ns)
        self._waiting.append(waiting)

    def _take_sample(self, reading: ImuReading) -> None:
        if self._images.held:
            self._doubted_samples.append(reading)
        self._newest_sample = reading if self.processor.add_imu(reading) else None

    def _skip_sample(self, _: ImuReading) -> None:
        self.counts["out_of_order"] += 1

    def _skip_image(self, waiting: _Waiting) -> None:
        self.counts["out_of_order"] += 1
        self._waiting.append(replace(waiting, pixels=None, fault=_OUT_OF_ORDER))

    def _add_image(self, message: Any, now_s: float, skipped: int) -> None:
        waiting = _Waiting(stamp_ns(message), message.header.frame_id, None, now_s)
        try:
            waiting.pixels = pixels_of(message)
        except Exception as error:
            waiting.fault = self.refuse("image", error, now_s)
            self._waiting.append(waiting)
        else:
            if not self._images.held:
                self._doubted_samples.clear()
            self._images.add(waiting.stamp_ns, now_s, waiting)
        self.traffic.add_image(waiting.stamp_ns, now_s, skipped, len(getattr(message, "data", ())))

    def _ready(self, waiting: _Waiting, now_s: float) -> bool:
        if waiting.pixels is None or len(self._waiting) > _MOST_WAITING:
            return True
        if waiting.pixels.shape != self._sized:
            lacks_info = self.expects_info and not self.cameras.stated(waiting.stamp_ns, _size(waiting.pixels))
            if lacks_info and now_s - waiting.arrived_s < _INFO_WAIT_S:
                return False
            self._sized = waiting.pixels.shape
        if self.exposures.is_due(waiting.stamp_ns) and now_s - waiting.arrived_s < _EXPOSURE_WAIT_S:
            return False
        settings, shortfall = self.processor.settings, self.processor.gyro_shortfall(waiting.stamp_ns)
        if not shortfall or now_s - self.heard_s["imu"] > settings.gyro_wait:
            return True
        missing_ns, has_holes = shortfall
        # Waiting is judged by the stamps, which holds at any speed of simulated time.
        late_ns = settings.gyro_wait * 1e9
        if -late_ns / 2 < missing_ns <= 0:
            return not has_holes
        return not 0 < missing_ns <= late_ns + 1e8 or (self._images.newest_ns or 0) - waiting.stamp_ns > late_ns

    def _solve(self, waiting: _Waiting, now_s: float) -> FrameResult:
        self.counts["frames"] += 1
        if (pixels := waiting.pixels) is not None:
            try:
                camera = self.cameras.camera(waiting.stamp_ns, _size(pixels), self.processor.settings)
                if exposure_s := self.exposures.take(waiting.stamp_ns):
                    self.processor.engine.state_exposure(exposure_s)
                result = self.processor.process(waiting.stamp_ns, waiting.frame, pixels, camera)
                self.counts["solved"] += result.solution.solved
                self.counts["aided"] += result.solution.aided
                return result
            except Exception as error:  # no frame may stop the stream
                waiting.fault = self.refuse("frame", error, now_s)
        frame = self.processor.frame_of(waiting.frame)
        return FrameResult(waiting.stamp_ns, frame, None, Solution("lost", waiting.fault), None, waiting.fault)


def _size(pixels: Pixels) -> tuple[int, int]:
    return pixels.shape[1], pixels.shape[0]
