"""A replay of one camera or of a rig, behind one interface, so that the command treats them alike."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...estimation.propagation import Estimate
from ...formats.files.text import spreadsheet_safe
from ...formats.footage.footage import Footage
from ...formats.messages.compose import Composer
from ...formats.messages.read import ImuReading
from ...sky.earth import Site
from ...support.arrays import Floats
from .. import outputs
from ..frames import Attitude, expressed
from ..mounts import Mounts
from ..processor import FrameResult, Processor
from ..rig.file import Rig
from ..rig.saving import save_rig
from ..rig.settings import FusionSettings, shared_values
from ..rig.status import faults, head_values
from ..saving import save_calibration
from ..settings import StreamSettings
from ..stream import Stream
from . import rows
from .playback import Recording, Truth, find_topics, play
from .rig import COLUMNS, ProcessorOf, RigFrame, RigPlayer

Progress = Callable[[int, int], None]
Message = tuple[str, Any, int]  # its topic, itself and when it would be published


class Page(Protocol):
    """A report, which takes every event but the IMU's samples."""

    def add(self, event: Any) -> None: ...

    def html(self, title: str, warnings: list[str], smoothed: Sequence[str] = ()) -> str: ...


class AsRig(NamedTuple):
    """A run as the smoother takes it. One camera is a rig of one head."""

    settings: FusionSettings
    stated: Sequence[Floats | None]  # each head's mount as drawn
    tf: Mounts
    frame: str

    def expressed(self, stamp_ns: int, matrix: Floats, covariance_rad2: Floats, site: Site | None) -> Attitude | None:
        found = expressed(self.settings, self.tf, site, self.frame, stamp_ns, matrix, covariance_rad2)
        return None if isinstance(found, str) else found


class CameraRun:
    node, columns = "star_tracker", rows.COLUMNS

    def __init__(
        self,
        bag: Recording,
        settings: StreamSettings,
        chosen: Mapping[str, str | None],
        *,
        timed: bool,
        processor: ProcessorOf = Processor,
    ) -> None:
        self._bag, self._timed, self._topics = bag, timed, find_topics(bag, settings, chosen)
        self._stream = Stream(settings, keep_every_frame=True, processor=processor(settings))
        self.uses_gyro = "imu" in self._topics and settings.use_gyro
        self.streams, self.settings = [self._stream], [settings]
        self.attitudes, self._gap, self._newest_ns, self._has_fix = 0, "", 0, False
        self._frame = ""

    def play(self, progress: Progress) -> Iterator[Any]:
        for event in play(self._bag, self._topics, self._stream, progress):
            self._newest_ns = max(self._newest_ns, event.stamp_ns)
            if isinstance(event, FrameResult):
                self.attitudes, self._gap = self.attitudes + bool(event.attitude), event.reason or self._gap
                self._has_fix |= event.fix is not None
                self._frame = event.camera_frame if event.pixels is not None else self._frame
            yield event

    def row(self, event: Any) -> dict[str, object] | None:
        return rows.row(event, self._stream, timed=self._timed) if isinstance(event, FrameResult) else None

    def again(self, processor: ProcessorOf, progress: Progress) -> None:
        """Play the recording to another processor."""
        stream = Stream(self.settings[0], keep_every_frame=True, processor=processor(self.settings[0]))
        deque(play(self._bag, self._topics, stream, progress), maxlen=0)

    def frame(self, event: FrameResult) -> tuple[int, FrameResult, Estimate | None]:
        """Of an event that has a row: its head, its result, and the filter's attitude."""
        filtered = None if event.pixels is None else self._stream.processor.filtered(event.stamp_ns)
        return 0, event, filtered[1] if filtered else None

    def truth(self, event: Any) -> Truth | None:
        return event if isinstance(event, Truth) else None

    def at_sample(self, reading: ImuReading) -> Attitude | None:
        """The filter's, as `~/imu` has it."""
        predictor = (processor := self._stream.processor).predictor()
        filtered = predictor and processor.filtered(reading.stamp_ns - predictor.offset_ns, predictor)
        return filtered[0] if filtered else None

    def as_rig(self) -> AsRig:
        processor = self._stream.processor
        return AsRig(FusionSettings(**shared_values(self.settings[0])), [np.eye(3)], processor.mounts, self._frame)

    def messages(self, compose: Composer, event: Any) -> Iterator[Message]:
        settings = self.settings[0]
        if isinstance(event, ImuReading):
            if message := outputs.imu_message(compose.imu, self._stream.processor, event):
                yield "~/imu", message, event.stamp_ns
        elif isinstance(event, FrameResult):
            wanted = _wanted(tf=settings.publish_tf)
            for topic, message in outputs.frame_messages(compose, event, wanted, settings.tf_child_frame):
                yield topic, message, self._newest_ns

    def page(self) -> Page:
        from .report import Report

        report, findings = Report(self._stream.processor.navigation.smoothed), self._stream.processor.findings
        return SimpleNamespace(add=lambda event: report.add(event, findings), html=report.html)

    def warnings(self) -> list[str]:
        found, note = _cautions(self._stream), self._stream.gyro_note
        if self.uses_gyro and note and note not in found:
            found.append(f"plain centroids: {note}")
        settings, assumed = self.settings[0], self._bag.assumed if isinstance(self._bag, Footage) else ""
        return [
            *found,
            *filter(None, [settings.date_caution(assumed, has_site=bool(settings.site), has_fix=self._has_fix)]),
        ]

    def unlearned(self) -> str:
        """Why there is no calibration to save, or an empty text."""
        return "" if self.attitudes else "no frame was solved"

    def save(self, path: str) -> None:
        save_calibration(path, self.node, self._stream.processor, self.settings[0])

    def summary(self) -> list[str]:
        return [_count(self.attitudes, self._stream) + f"; the last gap: {self._gap}" * bool(self._gap)]


