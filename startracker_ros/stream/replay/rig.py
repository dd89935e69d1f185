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
from ...formats.messages.read import ImuReading, imu_reading, rotation_matrix, stamp_ns
from ...support.declare import Unstated
from ...support.errors import InputError
from ..frames import Attitude
from ..processor import FrameResult
from ..rig.file import Head, Rig
from ..rig.outputs import RigOutputs
from ..rig.settings import FusionSettings, shared_values
from ..settings import StreamSettings
from ..stream import Stream
from . import rows
from .playback import Recording, Truth, find_topics

COLUMNS = (*rows.COLUMNS, "camera")
_SHARED = ("imu", "site", "velocity", "tf_static")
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
    def __init__(self, bag: Recording, rig: Rig, settings: StreamSettings, chosen: Mapping[str, str | None]) -> None:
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
            self.streams.append(stream := Stream(self.settings[-1], keep_every_frame=True))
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
        self._arrivals: deque[int] = deque()  # whose images have no row yet
        self._solved: list[deque[RigFrame]] = [deque() for _ in self.heads]

    def play(
        self, progress: Callable[[int, int], None], *, timed: bool
    ) -> Iterator[RigFrame | ImuReading | tuple[int, Truth]]:
        """Each frame in its order of arrival, each newest IMU sample, and each head's true attitudes."""
        images, now_s = {head.image_topic for head in self.heads}, 0.0
        total = sum(count for (topic, _), count in self._bag.counts.items() if topic in images)
        for topic, kind, arrival_ns, data in self._bag.records(self._routes):
            (head, role), now_s, event = self._routes[topic][0], arrival_ns * 1e-9, None
            try:
                event = self._take(self._routes[topic], self._bag.message(kind, data), now_s)
            except Exception as error:  # no message may stop the replay
                self.streams[head].refuse(role, error, now_s)
            for frame in self._frames(now_s, timed, flush=False):
                progress(sum(stream.counts["frames"] for stream in self.streams), total)
                yield frame
            if event:
                yield event
        yield from self._frames(now_s, timed, flush=True)

    def _take(self, routes: list[tuple[int, str]], message: Any, now_s: float) -> ImuReading | tuple[int, Truth] | None:
        head, role = routes[0]
        if role == "truth":
            quaternion = message.pose.orientation if hasattr(message, "pose") else message.quaternion
            return head, Truth(stamp_ns(message), rotation_matrix(quaternion))
        if role == "imu":
            reading = imu_reading(message)
            for stream in self.streams:
                stream.add_imu(reading, now_s)
            return reading if self.outputs.fusion.add_imu(reading, now_s) else None
        for head, _ in routes:
            self.streams[head].add(role, message, now_s)
            self._arrivals.extend([head] * (role == "image"))
        if role == "tf_static":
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
