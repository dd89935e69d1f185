"""The steady turn that a stack has missed: a gyro's bias, or without a gyro the whole rate.

1. Take the few highest peaks of each layer. The brightest stars are among them.
2. For each peak, try every steady drift, and add up the other layers along it.
3. Fit a rate to the drifts that stand clear of chance. Each counts only for the time in which its star showed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.geometry import inverse_of_covariance, unproject_all
from ...kernels.values import Lens
from ...support.arrays import Floats, Pixels
from ..centroid.maps import peaks
from .warp import pixel_slopes

_REACH_PX = 20  # from the first layer to the last
_PEAKS, _PEAK_SNR = 4, 3.6  # of each layer
_CLEAR_SNR = 5.4  # the best of 50,000 chance tracks reaches this once in 500 searches
_SAME_PX = 4.0
_CLOUDED_CHI2 = 6.0  # by which a part of a track must outshine the whole; noise does so in few of them
_GATE = 14.0  # two degrees of freedom; a track that fits worse is a satellite, or fixed to the sensor
_DRIFTS_PX = np.stack(np.meshgrid(*[np.arange(-_REACH_PX, _REACH_PX + 1)] * 2), axis=-1).reshape(-1, 2)


class Drift(NamedTuple):
    rate_rad_s: Floats  # about the axes of the layers' camera
    information: Floats
    lit_share: float  # of the time, in which the stars showed


class _Track(NamedTuple):
    snr: float
    xy: Floats  # in the middle of the span
    drift_px: Floats  # over the span
    lit_share: float


def drift(layers: Sequence[Pixels], times_s: Floats, lens: Lens) -> Drift:
    """`layers` are filtered at the stars' size, in units of their noise. `lens` sees them all at one attitude."""
    span_s = times_s[-1] - times_s[0]
    tracks = sorted(_tracks(layers, (times_s - times_s[0]) / span_s), key=lambda track: -track.snr)
    loose = np.eye(3) * (span_s * lens.fy / _REACH_PX) ** 2
    information, pull, rate, taken = np.zeros((3, 3)), np.zeros(3), np.zeros(3), np.empty((0, 2))
    for snr, xy, drift_px, lit_share in tracks:
        slopes = pixel_slopes(lens, unproject_all(lens, xy[None]))[0] * span_s
        variance_px2, miss_px = (0.35**2 + (5 / snr) ** 2) / lit_share**2, drift_px - slopes @ rate
        expected = slopes @ inverse_of_covariance(information + loose) @ slopes.T + np.eye(2) * variance_px2
        if (np.hypot(*(taken - xy).T) > _SAME_PX).all() and miss_px @ miss_px < _GATE * expected.trace() / 2:
            taken = np.vstack([taken, xy])
            information += slopes.T @ slopes / variance_px2
            pull += slopes.T @ drift_px / variance_px2
            rate = inverse_of_covariance(information + loose) @ pull
    return Drift(rate, information, float(np.median([one.lit_share for one in tracks] or 1)))


def _tracks(layers: Sequence[Pixels], shares: Floats) -> list[_Track]:
    """Those that are clear."""
    (height, width), found = layers[0].shape, []
    for own, layer in enumerate(layers):
        x, y = peaks(layer, np.broadcast_to(np.float32(1), layer.shape), _PEAK_SNR, _PEAKS)
        along = np.zeros((len(layers), len(x), len(_DRIFTS_PX)), np.float32)
        for number in set(range(len(layers))) - {own}:
            dx, dy = np.rint(_DRIFTS_PX * (shares[number] - shares[own])).astype(int).T
            values = layers[number][np.clip(y[:, None] + dy, 0, height - 1), np.clip(x[:, None] + dx, 0, width - 1)]
            # Crossing a bright star in one layer makes no track.
            along[number] = np.minimum(values, 1.3 * layer[y, x, None])
        sums = along.sum(axis=0) / math.sqrt(len(layers) - 1)
        along[own] = layer[y, x, None]
        for peak, row in enumerate(sums):
            if (best := float(row.max())) > _CLEAR_SNR:
                # Rounding makes neighbouring drifts alike, so take the centre of the summit.
                near = np.abs(_DRIFTS_PX - _DRIFTS_PX[row.argmax()]).max(axis=1) <= 3
                weights = np.maximum(row - 0.8 * best, 0) * near
                drift_px = (weights[:, None] * _DRIFTS_PX).sum(axis=0) / weights.sum()
                xy = np.array([x[peak], y[peak]]) + drift_px * (0.5 - shares[own])
                found.append(_Track(best, xy, drift_px, _lit_share(along[:, peak, row.argmax()], shares)))
    return found


def _lit_share(snrs: Pixels, shares: Floats) -> float:
    """Of the span, between the first and the last layer that show a star. Cloud may have hidden it in the others."""
    first, last = np.triu_indices(len(snrs), 1)
    summed = np.append(0, np.cumsum(snrs))
    chi2 = np.maximum(summed[last + 1] - summed[first], 0) ** 2 / (last + 1 - first)
    best = chi2.argmax()
    is_clouded = chi2[best] > summed[-1] ** 2 / len(snrs) + _CLOUDED_CHI2
    return float(shares[last[best]] - shares[first[best]]) if is_clouded else 1.0
