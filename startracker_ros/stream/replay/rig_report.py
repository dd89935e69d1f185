"""A rig's replay on one page: the fused attitude, and then each head as a single camera's report shows it."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

import numpy as np

from ...solution import ARCSEC_RAD
from ...support.arrays import Floats
from ..rig.status import head_values
from .playback import Truth
from .report import MOST_POINTS, Report, page, plot, section, table
from .rig import RigFrame, RigPlayer

_COLUMNS = {
    "state": "At the end",
    "outvoted": "Frames outvoted",
    "recalibrated": "Calibrated anew",
    "mount": "Mount (x, y, z, w)",
    "mount_sigma_arcsec": "Its sigmas (arcsec)",
    "time_offset_s": "Time offset (s)",
}


class RigReport:
    def __init__(self, player: RigPlayer) -> None:
        self._player, self._heads = player, [Report() for _ in player.heads]
        self._points: list[Floats] = []  # seconds, and three sigmas
        self._count, self._stride, self._first_ns = 0, 1, 0

    def add(self, event: RigFrame | tuple[int, Truth]) -> None:
        head, own = (event.head, event.frame) if isinstance(event, RigFrame) else event
        self._heads[head].add(own, self._player.streams[head].processor.findings)
        if not (isinstance(event, RigFrame) and event.filtered):
            return
        imu_ns = event.frame.stamp_ns + event.result.clock.offset_ns
        self._first_ns = self._first_ns if self._count else imu_ns
        if self._count % self._stride == 0:
            sigmas = np.sqrt(event.filtered[1].covariance_rad2.diagonal()) / ARCSEC_RAD
            self._points.append(np.r_[(imu_ns - self._first_ns) * 1e-9, sigmas])
        if len(self._points) == MOST_POINTS:
            self._points, self._stride = self._points[::2], self._stride * 2
        self._count += 1

    def html(self, title: str, warnings: list[str], smoothed: Sequence[str] = ()) -> str:
        heads, rig = self._player.heads, self._player.outputs
        values = [head_values(rig, at) for at in range(len(heads))]
        rows = [(head.name, *(own.get(key, "") for key in _COLUMNS)) for head, own in zip(heads, values, strict=True)]
        figure = plot(np.array(self._points).reshape(-1, 4), [("boresight (arcsec)", [1, 2]), ("roll (arcsec)", [3])])
        for axes in figure.axes if self._points else ():
            axes.set_yscale("log")
        parts = [table(rows, ("Head", *_COLUMNS.values())), section("Stated sigmas of the rig", figure), *smoothed]
        for head, report in zip(heads, self._heads, strict=True):
            parts += [f"<h1>{escape(head.name)}: {escape(head.image_topic)}</h1>", *report.parts()]
        return page(title, warnings, parts)
