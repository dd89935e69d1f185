"""Feed a recording to a stream for each head, and their results to one fusion."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...estimation.propagation import Estimate
from ...estimation.rig.results import HeadResult
from ...formats.messages.read import ImuReading
from ...support.declare import Unstated
from ...support.errors import InputError
from ..frames import Attitude
from ..processor import FrameResult, Processor
from ..rig.file import Head, Rig
from ..rig.outputs import RigOutputs
from ..rig.settings import FusionSettings, shared_values
from ..settings import StreamSettings
from ..stream import Stream
from . import rows
from .playback import Recording, Taken, Truth, feed, find_topics

COLUMNS = (*rows.COLUMNS, "camera")
ProcessorOf = Callable[[StreamSettings], Processor]  # called for each head in turn
_SHARED = ("imu", "site", "velocity", "odometry", "tf_static")
_BESIDE = ("camera_info", "exposure", "truth")
_OF_THE_RIG = {"body_frame": "", "camera_to_body": (), "publish_tf": False}
_OF_THE_FIRST = {"imu_to_camera": (), "camera_frame": "", "lens": (), "lens_distortion": ()}
_RESULT_WAIT_S = Unstated(10.0)  # nobody waits on a replay, so it takes the latest results that it can


@dataclass(frozen=True)
class RigFrame:
    head: int
    frame: FrameResult
    cells: dict[str, object]  # the head's own part of the CSV's row
    result: HeadResult
    filtered: tuple[Attitude, Estimate] | None = None  # the rig's, at this exposure

    def row(self, camera: str) -> dict[str, object]:
        own = {name: cell for name, cell in self.cells.items() if not name.startswith(("filter", "bias_"))}
        return own | (rows.filtered_cells(*self.filtered) if self.filtered else {}) | {"camera": camera}


def rig_of_topics(topics: Sequence[str]) -> Rig:
    """Each head is named after the folder of its images, or else after the whole topic."""
    if len({topic.lstrip("/") for topic in topics}) < len(topics):
        raise InputError("an --image-topic is given twice; give it once for each head")
    names = [Head("", topic).beside("") for topic in topics]
    names = [re.sub(r"\W+|^(?=\d)", "_", name.strip("/"), flags=re.ASCII) for name in names]
    if not all(names) or len(set(names)) < len(names):
        names = [f"head{at + 1}" for at in range(len(topics))]
    return Rig(tuple(Head(name, topic) for name, topic in zip(names, topics, strict=True)), imu_topic="")


class RigPlayer:
    def __init__(
        self,
        bag: Recording,
        rig: Rig,
        settings: StreamSettings,
        chosen: Mapping[str, str | None],
        processor: ProcessorOf,
    ) -> None:
        """`settings` are every head's, but for what the rig says otherwise and what can only be meant of the first."""
        if chosen.get("camera_info"):
            raise InputError("--camera-info-topic is for one camera; a head's CameraInfo must lie beside its images")
        self._bag, recorded = bag, {topic.lstrip("/"): topic for topic, _ in bag.counts}
        imu = chosen.get("imu") or recorded.get(rig.imu_topic.lstrip("/"))
        self.topics = find_topics(bag, settings, {**chosen, "imu": imu}, _SHARED)
        images = [find_topics(bag, settings, {"image": head.image_topic}, ["image"])["image"] for head in rig.heads]
        self.heads = [replace(head, image_topic=topic) for head, topic in zip(rig.heads, images, strict=True)]
        fusion = replace(FusionSettings(result_wait=_RESULT_WAIT_S), **shared_values(settings) | rig.fusion)
        self.outputs, self.streams = RigOutputs(fusion, self.heads), []
        self._routes: dict[str, list[tuple[int, str]]] = {topic: [] for topic in self.topics.values()}
        self.settings: list[StreamSettings] = []
        for at, head in enumerate(self.heads):
            own: dict[str, Any] = _OF_THE_RIG | (_OF_THE_FIRST if at else {}) | head.parameters
            self.settings.append(replace(settings, **own))
            self.streams.append(
                stream := Stream(self.settings[-1], keep_every_frame=True, processor=processor(self.settings[-1]))
            )
            beside = {role: recorded[name] for role in _BESIDE if (name := head.beside(role).lstrip("/")) in recorded}
            for role, topic in {**self.topics, **beside, "image": head.image_topic}.items():
                self._routes.setdefault(topic, []).append((at, role))
            stream.take_images_from(head.image_topic)
            stream.expects_info, stream.processor.forecast = (
                "camera_info" in beside,
                partial(self.outputs.fusion.forecast, at),
            )
        others = [topic for topic in recorded.values() if topic.endswith("truth") and topic not in self._routes]
        if truth := chosen.get("truth") or min(others, default=None):
            self._routes[find_topics(bag, settings, {"truth": truth}, ["truth"])["truth"]] = [(0, "truth")]
        self._total = sum(count for (topic, _), count in bag.counts.items() if topic in images)
        self._arrivals: deque[int] = deque()  # whose images have no row yet
        self._solved: list[deque[RigFrame]] = [deque() for _ in self.heads]

    def play(
        self, progress: Callable[[int, int], None], *, timed: bool
    ) -> Iterator[RigFrame | ImuReading | tuple[int, Truth]]:
        """Each frame in its order of arrival, each newest IMU sample, and each head's true attitudes."""
        for taken in feed(self._bag, self._routes, self.streams):
            event = None
            try:
                event = self._take(taken)
            except Exception as error:  # no message may stop the replay
                self.streams[taken.head].refuse(taken.role, error, taken.now_s)
            for frame in self._frames(taken.now_s, timed, flush=not taken.role):
                progress(sum(stream.counts["frames"] for stream in self.streams), self._total)
                yield frame
            if event:
                yield event

    def play_unfused(self, progress: Callable[[int, int], None]) -> None:
        """For what the heads' processors note down."""
        for taken in feed(self._bag, self._routes, self.streams):
            for stream in self.streams:
                for _ in stream.results(taken.now_s, flush=not taken.role) if stream.waiting else ():
                    progress(sum(stream.counts["frames"] for stream in self.streams), self._total)

    def _take(self, taken: Taken) -> ImuReading | tuple[int, Truth] | None:
        """The fusion's part of a message."""
        now_s, head, role, message, _ = taken
        if role == "truth":
            return head, message
        if role == "imu":
            return message if self.outputs.fusion.add_imu(message, now_s) else None
        if role == "image":
            self._arrivals.append(head)
        elif role == "tf_static":
            self.outputs.tf.add(message)
        elif role == "site":
            self.outputs.add_site(message)
        return None

    def _frames(self, now_s: float, timed: bool, *, flush: bool) -> Iterator[RigFrame]:
        for head, stream in enumerate(self.streams):
            for frame in stream.results(now_s, flush=flush) if stream.waiting else ():
                cells, result = rows.row(frame, stream, timed=timed), stream.processor.head_result(frame)
                self._solved[head].append(RigFrame(head, frame, cells, result))
        while self._arrivals and (flush or self._solved[self._arrivals[0]]):
            if solved := self._solved[self._arrivals.popleft()]:
                yield self._fused(solved.popleft())

    def _fused(self, one: RigFrame) -> RigFrame:
        outputs = self.outputs
        outputs.add(one.head, one.result)
        outputs.fusion.settle(flush=True)
        estimate = None if one.frame.pixels is None else outputs.fusion.at_exposure(one.head, one.result)
        attitude = outputs.expressed(one.frame.stamp_ns, estimate)
        return replace(one, filtered=(attitude, estimate) if attitude and estimate else None)
