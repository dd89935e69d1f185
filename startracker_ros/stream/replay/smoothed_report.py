"""The report's part on smoothing: the filter beside the smoother, and the pointing's jitter as a spectrum."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from ...formats.files.trajectory import Poses
from ...kernels.geometry import rotvec_of_matrix
from ...solution import ARCSEC_RAD
from ...support.arrays import Floats, Ints
from .hindsight import SmoothedFrame
from .playback import Truth
from .report import MOST_POINTS, PAIRING, section, table

_WINDOW, _LEAST_WINDOW = 8192, 32  # samples of one periodogram
_HOLE_PERIODS = 5
_JITTER_HZ = 2.0  # slower motion is taken as pointing


class Spectrum:
    """Welch's method on the angles about the frame's own axes, a window at a time."""

    def __init__(self) -> None:
        self._waiting: list[Poses] = []
        self._count = self._size = self._windows = 0
        self.hertz, self._sum = np.empty(0), np.empty((0, 3))

    def add(self, poses: Poses | None) -> None:
        self._waiting += [poses] if poses else []
        self._count += len(poses.stamps_ns) if poses else 0
        if self._waiting and (not poses or self._count >= _WINDOW):
            stamps_ns = np.concatenate([one.stamps_ns for one in self._waiting])[:_WINDOW]
            self._add_window(stamps_ns, np.concatenate([one.matrices_to_reference for one in self._waiting])[:_WINDOW])
            self._waiting, self._count = [], 0

    @property
    def density_arcsec2_hz(self) -> Floats:
        return self._sum / max(self._windows, 1)

    def _add_window(self, stamps_ns: Ints, matrices: Floats) -> None:
        """Only the longest windows count, since the others are too coarse."""
        size, times_s = len(stamps_ns), (stamps_ns - stamps_ns[0]) * 1e-9
        if size < max(self._size, _LEAST_WINDOW) or (steps_s := np.diff(times_s)).min() <= 0:
            return
        if steps_s.max() > _HOLE_PERIODS * (period_s := times_s[-1] / (size - 1)):
            return
        turns = Rotation.from_matrix(matrices[:-1].transpose(0, 2, 1) @ matrices[1:]).as_rotvec() / ARCSEC_RAD
        even_s = np.arange(size) * period_s
        angles = np.column_stack([np.interp(even_s, times_s, np.r_[0, column.cumsum()]) for column in turns.T])
        angles -= np.vander(even_s, 2) @ np.polyfit(even_s, angles, 1)
        window = np.blackman(size)  # its leakage falls off fast enough for a jitter of arcseconds beside degrees
        density = 2 * period_s * np.abs(np.fft.rfft(angles * window[:, None], axis=0))[1:] ** 2 / (window @ window)
        hertz = np.fft.rfftfreq(size, period_s)[1:]
        if size > self._size:
            self.hertz, self._sum, self._size, self._windows = hertz, np.zeros_like(density), size, 0
        self._sum += np.column_stack([np.interp(self.hertz, hertz, column) for column in density.T])
        self._windows += 1


class SmoothedReport:
    def __init__(self) -> None:
        # Seconds, then the boresight's and the roll's: sigmas of the filter and the smoother, their difference, errors.
        self._points: list[Floats] = []
        self._frames, self._stride, self._first_ns = 0, 1, 0
        self._truths: dict[int, Floats] = {}
        self._unpaired: dict[int, tuple[SmoothedFrame, Floats]] = {}
        self._spectrum = Spectrum()

    def add(self, event: SmoothedFrame | Truth | Poses | None) -> None:
        if event is None or isinstance(event, Poses):
            self._spectrum.add(event)
            return
        if isinstance(event, Truth):
            self._truths[event.stamp_ns] = event.matrix_camera_to_icrs
        elif not event.head:
            self._add_frame(event)
        if event.stamp_ns in self._truths and event.stamp_ns in self._unpaired:
            (frame, point), truth = self._unpaired.pop(event.stamp_ns), self._truths.pop(event.stamp_ns)
            for at, known in (7, frame.filtered), (9, frame.smoothed):
                point[at : at + 2] = _split(rotvec_of_matrix(truth.T @ known[0])) if known else np.nan
        for waiting in (self._truths, self._unpaired):
            if len(waiting) > PAIRING:
                del waiting[next(iter(waiting))]

    def _add_frame(self, frame: SmoothedFrame) -> None:
        point, self._first_ns = np.full(11, np.nan), self._first_ns if self._frames else frame.stamp_ns
        point[0] = (frame.stamp_ns - self._first_ns) * 1e-9
        for at, known in (1, frame.filtered), (3, frame.smoothed):
            point[at : at + 2] = _split(np.sqrt(known[1].diagonal())) if known else np.nan
        if frame.filtered and frame.smoothed:
            point[5:7] = _split(rotvec_of_matrix(frame.smoothed[0].T @ frame.filtered[0]))
        if self._frames % self._stride == 0:
            self._points.append(point)
            self._unpaired[frame.stamp_ns] = frame, point
        if len(self._points) == MOST_POINTS:
            self._points, self._stride = self._points[::2], self._stride * 2
        self._frames += 1

    def parts(self) -> list[str]:
        self._spectrum.add(None)
        points, facts = np.array(self._points).reshape(-1, 11), []
        for name, at in ("Filter's", 7), ("Smoother's", 9):
            if len(errors := points[np.isfinite(points[:, at]), at]):
                rms = math.sqrt(np.square(errors).mean())
                facts.append((f"{name} boresight error against truth", f"{rms:.2f} arcsec RMS on {len(errors)} frames"))
        return [section("Filter and smoother", _comparison(points)), table(facts), *self._jitter()]

    def _jitter(self) -> list[str]:
        hertz, density = self._spectrum.hertz, self._spectrum.density_arcsec2_hz
        if not len(hertz):
            return ["<h2>Jitter</h2><p>No stretch of attitudes is long enough for a spectrum.</p>"]
        figure, fast, facts = Figure(figsize=(9.6, 3.4), layout="constrained"), hertz >= _JITTER_HZ, []
        axes = figure.subplots()
        for axis, column in zip("xyz", density.T, strict=True):
            axes.loglog(hertz, np.sqrt(column) + 1e-9, linewidth=1, label=f"about {axis}")
            if fast.any():
                rms, peak_hz = math.sqrt(column[fast].sum() * hertz[0]), hertz[fast][column[fast].argmax()]
                facts.append((axis, f"{rms:.3g}", f"{peak_hz:.3g}"))
        axes.set(xlabel="frequency (Hz)", ylabel="arcsec/√Hz")
        axes.grid(alpha=0.3)
        axes.legend(loc="upper right", ncol=3)
        headings = "About", f"RMS above {_JITTER_HZ:g} Hz (arcsec)", "Strongest at (Hz)"
        return [section("Jitter", figure), *[table(facts, headings)] * bool(facts)]


def _comparison(points: Floats) -> Figure:
    panels = [
        ("sigma", {"filter": 1, "smoother": 3}),
        ("error", {"filter": 7, "smoother": 9})
        if np.isfinite(points[:, 7:]).any()
        else ("difference", {"filter less smoother": 5}),
    ]
    figure = Figure(figsize=(9.6, 6.1), layout="constrained")
    grid = figure.subplots(4, sharex=True).reshape(2, 2)
    for pair, (name, columns) in zip(grid, panels, strict=True):
        for part, axes in enumerate(pair):
            for label, column in columns.items():
                axes.plot(points[:, 0], points[:, column + part], ".", markersize=3, label=label)
            if (points[:, [column + part for column in columns.values()]] > 0).any():
                axes.set_yscale("log")
            axes.set_ylabel(f"{('boresight', 'roll')[part]} {name}\n(arcsec)")
            axes.grid(alpha=0.3)
            axes.legend(loc="upper right", ncol=2)
    axes.set_xlabel("seconds from the first frame")
    return figure


def _split(angles_rad: Floats) -> tuple[float, float]:
    """The sizes of the boresight's part and the roll's, in arcseconds."""
    return math.hypot(*angles_rad[:2]) / ARCSEC_RAD, abs(angles_rad[2]) / ARCSEC_RAD
