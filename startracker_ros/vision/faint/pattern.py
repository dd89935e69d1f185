"""Warm pixels, which a stack would take for stars: the spikes of the frames' sum on the sensor. Stars are wider."""

from __future__ import annotations

import math

import numpy as np

from ...kernels.frame import Frame
from ...support.arrays import Ints, Pixels

_SPIKE_SNR = 5.0
_NEIGHBOURS_SHARE = 0.3  # even the sharpest star has more than this in the three dimmer of a pixel's four neighbours
_EVERY, _MEMORY = 4, 256  # frames


class FixedPattern:
    def __init__(self) -> None:
        self._total: Pixels | None = None
        self._warm: Ints = np.empty(0, np.intp)
        self._frames = 0
        self._ignored: tuple[Pixels | None, Pixels] | None = None  # a frame's own mask, and that with the warm pixels

    @property
    def is_known(self) -> bool:
        return self._frames >= _EVERY

    def hidden(self, frame: Frame) -> Frame:
        """The frame without them."""
        if not len(self._warm) or self._total is None or self._total.shape != frame.image.shape:
            return frame
        if not self._ignored or self._ignored[0] is not frame.ignored:
            both = np.zeros(self._total.shape, np.uint8) if frame.ignored is None else frame.ignored.copy()
            both.flat[self._warm] = 1
            self._ignored = frame.ignored, both
        return Frame(frame.image, frame.dark, self._ignored[1], frame.light)

    def remove(self, flat: Pixels) -> None:
        """Learn from a flattened frame, and zero them in it. A hidden one stays so until it fades from the sum."""
        if self._total is None or self._total.shape != flat.shape:
            self._total, self._warm, self._frames = np.zeros_like(flat), self._warm[:0], 0
        self._total += flat
        self._frames += 1
        if self._frames < _EVERY or self._frames % _EVERY == 0:
            self._warm, self._ignored = _spikes(self._total, _SPIKE_SNR * math.sqrt(self._frames)), None
        if self._frames == _MEMORY:
            self._total, self._frames = self._total / 2, self._frames // 2
        flat.flat[self._warm] = 0


def _spikes(total: Pixels, least: float) -> Ints:
    """The brightest neighbour is left out, since it may be a warm pixel too."""
    at, width = np.flatnonzero(total > least), total.shape[1]
    around = total.take(at[:, None] + np.array([-1, 1, -width, width]), mode="clip")
    return at[around.sum(axis=1) - around.max(axis=1) < _NEIGHBOURS_SHARE * total.take(at)]
