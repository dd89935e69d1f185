"""A replay on one self-contained HTML page."""

from __future__ import annotations

import base64
import io
import math
from collections import Counter
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...estimation.findings import Finding
from ...estimation.navigation.position import Fix
from ...kernels.geometry import rotvec_of_matrix
from ...solution import ARCSEC_RAD
from ...support.arrays import Floats
from ..processor import FrameResult
from .convergence import Convergence
from .playback import Truth
from .track import TrackPlot

MOST_POINTS = 8000
_MOST_GAPS = 100
PAIRING = 200  # stamps that a frame or its truth waits for the other
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 960px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.5em; overflow-wrap: anywhere } h2 { font-size: 1.1em; margin: 1.6em 0 .3em } img { width: 100% }
table { border-collapse: collapse } th, td { text-align: left; vertical-align: top; padding: .25em 1.5em .25em 0 }
tr { border-bottom: 1px solid #dde2e8 } .warning { background: #fff3cd; padding: .6em 1em }
"""


class Report:
    """Counts cover every frame; a long run's plots are thinned, so that memory stays bounded."""

    def __init__(self, smoothed_track: Callable[[], Sequence[Fix]] = tuple) -> None:
        self._track, self._smoothed_track = TrackPlot(), smoothed_track
        self._frames, self._stride, self._first_ns = 0, 1, 0
        self._points: list[Floats] = []  # seconds, RA, Dec, roll, 3 sigmas, residual, stars, 3 errors
        self._statuses: Counter[str] = Counter()
        self._gaps: list[list[Any]] = []  # first frame, last frame, from, to, reason
        self._gap_frames, self._convergence = 0, Convergence()
        self._truths: dict[int, Floats] = {}
        self._unpaired: dict[int, tuple[Floats, Floats]] = {}
        self._error_sums = np.zeros(3)  # count, squared boresight error, squared error over sigma

    def add(self, event: FrameResult | Truth, findings: Callable[[], Sequence[Finding]]) -> None:
        if isinstance(event, Truth):
            self._truths[event.stamp_ns] = event.matrix_camera_to_icrs
        else:
            self._add_frame(event)
            self._track.add(event.fix)
            if self._convergence.wants_next():
                self._convergence.add((event.stamp_ns - self._first_ns) * 1e-9, findings())
        if event.stamp_ns in self._truths and event.stamp_ns in self._unpaired:
            matrix, point = self._unpaired.pop(event.stamp_ns)
            point[9:] = error = rotvec_of_matrix(self._truths.pop(event.stamp_ns).T @ matrix) / ARCSEC_RAD
            self._error_sums += np.array([1, error[:2] @ error[:2], np.mean((error / point[4:7]) ** 2)])
        for waiting in (self._truths, self._unpaired):
            if len(waiting) > PAIRING:
                del waiting[next(iter(waiting))]

    def _add_frame(self, result: FrameResult) -> None:
        solution, point = result.solution, np.full(12, np.nan)
        self._first_ns = self._first_ns if self._frames else result.stamp_ns
        point[0], point[8] = (result.stamp_ns - self._first_ns) * 1e-9, len(solution.stars)
        if solution.matrix_camera_to_icrs is not None:
            point[1:4], point[4:7] = solution.ra_dec_roll_deg, solution.sigma_arcsec
            point[7] = math.sqrt(np.square(solution.stars.residual_px).sum() / max(len(solution.stars), 1))
            self._unpaired[result.stamp_ns] = solution.matrix_camera_to_icrs, point
        self._statuses[solution.status if result.attitude else "lost"] += 1
        if not result.attitude:
            self._gap_frames += 1
            last = self._gaps[-1] if self._gaps else None
            if last and last[1] == self._frames - 1 and last[4].split(":")[0] == result.reason.split(":")[0]:
                last[1], last[3] = self._frames, point[0]
            elif len(self._gaps) < _MOST_GAPS:
                self._gaps.append([self._frames, self._frames, point[0], point[0], result.reason])
        if self._frames % self._stride == 0:
            self._points.append(point)
        if len(self._points) == MOST_POINTS:
            self._points, self._stride = self._points[::2], self._stride * 2
        self._frames += 1

    def html(self, title: str, warnings: list[str], smoothed: Sequence[str] = ()) -> str:
        facts, *rest = self.parts()
        return page(title, warnings, [facts, *smoothed, *rest])

    def parts(self) -> list[str]:
        points = np.array(self._points).reshape(-1, 12)
        facts = [
            ("Frames", str(self._frames)),
            *((status.replace("_", " ").capitalize(), str(count)) for status, count in sorted(self._statuses.items())),
        ]
        plots = [("Attitude of the camera in ICRS", [("RA (deg)", [1]), ("Dec (deg)", [2]), ("roll (deg)", [3])])]
        count, squares, normalised = self._error_sums
        if count:
            facts.append(("Boresight error against truth", f"{math.sqrt(squares / count):.2f} arcsec RMS"))
            facts.append(("Error over stated sigma", f"{math.sqrt(normalised / count):.2f} RMS (1 is honest)"))
            plots.append(("Error against truth", [("boresight (arcsec)", [9, 10]), ("roll (arcsec)", [11])]))
        plots.append(("Stated sigmas", [("boresight (arcsec)", [4, 5]), ("roll (arcsec)", [6])]))
        plots.append(("Stars and residuals", [("stars", [8]), ("RMS residual (px)", [7])]))
        gaps = [
            (f"{start:.2f} to {end:.2f}", str(last - first + 1), reason)
            for first, last, start, end, reason in self._gaps
        ]
        unlisted = self._gap_frames - sum(int(gap[1]) for gap in gaps)
        return [
            table(facts),
            *(section(name, plot(points, panels)) for name, panels in plots),
            *([section("Position", self._track.figure(self._smoothed_track()))] if self._track.fixes else []),
            section("Sensor model", self._convergence.figure()),
            table(
                [(one.name, one.text, one.remedy) for one in self._convergence.last],
                ("At the end", "Value", "To pin it down"),
            ),
            "<h2>Gaps</h2>",
            table(gaps, ("Seconds", "Frames", "Reason")) if gaps else "<p>Every frame has an attitude.</p>",
            *[f"<p>And {unlisted} more frames; the CSV has their reasons.</p>"] * bool(unlisted),
        ]


def page(title: str, warnings: list[str], parts: list[str]) -> str:
    return "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>Star tracker replay: {escape(title)}</h1>",
            *(f'<p class="warning">{escape(warning)}</p>' for warning in warnings),
            *parts,
            "</html>",
        ]
    )


def table(rows: list[Any], headings: tuple[str, ...] = ()) -> str:
    head = "<tr>" + "".join(f"<th>{heading}</th>" for heading in headings) + "</tr>" if headings else ""
    return (
        f"<table>{head}"
        + "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
        + "</table>"
    )


def plot(points: Floats, panels: list[tuple[str, list[int]]]) -> Figure:
    figure = Figure(figsize=(9.6, 0.5 + 1.4 * len(panels)), layout="constrained")
    for axes, (label, columns) in zip(figure.subplots(len(panels), sharex=True), panels, strict=True):
        for column, axis in zip(columns, "xy", strict=False):
            axes.plot(points[:, 0], points[:, column], ".", markersize=3, label=f"about {axis}")
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
        axes.ticklabel_format(useOffset=False)
        if len(columns) > 1:
            axes.legend(loc="upper right", ncol=2)
    axes.set_xlabel("seconds from the first frame")
    return figure


def section(name: str, figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
    return (
        f'<h2>{name}</h2><img alt="{name}" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'
    )
