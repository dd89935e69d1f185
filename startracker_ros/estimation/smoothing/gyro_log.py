"""A recording's gyro samples on disk. They are checked and bridged once, as the filter does it, and read often."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Floats, Ints
from ..buffer import GyroBuffer
from ..gyro_monitor import Doubt
from .spool import Spool

_BLOCK = 256  # samples; one block is margin enough for a spline
_SETTLED_NS = 10**9  # until then a sample may be overtaken by a late one, or prove to be stuck
_MEND_EVERY, _MEND_AFTER_NS = 64, 100_000_000  # samples; and the wait for one that is only late
_LOOK_BACK_NS = 600_000_000  # more than any step of the filter
_SPARE_BLOCKS = 6


class _Block(NamedTuple):
    stamps_ns: Ints
    rates: Floats
    bridges: list[Any]
    doubts: list[Doubt]
    variance_rad2_s2: float


class _Checked(GyroBuffer):
    @property
    def settled_ns(self) -> int:
        return min(self.newest_ns - _SETTLED_NS, int(self._stamps_ns[max(self.count - 2 * _MEND_EVERY, 0)]) - 1)

    def block(self, after_ns: int, until_ns: int) -> _Block:
        kept = slice(self._index(after_ns + 1), self._index(until_ns + 1))
        bridges = [one for one in self._bridges if after_ns < one.to_ns <= until_ns]
        doubts = [one for one in self.monitor.doubts if after_ns < one.stamp_ns <= until_ns]
        return _Block(self._stamps_ns[kept], self._rates[kept], bridges, doubts, self.variance_rad2_s2)


class _Excerpt(GyroBuffer):
    def __init__(self, blocks: Sequence[_Block]) -> None:
        super().__init__(0)
        self._stamps_ns, self._rates = (np.concatenate([block[at] for block in blocks]) for at in (0, 1))
        self._bridges = deque(one for block in blocks for one in block.bridges)
        self.monitor.doubts = deque(one for block in blocks for one in block.doubts)
        self.count, self.newest_ns = len(self._stamps_ns), int(self._stamps_ns[-1])
        self.variance_rad2_s2 = blocks[0].variance_rad2_s2

    def mend(self, until_ns: int) -> None:
        """What can be bridged has been."""


class GyroLog:
    """A stretch in which the IMU's clock does not go back. It is written whole, and then read."""

    def __init__(self, spool: Spool) -> None:
        self._spool, self._checked = spool, _Checked()
        self._heard_ns: list[int] = []
        self._heard: list[int] = []  # in the spool: the stamps of all samples, sound or not
        self._blocks: list[int] = []
        self._ends_ns: list[int] = []
        self._excerpt: tuple[int, int, GyroBuffer] | None = None  # of the blocks between two numbers
        self.first_ns = self.last_ns = self.count = 0

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def add(self, stamp_ns: int, rate_rad_s: tuple[float, ...], variance_rad2_s2: float) -> None:
        self._checked.add(stamp_ns, rate_rad_s, variance_rad2_s2)
        self._heard_ns.append(stamp_ns)
        if len(self._heard_ns) % _MEND_EVERY == 0:
            self._checked.mend(self._checked.newest_ns - _MEND_AFTER_NS)
        if len(self._heard_ns) == _BLOCK:
            self._write(self._checked.settled_ns)

    def finish(self) -> None:
        if self._checked.count:
            self._checked.mend(self._checked.newest_ns)
            self._write(self._checked.newest_ns)
            self._checked = _Checked(0)

    def _write(self, until_ns: int) -> None:
        checked, self.count = self._checked, self.count + len(self._heard_ns)
        self._heard.append(self._spool.put(np.array(self._heard_ns, np.int64)))
        self._heard_ns = []
        block = checked.block(self.last_ns if self._blocks else checked.oldest_ns - 1, until_ns)
        if len(block.stamps_ns):
            self.first_ns, self.last_ns = (
                self.first_ns if self._blocks else int(block.stamps_ns[0]),
                int(block.stamps_ns[-1]),
            )
            self._blocks.append(self._spool.put(block))
            self._ends_ns.append(self.last_ns)

    def around(self, imu_ns: int) -> GyroBuffer:
        """With the samples of any step that ends at this time."""
        first = max(bisect_left(self._ends_ns, imu_ns - _LOOK_BACK_NS) - 1, 0)
        end = min(bisect_left(self._ends_ns, imu_ns) + 2, len(self._blocks))
        if not (self._excerpt and self._excerpt[0] <= first and end <= self._excerpt[1]):
            end += _SPARE_BLOCKS
            self._excerpt = first, end, _Excerpt([self._spool.get(at) for at in self._blocks[first:end]])
        return self._excerpt[2]

    def stamps_ns(self) -> Iterator[Ints]:
        """Each once and in order, a block at a time."""
        waiting, done_ns = np.empty(0, np.int64), self.first_ns - 1
        for at in self._heard:
            stamps_ns = self._spool.get(at)
            waiting = np.union1d(waiting, stamps_ns[stamps_ns > done_ns])
            ready, waiting = waiting[:-_BLOCK], waiting[-_BLOCK:]
            if len(ready):
                done_ns = int(ready[-1])
                yield ready
        if len(waiting):
            yield waiting
