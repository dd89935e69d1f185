"""Lost in space: which spots, with which camera, to give the method next."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator

from ..arrays import Floats
from ..camera.model import Camera
from ..centroid.detect import Spots
from ..settings import Settings
from ..sky.catalog import Catalog
from ..sky.grid import sphere_matrix
from .field import Field, Match, Method
from .methods import make_method

BLIND_FOV_DEG = (4.0, 80.0)
# A pattern's shape hardly depends on the focal length, but for the perspective of a wide lens.
_BLIND_GUESSES_DEG = (18.0, 45.0, 66.0)


class Search:
    def __init__(self, catalog: Catalog, settings: Settings) -> None:
        self.catalog, self.settings = catalog, settings
        self.sky = sphere_matrix(catalog, 12.0)
        self._methods: dict[Camera | None, Method] = {}

    def method(self, camera: Camera | None) -> Method:
        """The method with its index for this camera, or for any."""
        if camera not in self._methods:
            self._methods = {None: self._methods[None]} if None in self._methods else {}
            self._methods[camera] = make_method(self.catalog, camera, self.settings)
        return self._methods[camera]

    def attempts(
        self,
        spot_lists: Iterable[Spots],
        size: tuple[int, int],
        camera: Camera | None,
        viewpoint: Floats,
        *,
        blind: bool,
        zero_point: float | None = None,
    ) -> Iterator[tuple[Field, Match | None]]:
        """Each field tried, with its match. `blind` goes on to any field of view if the camera's finds nothing."""
        left_s = self.settings.search_timeout
        blind = camera is None or (blind and self.settings.method == "hash")
        for spots, guess_deg in _schedule(spot_lists, camera is not None, blind):
            method = self.method(None if guess_deg else camera)  # building an index is not searching
            deadline = time.monotonic() + left_s
            if camera and not guess_deg:
                field = Field(spots, camera, self.sky, viewpoint, deadline, zero_point=zero_point)
            else:
                most, least = (Camera.from_fov(fov_deg, *size).fy for fov_deg in BLIND_FOV_DEG)
                field = Field(spots, Camera.from_fov(guess_deg, *size), self.sky, viewpoint, deadline, (least, most))
            yield field, method.identify(field)
            left_s = deadline - time.monotonic()
            if left_s <= 0:
                return


def _schedule(spot_lists: Iterable[Spots], given: bool, blind: bool) -> Iterator[tuple[Spots, float]]:
    """Spots with a guessed field of view, or with 0 for the given camera."""
    first, *others = [0.0] * given + list(_BLIND_GUESSES_DEG) * blind
    enough = []
    for spots in spot_lists:
        yield spots, first
        if len(spots.table) >= 5:
            enough.append(spots)
    for guess_deg in others:
        for spots in enough:
            yield spots, guess_deg
