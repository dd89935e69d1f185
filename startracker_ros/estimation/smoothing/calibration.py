"""The calibration that a second pass should start from, for each stretch of frames over which one calibration held."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import state as x
from ..estimator import Learned
from ..kalman import span

_PROVING_FRAMES = 6  # a wrong alignment may be trusted for a few
_STAMPS = 100  # enough for the line through them
_CHANGED_SIGMAS, _LEAST_CLOCK_STEP_S, _LEAST_GAIN_STEP = 6.0, 1e-3, 5e-3
_LOOSENED = 4.0  # times the variance, since the second pass uses the same frames again
_STEADY_EXPOSURE, _OPEN_EXPOSURE_SIGMA = 0.1, 0.3  # of its log
_CLOCK = slice(x.OFFSET, x.DRIFT + 1)


@dataclass
class Stretch:
    first_frame: int
    stamps_ns: list[int]  # of its first frames
    first: Learned
    latest: Learned
    latest_ns: int
    # Clocks wander, so theirs is taken from whenever it says most of the stretch's start.
    early: x.CameraState | None = None

    def add(self, stamp_ns: int, learned: Learned) -> None:
        self.latest, self.latest_ns = learned, stamp_ns
        state, back_s = learned.state, (self.stamps_ns[0] - stamp_ns) * 1e-9
        if self.early and x.DRIFT_WALK**2 * abs(back_s) ** 3 / 3 > self.early.sigma(x.OFFSET) ** 2:
            return
        wander_s2 = x.DRIFT_WALK**2 * abs(back_s) ** 3 / 3 * bool(state.sigma(x.DRIFT))
        state = x.CAMERA.aged(state, back_s).inflated(x.OFFSET, wander_s2)
        if not self.early or state.sigma(x.OFFSET) <= self.early.sigma(x.OFFSET):
            self.early = state

    def admits(self, stamp_ns: int, learned: Learned) -> bool:
        """Whether the clock and the mounting are still the same."""
        assert self.early
        before, now = self.latest.state, learned.state
        step_s = (now.offset_ns - before.offset_ns - before.mean[x.DRIFT] * (stamp_ns - self.latest_ns)) * 1e-9
        gain_sigma = math.sqrt(self.early.covariance[x.GAIN, x.GAIN].diagonal().max())
        return bool(
            abs(step_s) < _LEAST_CLOCK_STEP_S + _CHANGED_SIGMAS * before.sigma(x.OFFSET)
            and np.abs(now.imu_to_camera - self.early.imu_to_camera).max() / math.sqrt(now.scale2)
            < _LEAST_GAIN_STEP + _CHANGED_SIGMAS * gain_sigma
        )

    def start(self) -> Learned:
        """All that was learned by the stretch's end, as it stood at the first frame. A bias may step unannounced."""
        assert self.early
        first, state = self.first.state, x.CAMERA.aged(self.latest.state, (self.stamps_ns[0] - self.latest_ns) * 1e-9)
        state = replace(state.restored(_CLOCK, self.early), clock_ns=self.early.clock_ns).restored(x.BIAS, first)
        change = abs(state.mean[x.LOG_EXPOSURE] - first.mean[x.LOG_EXPOSURE])
        varies = self.latest.automatic_exposure or change > _STEADY_EXPOSURE + 3 * first.sigma(x.LOG_EXPOSURE)
        state = replace(state, covariance=_LOOSENED * state.covariance, held_rate_rad_s=np.zeros(3))
        if varies and state.sigma(x.LOG_EXPOSURE):
            state = state.reset(span(x.LOG_EXPOSURE), first.mean[x.LOG_EXPOSURE], _OPEN_EXPOSURE_SIGMA**2)
        return self.latest._replace(state=state)

    def earlier_stamps_ns(self) -> list[int]:
        """The later stamps mirrored about the first exposure, which let the frame clock start with its line."""
        since_ns = np.array(self.stamps_ns) - self.stamps_ns[0]
        if len(since_ns) < 3 or (steps_ns := np.diff(since_ns)).min() <= 0:
            return []
        beats = np.r_[0, np.maximum(np.rint(steps_ns / np.median(steps_ns)), 1).cumsum()]
        line_ns = round(np.polyfit(beats, since_ns, 1)[1])
        mirrored_ns = (self.stamps_ns[0] + 2 * line_ns - since_ns[:0:-1]).tolist()
        return [stamp_ns for stamp_ns in mirrored_ns if stamp_ns < self.stamps_ns[0]]


class Stretches:
    def __init__(self) -> None:
        self.found: list[Stretch] = []
        self._open: Stretch | None = None
        self._unproven: tuple[int, list[int]] | None = None  # the frames since the gyro last proved itself
        self._trusted = 0  # solved frames in a row

    def reset(self) -> None:
        self._open, self._unproven, self._trusted = None, None, 0

    def add(self, frame: int, stamp_ns: int, learned: Learned | None, *, solved: bool) -> None:
        """Each frame of the first pass, with what the estimator knows after it."""
        self._unproven, stretch = self._unproven or (frame, []), self._open
        for stamps_ns in (self._unproven[1], stretch.stamps_ns) if stretch else (self._unproven[1],):
            stamps_ns += [stamp_ns] * (len(stamps_ns) < _STAMPS)
        self._trusted = self._trusted + solved if learned else 0
        if not (learned and solved) or self._trusted < _PROVING_FRAMES:
            return
        if not (stretch and stretch.admits(stamp_ns, learned)):
            stretch = self._open = Stretch(*self._unproven, learned, learned, stamp_ns)
            self.found.append(stretch)
        stretch.add(stamp_ns, learned)
        self._unproven = None
