"""When and where to search for the gyro's alignment in time and space, which a Kalman filter cannot find from afar.

The delay of the gyro's low-pass filter cannot be told from an offset of its clock, so the offset holds both.
"""

from __future__ import annotations

import math
from collections import deque

from .alignment_search import LEAST_STEPS, Alignment, Guess, Sighting, search
from .buffer import GyroBuffer
from .camera_filter import CameraFilter
from .state import LOG_EXPOSURE

_SIGHTINGS, _LEAST_APART_NS, _OLDEST_NS = 50, 45_000_000, 30 * 10**9
_STATED_REACH_NS = 200_000_000  # the search looks this far each side of the stated offset
_LATENCIES_NS = (-150_000_000, 450_000_000)  # and for images that arrive this much later than the gyro's samples
_OTHER_CLOCK_NS, _SURELY_OTHER_NS = 10**9, 60 * 10**9
_PATIENCE_NS = 2 * 10**9  # for a gyro that is only catching up
_OPEN_EXPOSURE_SIGMA = 0.1  # of the log
_BETTER_LEAD = 1.5  # for each step: the search's fit leaves half the variance about two axes


class Aligner:
    def __init__(self) -> None:
        self.sightings: deque[Sighting] = deque(maxlen=_SIGHTINGS)
        self.sighted = self._searches = self._next_search = 0
        self._leads_ns: deque[int] = deque(maxlen=16)  # of the gyro's newest stamp over an image's, as that arrived
        self._arrived_ns: int | None = None
        self._behind: tuple[int, int] | None = None  # since when the gyro has been far behind, and its stamp then

    def add(self, sighting: Sighting) -> None:
        while self.sightings and sighting.middle_ns - self.sightings[0].middle_ns > _OLDEST_NS:
            self.sightings.popleft()
        if not self.sightings or sighting.middle_ns - self.sightings[-1].middle_ns > _LEAST_APART_NS:
            self.sightings.append(sighting)
            self.sighted += 1

    def arrived(self, stamp_ns: int, gyro: GyroBuffer, offset_ns: int) -> int | None:
        """An image has come. If that shows the gyro to be on another clock, returns how far that clock is ahead."""
        if not stamp_ns or (self._arrived_ns is not None and stamp_ns <= self._arrived_ns):
            return None  # a stamp of zero is on no clock
        self._arrived_ns, imu_ns, lead_ns = stamp_ns, stamp_ns + offset_ns, gyro.monitor.heard_ns - stamp_ns
        self._leads_ns.append(lead_ns)
        behind_ns = imu_ns - gyro.monitor.heard_ns
        self._behind = self._behind or (stamp_ns, gyro.monitor.heard_ns) if behind_ns > _OTHER_CLOCK_NS else None
        keeps_pace = (
            self._behind and min(stamp_ns - self._behind[0], gyro.monitor.heard_ns - self._behind[1]) > _PATIENCE_NS
        )
        never_met = behind_ns > _SURELY_OTHER_NS and len(self._leads_ns) == 1
        if not (keeps_pace or never_met or gyro.oldest_ns - imu_ns > _OTHER_CLOCK_NS):
            return None
        self._leads_ns, self._behind = deque([lead_ns], self._leads_ns.maxlen), None
        return lead_ns

    def search(self, kalman: CameraFilter, *, rejected: bool, no_samples: bool, doubted: bool) -> Alignment | None:
        """A better alignment than the filter's. While that is in doubt, it searches often at first, then ever less."""
        prior, model = kalman.prior, kalman.model
        open_exposure = kalman.state.sigma(LOG_EXPOSURE) > _OPEN_EXPOSURE_SIGMA and not prior.exposure_s
        free = not prior.pinned >= {"imu_to_camera", "time_offset"}
        if not (open_exposure or (free and (rejected or no_samples or doubted))):
            self._next_search, self._searches = self.sighted, 0
            return None
        if self.sighted < max(self._next_search, LEAST_STEPS + 1):
            return None
        self._searches += 1
        self._next_search = self.sighted + min(1 + self._searches, _SIGHTINGS // 2)
        stated_ns, lead_ns = prior.offset_ns(kalman.tick.stamp_ns), max(self._leads_ns, default=0)
        windows_ns = [(stated_ns, stated_ns)]
        if "time_offset" not in prior.pinned:
            near = [(at_ns - _STATED_REACH_NS, at_ns + _STATED_REACH_NS) for at_ns in (stated_ns, model.offset_ns)]
            windows_ns = _merged([*near, (lead_ns - _LATENCIES_NS[1], lead_ns - _LATENCIES_NS[0])])
        guess = Guess(
            gain=model.imu_to_camera,
            offset_ns=stated_ns if no_samples else model.offset_ns,  # an offset that points at no samples has no claim
            exposure_s=model.exposure_s,
            windows_ns=windows_ns,
            frame_period_s=0.0 if "exposure_time" in prior.pinned else kalman.clock.period_s,
            keep_gain="imu_to_camera" in prior.pinned,
            noise_rad2_s=kalman.propagator.noise.rad2_s,
        )
        # A fault may be recent, so every other search takes only the latest frames.
        sightings = list(self.sightings)[0 if self._searches % 2 else -2 * LEAST_STEPS :]
        found = search(sightings, kalman.propagator.gyro, guess) if len(sightings) > LEAST_STEPS else None
        if not (found and found.lead > (-math.inf if no_samples else 0.0 if rejected else _BETTER_LEAD)):
            return None
        self._next_search += LEAST_STEPS
        return found


def _merged(windows: list[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for first, last in sorted(windows):
        if merged and first <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], last)
        else:
            merged.append((first, last))
    return merged
