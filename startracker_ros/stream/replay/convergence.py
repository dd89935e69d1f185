"""How the sensor model settled over a replay, for the report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ...estimation.findings import Finding

_MOST_POINTS = 600
_COLUMNS = 3
_SHOWN_SIGMAS = 6  # each side of the later values; the first ones may run off the panel


class Convergence:
    """A long run is thinned, so that memory stays bounded."""

    def __init__(self) -> None:
        self._points: list[tuple[float, Sequence[Finding]]] = []
        self._frames, self._stride = 0, 1

    def wants_next(self) -> bool:
        self._frames += 1
        return (self._frames - 1) % self._stride == 0

    def add(self, seconds: float, findings: Sequence[Finding]) -> None:
        self._points.append((seconds, findings))
        if len(self._points) == _MOST_POINTS:
            self._points, self._stride = self._points[::2], self._stride * 2

    @property
    def last(self) -> Sequence[Finding]:
        return self._points[-1][1] if self._points else ()

    def figure(self) -> Figure:
        rows = max(-(-len(self.last) // _COLUMNS), 1)
        figure = Figure(figsize=(9.6, 0.4 + 1.9 * rows), layout="constrained")
        for number, final in enumerate(self.last, 1):
            axes = figure.add_subplot(rows, _COLUMNS, number)
            known = [(at_s, one) for at_s, some in self._points for one in some if one.name == final.name]
            seconds, sigmas = np.array([(at_s, one.sigma) for at_s, one in known]).T
            values = np.array([one.value for _, one in known])
            # Parts that differ greatly, and a clock's large offset, would hide how they settle.
            relative = bool(len(final.value) > 1 or abs(final.value[0]) > 1e4 * final.sigma > 0)
            values -= np.multiply(final.value, relative)
            for column in values.T:
                axes.plot(seconds, column, linewidth=1)
                axes.fill_between(seconds, column - sigmas, column + sigmas, alpha=0.2, linewidth=0)
            later = values[len(values) // 4 :]
            margin = _SHOWN_SIGMAS * final.sigma + 0.1 * np.ptp(later) + 1e-9
            axes.set_ylim(later.min() - margin, later.max() + margin)
            axes.set_title(final.name + ", less its last value" * relative, fontsize=9)
            axes.tick_params(labelsize=8)
            axes.grid(alpha=0.3)
        figure.supxlabel("seconds from the first frame; the bands are one sigma", fontsize=10)
        return figure
