"""Replay with hindsight. The first pass is the plain replay, and what it writes does not change.

1. Smooth the first pass's attitudes, to know where the stars of the lost frames must be.
2. Solve every frame again, from the calibration that the first pass ended with.
3. Smooth those attitudes.
"""

from __future__ import annotations

import logging
import math
from array import array
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from ...estimation.navigation.track import Track
from ...estimation.smoothing.forward import Observation
from ...estimation.smoothing.history import Attitudes, History
from ...estimation.smoothing.spool import Spool
from ...estimation.state import EYE
from ...formats.files.trajectory import Poses
from ...sky.earth import Site
from ...support.arrays import Floats
from ..frames import Attitude
from ..processor import Processor
from ..settings import StreamSettings
from . import rows
from .passes import FirstPass, Notes, SecondPass, Seen
from .playback import Truth
from .runs import AsRig, Progress, Run

Bar = Callable[[str], AbstractContextManager[Progress]]  # shows progress under a label
Known = tuple[Floats, Floats]  # an attitude in ICRS, and its covariance


@dataclass(frozen=True)
class SmoothedFrame:
    """A row of the CSV."""

    stamp_ns: int
    head: int
    cells: dict[str, object]  # all of them
    filtered: Known | None
    smoothed: Known | None
    attitude: Attitude | None  # the smoothed one, as the user asked for it


class Hindsight:
    def __init__(self, spool: Spool, heads: int) -> None:
        self._spool, self._notes, self._events = spool, Notes(spool, heads, []), array("q")
        self._first: list[FirstPass] = []
        self._second: list[SecondPass] = []
        self._histories: list[History] = []
        self._answered = [count() for _ in range(heads)]
        self._sites: dict[int, list[tuple[int, Site | None]]] = {}  # by epoch, from a time on the IMU's clock
        self._rows = self._smoothed = 0

    def first_pass(self, settings: StreamSettings) -> Processor:
        """For each head in turn."""
        self._first.append(FirstPass(settings, len(self._first), self._notes))
        self._first[-1].navigation.track = Track()
        return self._first[-1]

    def add(self, run: Run, event: Any) -> None:
        """Each event of the first pass."""
        if truth := run.truth(event):
            self._events.append(self._spool.put(truth))
        elif row := run.row(event):
            head, result, estimate = run.frame(event)
            frame = None if result.pixels is None else self._first[head].answered[next(self._answered[head])]
            filtered = estimate and (estimate.matrix_camera_to_icrs, estimate.covariance_rad2)
            self._events.append(self._spool.put((result.stamp_ns, head, frame, row, filtered)))

    def smooth(self, run: Run, bar: Bar) -> None:
        """After the first pass."""
        if len(self._first) > 1 or len(self._first[0].solved) < len(self._first[0].stamps_ns):
            with bar("frames smoothed") as progress:
                self._histories = self._histories_of(self._notes, run, progress)
        notes = Notes(self._spool, len(self._first), self._notes.gyros)

        def second_pass(settings: StreamSettings) -> Processor:
            self._second.append(SecondPass(self._first[len(self._second)], notes, self._histories, settings))
            return self._second[-1]

        with bar("frames solved again") as progress, _unlogged():
            run.again(second_pass, progress)
        with bar("frames smoothed") as progress:
            self._histories = self._histories_of(notes, run, progress)

    def results(self, run: Run, bar: Bar, *, with_samples: bool) -> Iterator[SmoothedFrame | Truth | Poses | None]:
        """The rows in the first pass's order, and the attitude at each IMU sample or, with no gyro, at each frame.

        None stands where that is unknown.
        """
        with bar("rows") as progress:
            for event in self._frames(run.as_rig(), progress):
                yield event
                if not run.uses_gyro and isinstance(event, SmoothedFrame) and not event.head:
                    yield poses_of(event.attitude)
        if with_samples and run.uses_gyro:
            with bar("samples") as progress:
                yield from self._samples(run.as_rig(), progress)

    def _frames(self, rig: AsRig, progress: Progress) -> Iterator[SmoothedFrame | Truth]:
        tracks = [{fix.stamp_ns: fix for fix in one.navigation.smoothed()} for one in self._first]
        for done, place in enumerate(self._events, 1):
            progress(done, len(self._events))
            if isinstance(event := self._spool.get(place), Truth):
                yield event
                continue
            stamp_ns, head, frame, cells, filtered = event
            known, site = (None, None) if frame is None else self._of_frame(head, frame)
            if attitude := known and rig.expressed(stamp_ns, *known, site):
                cells |= rows.attitude_cells(rows.SMOOTHED, attitude, known[1])
            if fix := tracks[head].get(stamp_ns):
                cells |= rows.fix_cells(rows.SMOOTHED_FIX, fix)
            self._rows, self._smoothed = self._rows + 1, self._smoothed + bool(attitude)
            yield SmoothedFrame(stamp_ns, head, cells, filtered, known, attitude)

    def _samples(self, rig: AsRig, progress: Progress) -> Iterator[Poses | None]:
        done, total = 0, sum(gyro.count for gyro in self._notes.gyros)
        for epoch, history in enumerate(self._histories):
            sites = self._sites.get(epoch) or [(0, None)]
            times_ns = np.array([imu_ns for imu_ns, _ in sites])
            for some in history.at_samples():
                if some:
                    progress(done := done + len(some.stamps_ns), total)
                yield some and _expressed(rig, some, sites[max(int(times_ns.searchsorted(some.imu_ns)) - 1, 0)][1])
            yield None

    def summary(self) -> str:
        found = sum(len(set(two.solved) - set(one.solved)) for one, two in zip(self._first, self._second, strict=True))
        more = f"; {found} of the lost ones were solved with hindsight" * bool(found)
        return f"{self._smoothed} of {self._rows} frames have a smoothed attitude{more}"

    def _histories_of(self, notes: Notes, run: Run, progress: Progress) -> list[History]:
        (settings, stated, *_), done = run.as_rig(), count(1)
        total, most_rad2 = (
            sum(len(one.solved) for one in self._second or self._first),
            math.radians(settings.max_coast_sigma) ** 2,
        )
        noise = next((stretch.latest.noise for one in self._first for stretch in one.stretches.found), None)
        notes.gyro(0)
        return [
            notes.smoother(epoch).history(
                settings, most_rad2, stated, self._histories[epoch] if self._histories else None, noise,
                lambda: progress(min(next(done), total), total),
            )
            for epoch in range(len(notes.gyros))
        ]  # fmt: skip

    def _of_frame(self, head: int, frame: int) -> tuple[Known | None, Site | None]:
        if not (seen := self._second[head].seen(frame) or self._first[head].seen(frame)):
            return None, None
        one: Observation = self._spool.get(seen.observation)
        history, imu_ns = (
            self._histories[min(seen.epoch, len(self._histories) - 1)],
            one.result.stamp_ns + one.result.clock.offset_ns,
        )
        sites = self._sites.setdefault(seen.epoch, [])
        if not head and (not sites or sites[-1][1] != seen.site):
            sites.append((imu_ns, seen.site))
        stands_alone = len(self._first) == 1 and seen.solved and not one.result.gyro_fits
        if not stands_alone and (known := history.at_exposure(head, one.result)):
            return known, seen.site
        node = history.nearest(imu_ns)
        mount = node.mounts[head] if node else None if head else (EYE, np.zeros((3, 3)))
        if not (mount and (own := _own(self._first[head].seen(frame), seen))):
            return None, None
        return (own[0] @ mount[0].T, mount[0] @ own[1] @ mount[0].T + mount[1]), seen.site


