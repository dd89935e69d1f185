"""The latest samples of a sensor, in the order of their stamps."""

from __future__ import annotations

from bisect import bisect_left, insort

import numpy as np

from ...support.arrays import Floats


class Samples:
    def __init__(self, kept: int) -> None:
        self._kept = kept
        self._rows: list[tuple[int, tuple[float, ...]]] = []

    def __bool__(self) -> bool:
        return bool(self._rows)

    @property
    def newest_ns(self) -> int:
        return self._rows[-1][0]

    def clear(self) -> None:
        self._rows = []

    def add(self, stamp_ns: int, values: tuple[float, ...]) -> None:
        rows = self._rows
        if rows and stamp_ns < rows[-1][0]:
            insort(rows, (stamp_ns, values))
        else:
            rows.append((stamp_ns, values))
        if len(rows) > self._kept * 9 // 8:
            del rows[: -self._kept]

    def between(self, from_ns: int, to_ns: int, more: int = 0) -> tuple[Floats, Floats]:
        """Seconds since `from_ns` and a row of values for each, with up to so many `more` samples on each side."""
        first, end = bisect_left(self._rows, (from_ns,)), bisect_left(self._rows, (to_ns + 1,))
        rows = self._rows[max(first - more, 0) : end + more]
        return np.array([stamp_ns - from_ns for stamp_ns, _ in rows]) * 1e-9, np.array([values for _, values in rows])
