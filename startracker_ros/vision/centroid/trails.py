"""The shape that a frame's stars share, when no gyro tells it.

A faint trail falls into pieces, and every star's brightest piece may lie at the same end. The stars are then
identified rightly, at a time that is not the exposure's middle. Stacked, they show the whole trail.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.frame import Frame
from ...solution import Stars
from ...support.arrays import Floats

_STARS = 5
_SMOOTHING_PX = 1.3
_MOST_RADIUS_PX = 400
_FAINT_PX = 20  # a longer trail that barely shows may well go on unseen


@dataclass(frozen=True)
class Shape:
    centre_px: tuple[float, float]  # of its light, from the positions given
    trail_px: tuple[float, float]  # from end to end
    width_px: float  # the sigma across it

    @property
    def length_px(self) -> float:
        return math.hypot(*self.trail_px)


def common_shape(frame: Frame, stars: Stars, expected_px: float) -> Shape | None:
    """Around where the attitude puts these stars. None if the shape has no clear ends."""
    import cv2

    xy = (stars.xy - stars.residual_px)[np.argsort(stars.magnitudes)]
    radius = 14 + math.ceil(expected_px)
    while len(xy) and radius < 2 * _MOST_RADIUS_PX:
        near_edge = (np.minimum(xy, (frame.width, frame.height) - xy) < radius / 2).any(axis=1)
        chosen = xy[np.argsort(near_edge, kind="stable")[:_STARS]]
        pixels = np.rint(chosen).astype(int)
        side = 2 * radius + 1
        patches = [_above_background(frame.floats(x - radius, y - radius, side, side)) for x, y in pixels.tolist()]
        stack = cv2.GaussianBlur(_median(patches), (0, 0), _SMOOTHING_PX)
        stack = stack - np.median(stack[::3, ::3])
        core = stack[radius - 2 : radius + 3, radius - 2 : radius + 3]
        y, x = np.add(np.unravel_index(core.argmax(), core.shape), radius - 2)
        noise = 1.48 * np.median(np.abs(stack[::3, ::3]))
        lit = (stack >= min(max(0.12 * core.max(), 3 * noise), core.max())).astype(np.uint8)
        labels = cv2.connectedComponents(cv2.dilate(lit, np.ones((3 + radius // 30 * 2,) * 2, np.uint8)))[
            1
        ]  # bridge dips
        blob = labels == labels[y, x]
        if not (blob[[0, -1]].any() or blob[:, [0, -1]].any()):
            moments = cv2.moments(stack * (blob & (lit > 0)))
            if not moments["m00"] > 0:
                return None
            stretch, skew = (moments["mu20"] - moments["mu02"]) / moments["m00"], 2 * moments["mu11"] / moments["m00"]
            length, heading = math.sqrt(12 * math.hypot(stretch, skew)), math.atan2(skew, stretch) / 2
            x, y = (
                np.array([moments["m10"], moments["m01"]]) / moments["m00"] - radius + np.mean(pixels - chosen, axis=0)
            )
            if length > _FAINT_PX and np.median(stack[blob & (lit > 0)]) < 4.5 * noise:
                return None
            across_px2 = ((moments["mu20"] + moments["mu02"]) / moments["m00"] - math.hypot(stretch, skew)) / 2
            trail_px = length * math.cos(heading), length * math.sin(heading)
            return Shape((x, y), trail_px, math.sqrt(max(across_px2 - _SMOOTHING_PX**2, 0)))
        radius *= 2
    return None


def _median(patches: list[Floats]) -> Floats:
    """It leaves out each star's own neighbours. A trail that runs off the frame must not count as dark."""
    known = sum((patch < np.inf).view(np.uint8) for patch in patches)
    for end in range(len(patches) - 1, 0, -1):  # numpy's sort is slow on so short an axis
        for at in range(end):
            patches[at : at + 2] = np.minimum(*patches[at : at + 2]), np.maximum(*patches[at : at + 2])
    median = np.zeros_like(patches[0])
    for rank in range((len(patches) + 1) // 2):
        np.copyto(median, patches[rank], where=known > 2 * rank)
    return median


def _above_background(patch: Floats) -> Floats:
    """Infinite where it is unusable."""
    usable = np.abs(patch) < 1e30
    sample = patch[::3, ::3][usable[::3, ::3]]
    return np.where(usable, patch - (np.median(sample) if sample.size else 0), np.float32(np.inf))
