"""How thoroughly to search the frames of a sequence while they keep failing.

The first failure gets a whole search. After it, the search is spread over later frames, a part at a time, and the
frames between get only a quick look. The cost is counted in work, not timed, so a replay is the same on any machine.
"""

from __future__ import annotations

from ..vision.identify.schedule import Checkpoint
from .pipeline import Job

_FREE_FAILURES = 2  # in a row; a hard sky that solves now and then keeps its thorough search
_PART_S = 0.05  # of work, after which a search stops for this frame
_RETRY_S = 0.5  # the same, for the frame after the first failure
_DUTY, _MOST_DUTY = 0.06, 0.3  # the share of the time that searching in vain takes; more if a round would be too long
_LEAST_ROUND_S, _MOST_ROUND_S = 0.5, 3.0  # from the start of one whole search to that of the next


class SearchBudget:
    def __init__(self) -> None:
        self._failures = 0
        self._searched_ns = self._wait_ns = 0
        self._checkpoints = Checkpoint(), Checkpoint()
        self._round_s = self._last_round_s = 0.0  # the work of this whole search so far, and of the one before

    def allow(self, job: Job, stamp_ns: int) -> None:
        job.thorough = not (self._failures and 0 <= stamp_ns - self._searched_ns < self._wait_ns)
        job.quick_look = not job.thorough and self._failures >= _FREE_FAILURES
        job.other_lenses = self._failures > 0
        if job.thorough:
            job.checkpoints = self._checkpoints
        elif not job.quick_look:
            job.checkpoints = Checkpoint(most_work_s=_RETRY_S), Checkpoint(most_work_s=_RETRY_S)

    def failed(self, job: Job, stamp_ns: int) -> None:
        self._failures += 1
        if not job.thorough:
            return
        work_s = sum(one.work_s for one in job.tried)
        self._round_s += work_s
        wait_s = work_s / min(max(_DUTY, max(self._round_s, self._last_round_s) / _MOST_ROUND_S), _MOST_DUTY)
        goes_on = any(one.is_cut for one in self._checkpoints)
        if not goes_on:
            wait_s += max(_LEAST_ROUND_S - self._round_s / _DUTY, 0)
            self._round_s, self._last_round_s = 0.0, self._round_s
        self._searched_ns, self._wait_ns = stamp_ns, round(wait_s * 1e9)
        for one in self._checkpoints:
            one.step, one.is_cut, one.most_work_s = one.step if goes_on else 0, False, _PART_S

    def solved(self) -> None:
        self._failures, self._checkpoints, self._round_s = 0, (Checkpoint(), Checkpoint()), 0.0
