"""The report's map of the position fixes, with their error ellipses."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from ...estimation.navigation.filter import EARTH_M
from ...estimation.navigation.position import Fix
from ...sky.earth import Site

_MOST_FIXES, _ELLIPSES = 4000, 8
_SETTLED = 3.0  # the map shows the fixes whose sigma is within this factor of the usual one at the end


class TrackPlot:
    """A long run is thinned, so that memory stays bounded."""

    def __init__(self) -> None:
        self.fixes: list[Fix] = []
        self._count, self._stride = 0, 1

    def add(self, fix: Fix | None) -> None:
        if fix and self._count % self._stride == 0:
            self.fixes.append(fix)
            if len(self.fixes) == _MOST_FIXES:
                self.fixes, self._stride = self.fixes[::2], self._stride * 2
        self._count += fix is not None

    def figure(self, smoothed: Sequence[Fix] = ()) -> Figure:
        """There must be a fix."""
        figure, last = Figure(figsize=(9.6, 4.4), layout="constrained"), self.fixes[-1]
        chart, history = figure.subplots(1, 2, gridspec_kw={"width_ratios": (3, 2)})
        most_m2 = _SETTLED**2 * np.median([fix.variance_m2 for fix in self.fixes[len(self.fixes) * 3 // 4 :]])
        for name, fixes in ("filtered", self.fixes), ("smoothed", smoothed[:: len(smoothed) // _MOST_FIXES + 1]):
            if fixes:
                seconds = [(fix.stamp_ns - self.fixes[0].stamp_ns) * 1e-9 for fix in fixes]
                (line,) = history.semilogy(seconds, [fix.variance_m2**0.5 for fix in fixes], label=name)
                _draw(chart, [fix for fix in fixes if fix.variance_m2 <= most_m2], last, line.get_color())
        chart.set_aspect("equal", adjustable="datalim")
        chart.set(xlabel="east (km)", ylabel="north (km)")
        chart.set_title(f"from {last.latitude_deg:.4f}, {last.longitude_deg:.4f}, with one-sigma ellipses", size=10)
        history.set(xlabel="seconds from the first fix", ylabel="sigma (m)")
        history.legend()
        for axes in chart, history:
            axes.grid(alpha=0.3)
        return figure


def _draw(axes: Axes, fixes: Sequence[Fix], origin: Fix, colour: object) -> None:
    ups = np.reshape([Site(fix.latitude_deg, fix.longitude_deg).itrs_to_enu[2] for fix in fixes], (-1, 3))
    places_km = ups @ Site(origin.latitude_deg, origin.longitude_deg).itrs_to_enu[:2].T * EARTH_M / 1e3
    axes.plot(*places_km.T, ".-", color=colour, markersize=2, linewidth=0.7)
    for at in range(len(fixes) - 1, -1, -(len(fixes) // _ELLIPSES + 1)):
        variances_m2, directions = np.linalg.eigh(fixes[at].covariance_m2)
        width_km, height_km = 2e-3 * np.sqrt(np.abs(variances_m2))
        angle_deg = math.degrees(math.atan2(directions[1, 0], directions[0, 0]))
        axes.add_patch(
            Ellipse(places_km[at], width_km, height_km, angle=angle_deg, fill=False, color=colour, alpha=0.5)
        )
