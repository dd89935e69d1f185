"""What a long recording leaves to be read again is kept on disk, so that memory does not grow with its length."""

from __future__ import annotations

import os
import pickle
import tempfile
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ...support.arrays import Ints
from ...support.errors import InputError
from ..buffer import GyroBuffer

_BLOCK = 256  # samples; one block is margin enough for a spline, and for bridging a gap
_LEAD_BLOCKS = 16  # the checks of a sample need to know the sound ones before it
_KEPT_BLOCKS = 48  # fewer than a `GyroBuffer` is sure to keep


class Spool:
    """A scratch file with no name, so that it goes with the process however that ends."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._size = 0

    def close(self) -> None:
        self._file.close()

    def put(self, value: object) -> int:
        """Returns what `get` finds it by."""
        data, at = pickle.dumps(value, pickle.HIGHEST_PROTOCOL), self._size
        record = len(data).to_bytes(4, "little") + data
        with suppress(OSError):
            self._size += os.pwrite(self._file.fileno(), record, at)
        if self._size - at < len(record):
            raise InputError(f"{tempfile.gettempdir()} has no room for the smoother's scratch files; set TMPDIR")
        return at

    def get(self, at: int) -> Any:
        size = int.from_bytes(os.pread(self._file.fileno(), 4, at), "little")
        return pickle.loads(os.pread(self._file.fileno(), size, at + 4))


class GyroLog:
    """The samples of a stretch in which the IMU's clock does not go back."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._stamps_ns: list[int] = []
        self._values: list[tuple[float, ...]] = []
        self._blocks: list[int] = []
        self._ends_ns: list[int] = []  # the newest stamp up to each block
        self._buffer, self._first, self._next = GyroBuffer(), 0, 0  # it holds the blocks between those two
        self.first_ns = self.last_ns = self.count = 0

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def add(self, stamp_ns: int, rate_rad_s: tuple[float, ...], variance_rad2_s2: float) -> None:
        self._stamps_ns.append(stamp_ns)
        self._values.append((*rate_rad_s, variance_rad2_s2))
        if len(self._values) == _BLOCK:
            self.flush()

    def flush(self) -> None:
        if not (stamps_ns := self._stamps_ns):
            return
        if not self._blocks:
            self.first_ns = self.last_ns = min(stamps_ns)
        self.last_ns, self.count = max(self.last_ns, *stamps_ns), self.count + len(stamps_ns)
        self._blocks.append(self._spool.put((np.array(stamps_ns, np.int64), np.array(self._values))))
        self._ends_ns.append(self.last_ns)
        self._stamps_ns, self._values = [], []

    def around(self, imu_ns: int) -> GyroBuffer:
        """With the samples up to a little past this time, checked, and with their gaps bridged."""
        at = bisect_left(self._ends_ns, imu_ns)
        first, end = max(at - _LEAD_BLOCKS, 0), min(at + 2, len(self._blocks))
        if not self._first <= first <= self._next:
            self._buffer, self._first = GyroBuffer(), max(first - _LEAD_BLOCKS, 0)
            self._next = self._first
        for block in self._blocks[self._next : end]:
            stamps_ns, values = self._spool.get(block)
            for stamp_ns, (*rate, variance) in zip(stamps_ns.tolist(), values.tolist(), strict=True):
                self._buffer.add(stamp_ns, rate, variance)
        self._next = max(self._next, end)
        self._first = max(self._first, self._next - _KEPT_BLOCKS)
        self._buffer.mend(imu_ns)
        return self._buffer

    def stamps_ns(self) -> Iterator[Ints]:
        """Each once and in order, a block at a time."""
        waiting, done_ns = np.empty(0, np.int64), self.first_ns - 1
        for block in self._blocks:
            stamps_ns = self._spool.get(block)[0]
            waiting = np.union1d(waiting, stamps_ns[stamps_ns > done_ns])
            ready, waiting = waiting[:-_BLOCK], waiting[-_BLOCK:]
            if len(ready):
                done_ns = int(ready[-1])
                yield ready
        yield waiting
