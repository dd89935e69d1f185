"""Add up frames along the camera's path, until their stars stand out.

Frames are summed into layers. Whenever there are eight, the drift between them corrects the path, and pairs of them
merge. So the stack's depth doubles in the same memory, and each doubling refines the rate for the next.
"""

from __future__ import annotations

import math
from copy import copy
from dataclasses import dataclass

import cv2
import numpy as np

from ...kernels.blur import Blur
from ...kernels.frame import Frame
from ...kernels.geometry import inverse_of_covariance, matrix_of_rotvec, rotvec_of_matrix
from ...kernels.values import Lens
from ...support.arrays import Floats, Pixels
from ..centroid.maps import binned, flattened
from .drift import drift
from .pattern import FixedPattern
from .warp import binned_lens, warped

_LAYERS, _HALF_WAY = 8, 6  # the stack is worth a search at both
_RECENT = 3  # layers that are also searched alone, since the earlier ones may have been under cloud
_MOST_FRAMES_EACH = 16  # the depth of 128 frames gains 2.6 magnitudes
_MOST_PIXELS = 1_400_000  # larger frames are binned, which bounds the memory at 100 MB
_MOST_SWEEP = 0.25  # of the frame's height, within one layer
_CLIP = 4.0  # in units of the noise: what one frame alone shows, however bright, is lost in the sum
_SMEAR_PX = 1.5  # a stack that shows stars has drifted no further than about this
FLAT_SIGMAS = 1.15  # the unit of a flattened frame, in standard deviations of its noise


@dataclass
class _Layer:
    total: Pixels
    matrix: Floats  # from its first frame's camera to the stack's own axes
    first_s: float
    frames: int = 1
    summed_s: float = 0.0  # of its frames' times, after the first

    @property
    def middle_s(self) -> float:
        return self.first_s + self.summed_s / self.frames


class Stack:
    def __init__(self, lens: Lens, pattern: FixedPattern) -> None:
        self.factor = math.ceil(math.sqrt(lens.width * lens.height / _MOST_PIXELS))
        self.given, self.lens, self._pattern = lens, binned_lens(lens, self.factor), pattern
        self.matrix = np.eye(3)  # from the latest frame's camera to the stack's own axes
        self.rate_rad_s = np.zeros(3)  # beyond the turns that are passed in, about the camera's axes
        self.is_full = False
        self._rate_information, self._lit_s = np.zeros((3, 3)), math.inf
        self._layers: list[_Layer] = []
        self._frames_each, self._now_s = 1, 0.0

    @property
    def frames(self) -> int:
        return sum(layer.frames for layer in self._layers)

    @property
    def age_s(self) -> float:
        """From the middle of the stack to the latest frame."""
        return self._now_s - sum(layer.middle_s * layer.frames for layer in self._layers) / self.frames

    @property
    def rate_covariance(self) -> Floats:
        """If the stack shows stars."""
        levers_px = np.array([self.lens.fy, self.lens.fy, self.lens.width / 3])
        lit_s = min(2 * self.age_s, self._lit_s)
        return inverse_of_covariance(self._rate_information + np.diag(lit_s * levers_px / _SMEAR_PX) ** 2)

    @property
    def sweep(self) -> float:
        """How far the view has moved since the first frame, over the frame's height."""
        return self._sweep(self._layers[0].matrix)

    @property
    def middle_matrix(self) -> Floats:
        """Half way from the first frame's attitude to the latest."""
        return self.matrix @ matrix_of_rotvec(rotvec_of_matrix(self.matrix.T @ self._layers[0].matrix) / 2)

    def add(self, frame: Frame, interval_s: float, turn: Floats, blur: Blur | None) -> list[Stack]:
        """`turn` is the camera's since the previous frame. Returns the parts that are now worth a search."""
        if len(self._layers) == _LAYERS and self._layers[-1].frames == self._frames_each:
            self._merge()
        self._now_s += interval_s
        self.matrix = self.matrix @ turn @ matrix_of_rotvec(self.rate_rad_s * interval_s)
        flat = flattened(frame)
        self._pattern.remove(flat)
        flat = binned(np.clip(flat, -_CLIP, _CLIP), self.factor)
        if self._layers and (layer := self._layers[-1]).frames < self._frames_each:
            layer.total += warped(flat, self.lens, self.lens, self.matrix.T @ layer.matrix, blur)
            layer.frames, layer.summed_s = layer.frames + 1, layer.summed_s + self._now_s - layer.first_s
        else:
            total = flat if blur is None else warped(flat, self.lens, self.lens, np.eye(3), blur)
            self._layers.append(layer := _Layer(total, self.matrix, self._now_s))
        if layer.frames < self._frames_each:
            return []
        if len(self._layers) == _LAYERS:
            self.is_full = self._frames_each == _MOST_FRAMES_EACH or self._sweep(self._layers[-2].matrix) > _MOST_SWEEP
        if whole := len(self._layers) == _LAYERS or (len(self._layers) == _HALF_WAY and self._frames_each > 1):
            self._correct_the_path()
        recent = copy(self)
        recent._layers = self._layers[-_RECENT:]
        return [self] * whole + [recent] * (self._frames_each > _RECENT)

    def total(self, lens: Lens, matrix: Floats) -> Pixels:
        """The sum of the frames, as this camera at this attitude would see it."""
        total = np.zeros((round(lens.height), round(lens.width)), np.float32)
        for layer in self._layers:
            total += warped(layer.total, self.lens, lens, layer.matrix.T @ matrix)
        return total

    def _sweep(self, matrix: Floats) -> float:
        x, y, _ = rotvec_of_matrix(self.matrix.T @ matrix)
        return float(math.hypot(x, y) * self.lens.fy / self.lens.height)

    def _correct_the_path(self) -> None:
        middle = self._layers[len(self._layers) // 2].matrix
        snrs = [snr_map(warped(layer.total, self.lens, self.lens, layer.matrix.T @ middle)) for layer in self._layers]
        found = drift(snrs, np.array([layer.middle_s for layer in self._layers]), self.lens)
        for layer in self._layers:
            layer.matrix = matrix_of_rotvec(middle @ found.rate_rad_s * (layer.middle_s - self._now_s)) @ layer.matrix
        self.rate_rad_s, self._rate_information = self.rate_rad_s + found.rate_rad_s, found.information
        self._lit_s = 2 * self.age_s * found.lit_share if found.lit_share < 1 else math.inf

    def _merge(self) -> None:
        for first, second in zip(self._layers[::2], self._layers[1::2], strict=True):
            first.total += warped(second.total, self.lens, self.lens, second.matrix.T @ first.matrix)
            first.summed_s += (second.middle_s - first.first_s) * second.frames
            first.frames += second.frames
        self._layers, self._frames_each = self._layers[::2], 2 * self._frames_each


def snr_map(total: Pixels) -> Pixels:
    """Filtered at the stars' size, over its noise."""
    smooth = cv2.GaussianBlur(total, (5, 5), 0.9)
    sample = np.abs(smooth[::5, ::5])
    sample = sample[sample > 0]
    return smooth * np.float32(0.6745 / float(np.median(sample))) if sample.size else smooth
