"""How thoroughly to search the frames of a sequence while they keep failing.

The cost is counted in work, not in seconds, so a replay gives the same results on any machine.
"""

from __future__ import annotations

from .pipeline import Job

_FREE_FAILURES = 2  # in a row; a hard sky that solves now and then keeps its thorough search
_WORK_PER_S = 60.0  # a unit is one spot at the least effort, which takes about a millisecond
_LEAST_WAIT_NS, _MOST_WAIT_NS = 500_000_000, 3 * 10**9
_LOOK_WORK = 3  # for making a list of spots
_MOST_SPOTS = 40  # that count, since a search starts from the brightest


class Pace:
    def __init__(self) -> None:
        self._failures = 0
        self._searched_ns = self._wait_ns = 0

    def allow(self, job: Job, stamp_ns: int) -> None:
        """Between thorough searches, a frame gets a glance at its brightest spots."""
        job.hopeful = not (self._failures and 0 <= stamp_ns - self._searched_ns < self._wait_ns)
        job.glance = not job.hopeful and self._failures >= _FREE_FAILURES

    def failed(self, job: Job, stamp_ns: int) -> None:
        self._failures += 1
        if job.hopeful:
            work = sum(_LOOK_WORK + min(len(one.spots.xy), _MOST_SPOTS) * (1 + one.effort) for one in job.tried)
            self._searched_ns = stamp_ns
            self._wait_ns = min(max(round(work / _WORK_PER_S * 1e9), _LEAST_WAIT_NS), _MOST_WAIT_NS)

    def solved(self) -> None:
        self._failures = 0
