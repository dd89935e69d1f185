"""Several simulated heads on one body. The first carries the IMU."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..formats.messages.compose import Composer
from ..stream.rig.file import Head, Rig, checked_values, read_rig
from ..support.errors import InputError
from .events import Event
from .motion import Mounted
from .settings import SimSettings
from .simulator import Simulator
from .topics import TOPICS, messages

_ONE_CAMERA = Rig((Head("camera", "camera/image_raw"),))


class RigSimulator:
    """Without a `rig_file`, or a `rig` in its place, it is one camera on the usual topics."""

    def __init__(self, settings: SimSettings, start_ns: int = 0, rig: Rig | None = None) -> None:
        self.rig = rig = rig or rig_of(settings)
        first, *others = head_settings(settings, rig)
        self.simulators = [Simulator(first, start_ns)]
        self.motion, self.start_ns = self.simulators[0].motion, start_ns
        for head, own in zip(rig.heads[1:], others, strict=True):
            assert head.true_mount is not None
            self.simulators.append(Simulator(own, start_ns, Mounted(self.motion, head.true_mount)))
        self._names = [topic_names(rig, at) for at in range(len(rig.heads))]

    @property
    def skipped_frames(self) -> int:
        return sum(simulator.skipped_frames for simulator in self.simulators)

    def advance(self, until_s: float, oldest_s: float = -math.inf) -> Iterator[tuple[int, Event]]:
        """As `Simulator.advance`, with each event's head."""
        for simulator in self.simulators:
            simulator.skip_to(oldest_s)
        while True:
            ready_s, head = min((simulator.next_frame_s, head) for head, simulator in enumerate(self.simulators))
            yield from ((0, reading) for reading in self.simulators[0].readings_until(min(ready_s, until_s)))
            if ready_s > until_s:
                return
            yield from ((head, event) for event in self.simulators[head].advance(ready_s))

    def messages(self, compose: Composer, head: int, event: Event) -> Iterator[tuple[str, Any]]:
        for topic, message in messages(compose, self.simulators[head], event):
            yield self._names[head].get(topic, topic), message


def rig_of(settings: SimSettings) -> Rig:
    return read_rig(settings.rig_file) if settings.rig_file else _ONE_CAMERA


def topic_names(rig: Rig, head: int) -> dict[str, str]:
    """What each of `TOPICS` is called for a head."""
    own = rig.heads[head]
    names = {topic: own.beside(topic.rpartition("/")[2]) for topic in TOPICS}
    names |= {"camera/image_raw": own.image_topic, "imu/data": rig.imu_topic}
    return names if head else names | {"~/truth": "~/truth"}


def head_settings(settings: SimSettings, rig: Rig) -> list[SimSettings]:
    """The rig's `simulator` values fill in what `settings` leave at their defaults, and a head's own overrule both.

    Its faults are added to theirs.
    """
    if rig is _ONE_CAMERA:
        return [settings]
    shared = checked_values(SimSettings, rig.simulator, f"{settings.rig_file}: simulator")
    defaults = {name: one.default for name, one in settings.declarations()}
    unset = {name: value for name, value in shared.items() if getattr(settings, name) == defaults[name]}
    settings, found = replace(settings, **unset), []
    for at, head in enumerate(rig.heads):
        where = f"{settings.rig_file}: {head.name}"
        if head.true_mount is None:
            raise InputError(f"{where} has no mount, so it cannot be simulated; give it mount or true_mount")
        usual: dict[str, Any] = {
            "camera_frame": f"{head.name}_optical_frame",
            "seed": (settings.seed + 1000 * at) % 2**31,
        }
        own = usual | checked_values(SimSettings, head.simulator, f"{where}: simulator")
        own["faults"] = f"{settings.faults}; {own.get('faults', '')}"
        if at > 0:  # only the first head has an IMU
            own["imu_rate"] = 0.0
        found.append(replace(settings, **own))
    return found
