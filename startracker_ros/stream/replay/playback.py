"""Feed a recording to a stream, as the node's subscriptions would."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ...formats.files.access import FilePath
from ...formats.messages.read import ImuReading, imu_reading, rotation_matrix, stamp_ns
from ...support.arrays import Floats
from ...support.errors import InputError
from ..processor import FrameResult
from ..settings import StreamSettings
from ..stream import Stream

_TYPES = {
    "image": ("Image", "CompressedImage"),
    "camera_info": ("CameraInfo",),
    "exposure": ("TimeReference",),
    "imu": ("Imu",),
    "site": ("NavSatFix",),
    "velocity": ("TwistStamped",),
    "odometry": ("Odometry", "TwistWithCovarianceStamped"),
    "truth": ("QuaternionStamped", "PoseStamped"),
    "tf_static": ("TFMessage",),
}
# These types carry many things, so they count only under their own names.
_NAMES = {"exposure": "exposure", "velocity": "orbital_velocity", "truth": "truth", "tf_static": "tf_static"}
_OWN_OUTPUTS = ("/image_annotated", "star_tracker/imu", "star_tracker/fix")
log = logging.getLogger("startracker_ros")


class Recording(Protocol):
    """A bag, or footage that is read like one."""

    files: list[Path]
    counts: Counter[tuple[str, str]]  # by topic and type

    @property
    def path(self) -> FilePath: ...

    @property
    def damaged(self) -> bool: ...

    def records(self, topics: Collection[str]) -> Iterator[tuple[str, str, int, Any]]:
        """Topic, type, time of arrival, and what `message` takes."""

    def message(self, kind: str, data: Any) -> Any: ...


@dataclass(frozen=True)
class Truth:
    stamp_ns: int
    matrix_camera_to_icrs: Floats


Routes = Mapping[str, Sequence[tuple[int, str]]]  # by topic: the heads that it is for, and its role


class Taken(NamedTuple):
    now_s: float
    head: int  # the first that it was for
    role: str  # empty at the end of the recording
    message: Any
    is_news: bool  # it is the newest IMU sample, or a true attitude


def find_topics(
    bag: Recording, settings: StreamSettings, chosen: Mapping[str, str | None], roles: Iterable[str] = _TYPES
) -> dict[str, str]:
    """The topic of each role that the bag has. `chosen` holds the user's own choices."""
    topics: dict[str, str] = {}
    for role in roles:
        kinds = _TYPES[role]
        found = sorted({topic for topic, kind in bag.counts if kind.rsplit("/", 1)[-1] in kinds})
        option = f"--{role.replace('_', '-')}-topic"
        unneeded = {"site": settings.site, "camera_info": settings.camera_info_file}.get(role)
        if name := chosen.get(role):
            if role == "camera_info" and unneeded:
                log.warning("beside a calibration file, the run does not use the lens on %s", option)
            if not (matching := [topic for topic in found if topic.lstrip("/") == name.lstrip("/")]):
                raise InputError(
                    f"{bag.path}: has no {kinds[0]} topic {name}; {option} may be: {', '.join(found) or 'none'}"
                )
            topics[role] = matching[0]
            continue
        found = [topic for topic in found if not topic.endswith(_OWN_OUTPUTS) and topic.endswith(_NAMES.get(role, ""))]
        if role == "image":  # the same images again, compressed
            found = [topic for topic in found if topic.removesuffix("/compressed") == topic or topic[:-11] not in found]
        if role in ("camera_info", "exposure"):
            folder = topics["image"].removesuffix("/compressed").rpartition("/")[0]
            found = [topic for topic in found if topic.rpartition("/")[0] == folder] or found
        if role == "odometry" and len(found) > 1:  # most replays need none, so they are not refused for it
            usual = [topic for topic in found if topic.rpartition("/")[2] == "odom"]
            if len(usual) != 1:
                log.warning(
                    "no speed is used, as several topics have one; choose with %s: %s", option, ", ".join(found)
                )
            found = usual if len(usual) == 1 else []
        if len(found) > 1 and not unneeded and role not in ("truth", "tf_static"):
            raise InputError(f"{bag.path}: has several {kinds[0]} topics; choose one with {option}: {', '.join(found)}")
        if found and not unneeded:
            topics[role] = found[0]
        elif role == "image":
            listed = ", ".join(sorted(topic for topic, _ in bag.counts)[:12])
            raise InputError(f"{bag.path}: has no Image or CompressedImage topic, only {listed}; record the camera")
    return topics


def play(
    bag: Recording,
    topics: Mapping[str, str],
    stream: Stream,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Iterator[FrameResult | ImuReading | Truth]:
    """Each frame's result, each newest IMU sample and each true attitude, as they come."""
    stream.take_images_from(topics["image"])
    stream.expects_info = "camera_info" in topics
    total = sum(count for (topic, _), count in bag.counts.items() if topic == topics["image"])
    for taken in feed(bag, {topic: [(0, role)] for role, topic in topics.items()}, [stream]):
        for result in stream.results(taken.now_s, flush=not taken.role):
            progress(stream.counts["frames"], total)
            yield result
        if taken.is_news:
            yield taken.message


def feed(bag: Recording, routes: Routes, streams: Sequence[Stream]) -> Iterator[Taken]:
    """Give each message to the streams that it is for. The caller then takes their results."""
    now_s = 0.0
    for topic, kind, arrival_ns, data in bag.records(routes):
        (head, role), now_s, is_news = routes[topic][0], arrival_ns * 1e-9, False
        try:
            message = bag.message(kind, data)
            if role == "imu":
                message = imu_reading(message)
                is_news = [stream.add_imu(message, now_s) for stream in streams][head]
            elif role == "truth":
                quaternion = message.pose.orientation if hasattr(message, "pose") else message.quaternion
                message, is_news = Truth(stamp_ns(message), rotation_matrix(quaternion)), True
            else:
                for at, _ in routes[topic]:
                    streams[at].add(role, message, now_s)
        except Exception as error:  # no message may stop the replay
            streams[head].refuse(role, error, now_s)
            role, message = "malformed", None
        yield Taken(now_s, head, role, message, is_news)
    yield Taken(now_s, 0, "", None, is_news=False)