@contextmanager
def hindsight_of(heads: int) -> Iterator[Hindsight]:
    with closing(Spool()) as spool:
        yield Hindsight(spool, heads)


def poses_of(attitude: Attitude | None) -> Poses | None:
    if not attitude:
        return None
    matrices, covariances = attitude.matrix_to_reference[None], attitude.covariance_rad2[None]
    return Poses(np.array([attitude.stamp_ns]), attitude.frame, attitude.reference, matrices, covariances)


def _own(first: Seen | None, second: Seen) -> Known | None:
    """Where the gyro was not believed. The second pass may have trusted its path on the word of other frames."""
    earlier = first.solved if first else None
    known = filter(None, [earlier, None if earlier and second.aided else second.solved])
    return min(known, key=lambda one: one[1].trace(), default=None)


def _expressed(rig: AsRig, some: Attitudes, site: Site | None) -> Poses | None:
    """A reference frame turns so little between two nodes that its matrix changes evenly."""
    stamps_ns = some.stamps_ns
    first, last = (rig.expressed(int(stamp_ns), EYE, EYE, site) for stamp_ns in stamps_ns[[0, -1]])
    if not (first and last):
        return None
    to_frame, shares = first.camera_to_frame, (stamps_ns - stamps_ns[0]) / max(stamps_ns[-1] - stamps_ns[0], 1)
    change = last.matrix_to_reference - first.matrix_to_reference
    to_reference = (first.matrix_to_reference + shares[:, None, None] * change) @ to_frame
    matrices, covariances = (
        to_reference @ some.matrices_to_icrs @ to_frame.T,
        to_frame @ some.covariances_rad2 @ to_frame.T,
    )
    return Poses(stamps_ns, first.frame, first.reference, matrices, covariances)


@contextmanager
def _unlogged() -> Iterator[None]:
    """The first pass has said all that there is to say of the recording."""
    log = logging.getLogger("startracker_ros")
    disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = disabled