class RigRun:
    node, columns = "star_fusion", COLUMNS

    def __init__(
        self,
        bag: Recording,
        rig: Rig,
        settings: StreamSettings,
        chosen: Mapping[str, str | None],
        *,
        timed: bool,
        processor: ProcessorOf = Processor,
    ) -> None:
        self._new_player = partial(RigPlayer, bag, rig, settings, chosen)
        self._player, self._timed = self._new_player(processor), timed
        self.uses_gyro = "imu" in self._player.topics and settings.use_gyro
        self.streams, self.settings = self._player.streams, self._player.settings
        self._attitudes, self._fused = [0] * len(rig.heads), 0

    @property
    def attitudes(self) -> int:
        return sum(self._attitudes)

    def play(self, progress: Progress) -> Iterator[Any]:
        for event in self._player.play(progress, timed=self._timed):
            if isinstance(event, RigFrame):
                self._attitudes[event.head] += bool(event.frame.attitude)
                self._fused += bool(event.filtered)
            yield event

    def row(self, event: Any) -> dict[str, object] | None:
        if not isinstance(event, RigFrame):
            return None
        return event.row(spreadsheet_safe(self._player.heads[event.head].image_topic))

    def again(self, processor: ProcessorOf, progress: Progress) -> None:
        self._new_player(processor).play_unfused(progress)

    def frame(self, event: RigFrame) -> tuple[int, FrameResult, Estimate | None]:
        return event.head, event.frame, event.filtered[1] if event.filtered else None

    def truth(self, event: Any) -> Truth | None:
        """Of the rig's frame, which is the first head's."""
        return event[1] if type(event) is tuple and not event[0] else None

    def at_sample(self, reading: ImuReading) -> Attitude | None:
        return filtered[0] if (filtered := self._player.outputs.at(reading.stamp_ns)) else None

    def as_rig(self) -> AsRig:
        rig = self._player.outputs
        return AsRig(rig.fusion.settings, rig.fusion.stated, rig.tf, rig.frames[0])

    def messages(self, compose: Composer, event: Any) -> Iterator[Message]:
        rig = self._player.outputs
        if isinstance(event, ImuReading):
            if message := rig.imu_message(compose.imu, event):
                yield "~/imu", message, event.stamp_ns
        elif isinstance(event, RigFrame):
            node = f"{self._player.heads[event.head].name}/star_tracker"
            own = outputs.frame_messages(compose, event.frame, _wanted(tf=False))
            messages = {topic.replace("~", node): message for topic, message in own} | rig.fix_messages(compose)
            for topic, message in messages.items():
                yield topic, message, rig.fusion.gyro.newest_ns

    def page(self) -> Page:
        from .rig_report import RigReport

        return RigReport(self._player)

    def warnings(self) -> list[str]:
        rig, heads = self._player.outputs, self._player.heads
        values = [head_values(rig, at) for at in range(len(heads))]
        if "imu" in self._player.topics:
            found = [*filter(None, [rig.reason]), *(f"at the end, {fault}" for fault in faults(rig, values))]
        else:
            found = ["there is no Imu topic, so the heads are not fused; record the IMU too"]
        for head, own, stream in zip(heads, values, self.streams, strict=True):
            if "moved_deg" in own:
                found.append(f"{head.name} was {own['moved_deg']} deg out of line, and was calibrated anew")
            found += [f"{head.name}: {caution}" for caution in _cautions(stream)]
        return found

    def unlearned(self) -> str:
        return "" if self._fused else "no frame was fused"

    def save(self, path: str) -> None:
        processors = [stream.processor for stream in self.streams]
        save_rig(path, self._player.outputs, self._player.topics["imu"], processors, self.settings)

    def summary(self) -> list[str]:
        heads = zip(self._player.heads, self._attitudes, self.streams, strict=True)
        frames = sum(stream.counts["frames"] for stream in self.streams)
        own = [f"{head.name}: {_count(attitudes, stream)}" for head, attitudes, stream in heads]
        return [*own, f"the rig has one at {self._fused} of {frames} frames"]


Run = CameraRun | RigRun


def _wanted(*, tf: bool) -> Callable[[str], bool]:
    return lambda topic: tf if topic == "/tf" else topic != "~/image_annotated"


def _cautions(stream: Stream) -> list[str]:
    return [*stream.cautions(), *filter(None, [stream.traffic.total_loss()])]


def _count(attitudes: int, stream: Stream) -> str:
    return f"{attitudes} of {stream.counts['frames']} frames have an attitude"
