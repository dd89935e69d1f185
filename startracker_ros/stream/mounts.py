"""The rotations between frames that `/tf_static` gives."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats
from ..messages.read import rotation_matrix

_MOST_FRAMES = 10_000


class Mounts:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Floats]] = {}
        self._found: dict[tuple[str, str], Floats | None] = {}

    def add(self, message: Any) -> None:
        self._found.clear()
        for link in message.transforms[:_MOST_FRAMES]:
            parent, child = link.header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/")
            if child in self._parents or len(self._parents) < _MOST_FRAMES:
                self._parents[child] = parent, rotation_matrix(link.transform.rotation)

    def rotation(self, source: str, target: str) -> Floats | None:
        """The matrix from one frame into another, if a chain joins them."""
        if (source, target) not in self._found:
            if len(self._found) > 100:
                self._found.clear()
            up, down = self._ancestors(source.lstrip("/")), self._ancestors(target.lstrip("/"))
            self._found[source, target] = next((down[frame].T @ up[frame] for frame in up if frame in down), None)
        return self._found[source, target]

    def _ancestors(self, frame: str) -> dict[str, Floats]:
        matrix: Floats = np.eye(3)
        found = {frame: matrix}
        while frame in self._parents and self._parents[frame][0] not in found:
            frame, to_parent = self._parents[frame]
            found[frame] = matrix = to_parent @ matrix
        return found
