"""Check the camera's own stream, on a sparse grid of pixels.

A live sensor draws new noise for every frame. So rows that come again unchanged are old, and noise that lingers from
frame to frame shows a temporal denoiser, which leaves ghosts of the stars too. A noise-free simulator and a compressed
video of a still scene repeat as well, but they do not look live before that.
"""

from __future__ import annotations

import math
from collections import deque
from enum import Enum

import numpy as np

from ..kernels.frame import Frame
from ..kernels.monitor import compare_grids, sparse_grid
from ..support.arrays import Floats, Ints, Pixels

_ROWS, _COLUMNS = 48, 32  # of cells
_LIVE_SHARE, _LIVE_FRAMES = 0.5, 3  # of a row's pixels change, in so many frames in a row
_MOST_LIVE = 20  # after about so many torn frames, rows that stay as they are get hidden, and the rest is used
_TORN_ROWS = 2
_KEPT = 8  # frames, as a driver may cycle through its ring of buffers
_GHOST_MEMORY, _LEAST_GHOST = 0.15, 0.1  # the newest frame's weight; a smaller share is within the estimate's error
_GHOST_STARS, _NOTED_FRAMES = 9, 20

FROZEN = "the camera sends an old picture with a new stamp; restart its driver, or lower its frame rate"
TORN = "the picture is torn: some rows are from an earlier frame; check the camera's bandwidth and buffers"
GHOSTS = "the camera blends each frame with earlier ones; switch its temporal (3D) noise reduction off"


class Picture(Enum):
    NEW = "new"
    SAME = "same"  # as the last, which a still scene explains if the camera has not turned
    OLD = "old"  # in whole or in part


class CameraMonitor:
    def __init__(self) -> None:
        self.ghost_share = 0.0  # of each frame, that is the one before it
        self._grid, self._checksums = np.zeros((0, 0)), deque[int](maxlen=_KEPT)  # the last frame's, and the last few
        self._live: list[int] = []  # for how many frames each row has changed
        self._old: set[int] = set()  # the rows that were live, and have not changed since a torn frame
        self._change = np.zeros((0, 0))  # from the last frame but one to the last
        self._lingering = self._harmless = 0.0  # the share of the noise that lingers, and one that left no ghosts
        self._peaks: tuple[tuple[Ints, Ints], Floats] | None = None  # the last frame's bright stars, above the sky
        self._fault, self._sound_frames = "", _NOTED_FRAMES

    @property
    def fault(self) -> str:
        """What has been wrong lately and how to mend it, or an empty text."""
        return self._fault if self._sound_frames < _NOTED_FRAMES else GHOSTS * bool(self.ghost_share)

    def check(self, frame: Frame) -> Picture:
        image, (grid, checksum) = frame.image, sparse_grid(frame, _ROWS, _COLUMNS)
        self._sound_frames, peaks, self._peaks = self._sound_frames + 1, self._peaks, None
        if not grid.size or self._grid.shape != grid.shape:
            self._live, self._change = [0] * len(grid), np.zeros_like(grid)
            self._checksums.clear()
            self._old.clear()
            self._keep(grid, checksum)
            return Picture.NEW
        changed, correlation = compare_grids(grid, self._grid, self._change)
        self._old = {row for row in self._old if not changed[row]}
        if 0 in changed and (picture := self._judge_repeats(grid, checksum, np.array(changed))) is not Picture.NEW:
            return picture
        again, was_live = checksum in self._checksums, max(self._live) >= _LIVE_FRAMES
        self._keep(grid, checksum)
        if again and was_live and np.ptp(grid):
            return self.refuse(FROZEN)
        least = _LIVE_SHARE * grid.shape[1]
        self._live = [frames + 1 if count > least else 0 for frames, count in zip(self._live, changed, strict=True)]
        # A strong denoiser leaves too little noise to measure, so then what was last measured holds.
        if was_live or (self._lingering > _LEAST_GHOST and sum(changed) > least / 2 * len(changed)):
            self._measure_ghosts(correlation)
        if peaks and np.median((image[peaks[0]] - np.median(grid) / 2) / peaks[1]) < min(self._lingering, 1) / 3:
            self._harmless = self._lingering  # a video's compression also keeps noise, but lets the stars move
        self._harmless = min(self._harmless, 2 * self._lingering)  # once that has gone, the next may not be harmless
        self.ghost_share = min(self._lingering, 0.95) * (self._lingering > max(_LEAST_GHOST, 2 * self._harmless))
        return Picture.NEW

    def _keep(self, grid: Floats, checksum: int) -> None:
        self._grid = grid
        self._checksums.append(checksum)

    def _judge_repeats(self, grid: Floats, checksum: int, changed: Ints) -> Picture:
        """Some rows are as they were. A row that has turned black or saturated has only lost its noise."""
        noisy = np.count_nonzero(np.diff(grid), axis=1) > _LIVE_SHARE / 2 * grid.shape[1]
        old = (changed == 0) & (np.array(self._live) >= _LIVE_FRAMES) & noisy
        if not changed.any():
            self._lingering = self.ghost_share = 0.0
            return self.refuse(FROZEN) if old.any() or (self._sound_frames == 1 and np.ptp(grid)) else Picture.SAME
        if np.count_nonzero(old) < _TORN_ROWS:
            return Picture.NEW
        self._live = np.where(old, np.minimum(self._live, _MOST_LIVE) - 1, self._live).tolist()
        self._old.update(np.flatnonzero(old).tolist())
        self._keep(grid, checksum)
        return self.refuse(TORN)

    def without_old_rows(self, frame: Frame) -> Frame:
        """While other rows are live. Under cloud, the stars of the old ones would solve alone."""
        if not self._old or max(self._live) < _LIVE_FRAMES:
            return frame
        ignored = np.zeros(frame.image.shape, np.uint8) if frame.ignored is None else frame.ignored.copy()
        apart = math.ceil(frame.height / _ROWS)
        for row in self._old:
            ignored[max(row - 1, 0) * apart : (row + 1) * apart] = 1
        self._fault, self._sound_frames = TORN, 2  # with fewer, the next repeat would count as still frozen
        return Frame(frame.image, frame.dark, ignored, frame.light)

    def see_stars(self, image: Pixels, xy: Floats) -> None:
        """Of the frame that was just checked. The next shows whether they leave ghosts."""
        if self.ghost_share and len(xy):
            x, y = np.clip(np.rint(xy[:_GHOST_STARS]).astype(int), 0, np.subtract(image.shape[1::-1], 1)).T
            self._peaks = (y, x), np.maximum(image[y, x] - np.median(self._grid) / 2, 1e-9)

    def refuse(self, fault: str) -> Picture:
        self._fault, self._sound_frames, self._change[:] = fault, 0, 0
        return Picture.OLD

    def _measure_ghosts(self, correlation: float) -> None:
        """Independent noise makes one change from frame to frame undo half of the last. Noise that lingers, less."""
        if not math.isnan(share := 1 + 2 * correlation):
            # A large change is believed at once, since a denoiser may come on at any time.
            jumped = abs(share - self._lingering) > 3 * _LEAST_GHOST
            self._lingering += (1 if jumped else _GHOST_MEMORY) * (share - self._lingering)
