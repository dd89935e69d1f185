"""`feature_matrix` (Ma): a star's features are its neighbours' places, in a frame whose x axis meets its companion.

The library is split into 16 classes by which quadrants hold more than two stars. A spot's own class is searched first,
then the rest. A false or missing companion turns the frame, so other companions and primaries are tried.

It departs from the paper in these ways:

- The projection is gnomonic, and a star keeps its 22 nearest neighbours.
- Up to twelve primaries and four companions are tried.
- The features vote on a small turn before they are counted, because a near companion gives a poor axis.
- A third of the features suffices for a proposal, not half. The verification decides.

On the paper's set-up, most failures have seven stars or fewer, too few to verify at that noise. The paper's closed-form
boresight from three radial distances is `startracker_ros.boresight_from_radii`.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...camera.model import Camera
from ...kernels.patterns import FEATURE_UNIT, best_features
from ...sky.catalog import Catalog
from ...support.cache import Arrays, cached_arrays
from ..settings import VisionSettings
from .primaries import AroundPrimaries, Points

_FEATURES = 22  # per star, the nearest
_COMPANIONS = 4
_LEAST_COMPANION = 0.04  # of the radius: a nearer star gives no direction
_CLASS_RADIUS = 0.75  # the paper's 6 of 8 degrees


class FeatureMatrix(AroundPrimaries):
    def __init__(self, catalog: Catalog, camera: Camera, settings: VisionSettings) -> None:
        super().__init__(catalog, camera, stars_per_frame=17, radius_in_sides=2 / 3)
        self._library = cached_arrays(self.cache_name("feature_matrix-1"), self._build)
        self.index_bytes = sum(array.nbytes for array in self._library.values())

    def _build(self) -> Arrays:
        features = [_beyond_blends(self.neighbours(row)[1])[:_FEATURES] for row in range(self.rows)]
        features = [points * np.exp(-1j * np.angle(points[:1])) for points in features]
        classes = np.array([quadrant_class(points) for points in features])
        rows = np.argsort(classes, kind="stable")
        flat = np.concatenate([features[row] for row in rows]) * FEATURE_UNIT
        return {
            "features": np.rint(np.column_stack([flat.real, flat.imag])).astype(np.int16),
            "starts": np.cumsum([0, *(len(features[row]) for row in rows)]).astype(np.intc),
            "rows": rows.astype(np.intc),
            "classes": np.searchsorted(classes[rows], np.arange(17)),
        }

    def look_up(self, points: Points, tolerance: float) -> Iterator[tuple[int, complex]]:
        library, points = self._library, _beyond_blends(points)
        for companion in range(min(_COMPANIONS, len(points) - 2)):
            heading = points[companion] / abs(points[companion])
            features = np.ascontiguousarray(points[companion:] / heading)
            own = quadrant_class(features)
            first, end = library["classes"][own : own + 2]
            for spans in ([(first, end)], [(0, first), (end, self.rows)]):
                found = [
                    best_features(library["features"], library["starts"], *span, features, tolerance) for span in spans
                ]
                best = max(found)
                # The paper asks for half of the features; the verification allows less.
                if best.shared >= max(2, min(len(features), _FEATURES) // 3):
                    row = int(library["rows"][best.entry])
                    known = _beyond_blends(self.neighbours(row)[1])[0]
                    yield row, complex(heading * np.exp(1j * best.turn_rad) * abs(known) / known)


def _beyond_blends(points: Points) -> Points:
    return points[np.abs(points) > _LEAST_COMPANION]


def quadrant_class(features: Points) -> int:
    """One bit for each quadrant, the first highest, that holds more than two stars."""
    near = features[np.abs(features) < _CLASS_RADIUS]
    # The companion lies on the x axis, where rounding must not decide its quadrant.
    quadrants = np.floor(np.angle(near) / (np.pi / 2) + 1e-9).astype(int) % 4
    return int((np.bincount(quadrants, minlength=4) > 2) @ (8, 4, 2, 1))
