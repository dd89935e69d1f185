"""Fill in lost gyro samples by linear prediction, which carries tones across a gap and knows when it cannot.

1. Fit each sample from the ones before it, over the intact stretches around the gap.
2. Choose the missing samples so that the same fit holds best across the gap.
3. What the fit leaves unexplained gives their covariance, and so the variance of the angle.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..kernels.algebra import solved
from ..support.arrays import Floats

_MOST_ORDER = 24
_ROWS_PER_TERM = 4


def bridged(rates: Floats) -> tuple[Floats, float] | None:
    """Evenly spaced (n, 3) rates with their NaNs filled, and the greatest variance of a running sum of the fills.

    None if too little is intact.
    """
    missing = np.isnan(rates[:, 0])
    for order in (_MOST_ORDER, 16, 10, 6, 3):
        intact = ~sliding_window_view(missing, order + 1).any(axis=1) if len(rates) > order else missing[:0]
        if 2 * intact.sum() >= _ROWS_PER_TERM * order:
            break
    else:
        return None
    filled, variance, level = rates.copy(), 0.0, rates[~missing].mean(axis=0)
    for axis in range(3):
        known = np.where(missing, 0, rates[:, axis] - level[axis])
        rows = sliding_window_view(known, order + 1)[intact]
        rows = np.vstack([rows, rows[:, ::-1]])  # the fit is the same backwards
        products = np.einsum("ni,nj->ij", rows, rows)
        ridge = np.eye(order) * (1e-10 * products[0, 0] + 1e-30)
        taps = np.r_[1.0, -solved(products[1:, 1:] + ridge, products[1:, :1])[:, 0]]
        # The errors of the taps add about as much again as their share of the rows.
        count = len(rows) / 2
        unexplained = max(taps @ products @ taps, 0) / len(rows) * (count + order) / max(count - order / 2, 1)
        # Each column is what one missing sample adds to the prediction errors.
        effects = np.column_stack(
            [np.convolve(np.arange(len(known)) == at, taps, "valid") for at in np.flatnonzero(missing)]
        )
        normal = np.einsum("ni,nj->ij", effects, effects) + 1e-12 * np.eye(effects.shape[1])
        sums = np.tri(len(normal)).T
        answers = solved(normal, np.column_stack([-np.convolve(known, taps, "valid") @ effects, sums]))
        filled[missing, axis] = level[axis] + answers[:, 0]
        variance = max(variance, unexplained * float((sums * answers[:, 1:]).sum(axis=0).max()))
    return filled, variance
