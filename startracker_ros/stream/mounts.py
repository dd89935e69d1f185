"""The transforms between frames that `/tf_static` gives."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..formats.messages.read import rotation_matrix
from ..support.arrays import Floats
from ..support.errors import InputError

_MOST_FRAMES = 10_000
# REP 103: an optical frame's z, x and y lie along its link's x, -y and -z.
_OPTICAL_TO_LINK = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
_TYPED_TOLERANCE = 0.05  # such as of 1.57 for a right angle


def tf_name(frame: str) -> str:
    """tf2 refuses the leading slash that ROS 1 allowed."""
    return frame.strip().lstrip("/")


class Mounts:
    def __init__(self) -> None:
        self._origins_m: dict[str, Floats] = {}  # of each frame in its parent
        self._parents: dict[str, tuple[str, Floats]] = {}
        self._found: dict[tuple[str, str], Floats | None] = {}

    def add(self, message: Any) -> None:
        """A faulty link raises, once the others are stored."""
        fault = ""
        for link in message.transforms[:_MOST_FRAMES]:
            parent, child = tf_name(link.header.frame_id), tf_name(link.child_frame_id)
            if not (parent and child):
                fault = f"the transform from {child!r} to {parent!r} lacks a frame; name both"
            elif child in self._parents or len(self._parents) < _MOST_FRAMES:
                try:
                    self._parents[child] = parent, rotation_matrix(link.transform.rotation)
                    shift = link.transform.translation
                    self._origins_m[child] = np.nan_to_num([shift.x, shift.y, shift.z], posinf=0, neginf=0)
                except InputError as error:
                    fault = f"{child}: {error}"
        self._found = {}
        if fault:
            raise InputError(fault)

    def looks_optical(self, frame: str) -> bool:
        """By its name, or by how it hangs from its parent."""
        return "optical" in frame.lower() or (
            frame in self._parents and np.allclose(self._parents[frame][1], _OPTICAL_TO_LINK, atol=_TYPED_TOLERANCE)
        )

    def optical_child(self, frame: str) -> str:
        return next(
            (child for child, (parent, _) in self._parents.items() if parent == frame and self.looks_optical(child)), ""
        )

    def rotation(self, source: str, target: str) -> Floats | None:
        """The matrix from one frame into another, if a chain joins them."""
        found = self._found  # `add` may replace it from another thread
        if (source, target) not in found:
            if len(found) > 100:
                found = self._found = {}
            up, down = self._ancestors(tf_name(source)), self._ancestors(tf_name(target))
            found[source, target] = next((down[frame].T @ up[frame] for frame in up if frame in down), None)
        return found[source, target]

    def origin_m(self, source: str, target: str) -> Floats:
        """Where one frame lies in another. Zero if no chain joins them."""
        up, down = self._ancestors(source), self._ancestors(target)
        if (root := next((frame for frame in up if frame in down), None)) is None:
            return np.zeros(3)
        return np.asarray(down[root].T @ (self._origin_in(source, root) - self._origin_in(target, root)))

    def _origin_in(self, frame: str, ancestor: str) -> Floats:
        origin_m = np.zeros(3)
        while frame != ancestor:
            parent, to_parent = self._parents[frame]
            frame, origin_m = parent, to_parent @ origin_m + self._origins_m[frame]
        return origin_m

    def _ancestors(self, frame: str) -> dict[str, Floats]:
        matrix: Floats = np.eye(3)
        found = {frame: matrix}
        while frame in self._parents and self._parents[frame][0] not in found:
            frame, to_parent = self._parents[frame]
            found[frame] = matrix = to_parent @ matrix
        return found
