"""Star pairs, sorted by separation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Floats, Ints
from ..support.errors import InputError

MOST_PAIRS = 20_000_000


@dataclass(frozen=True, eq=False)
class Pairs:
    """Every pair up to `reach_rad` apart, once, as two rows of a catalog."""

    rows: Ints  # (n, 2), the brighter first
    separations_rad: Floats  # ascending
    reach_rad: float

    @classmethod
    def among(cls, directions: Floats, rows: Ints, reach_rad: float) -> Pairs:
        """`directions` are those of the ascending `rows`."""
        found, count = [np.empty((0, 2), np.intp)], 0
        for start in range(0, len(rows), 256):
            near = np.argwhere(directions[start : start + 256] @ directions[start:].T >= np.cos(reach_rad)) + start
            found.append(near[near[:, 0] < near[:, 1]])
            if (count := count + len(found[-1])) > MOST_PAIRS:
                raise InputError(f"these stars make over {MOST_PAIRS:,} pairs; choose a brighter magnitude limit")
        pairs = np.concatenate(found)
        separations = separation_rad(directions[pairs[:, 0]], directions[pairs[:, 1]])
        order = np.argsort(separations, kind="stable")
        return cls(rows[pairs[order]], separations[order], reach_rad)

    def within(self, rows: Ints) -> Pairs:
        kept = np.isin(self.rows, rows).all(axis=1)
        return Pairs(self.rows[kept], self.separations_rad[kept], self.reach_rad)


def separation_rad(a: Floats, b: Floats) -> Floats:
    return np.asarray(2 * np.arcsin(np.minimum(np.linalg.norm(a - b, axis=-1) / 2, 1)))
