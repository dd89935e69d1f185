"""Lost in space: which spots, with which camera, to give the method next."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator

from ..camera.model import Camera
from ..centroid.detect import Spots
from ..kernels.values import Match, Viewpoint
from ..settings import Settings
from ..sky.catalog import Catalog
from ..sky.grid import sphere_matrix
from .field import Field, Method
from .methods import make_method

BLIND_FOV_DEG = (4.0, 80.0)
# A pattern's shape hardly depends on the focal length, but for the perspective of a wide lens.
_NARROW_DEG, _WIDE_DEG = 18.0, (45.0, 66.0)
_LEAST_WIDE_DEG = 28.0


class Search:
    def __init__(self, catalog: Catalog, settings: Settings) -> None:
        self.catalog, self.settings = catalog, settings
        self.sky = sphere_matrix(catalog)
        self._methods: dict[Camera | None, Method] = {}

    def method(self, camera: Camera | None) -> Method:
        """The method with its index for this camera, or for any."""
        if camera not in self._methods:
            if len(self._methods) > 8:  # a zooming lens makes a new camera of every frame
                self._methods.clear()
            self._methods[camera] = make_method(self.catalog, camera, self.settings)
        return self._methods[camera]

    def attempts(
        self,
        spot_lists: Iterable[Spots],
        size: tuple[int, int],
        camera: Camera | None,
        viewpoint: Viewpoint,
        *,
        locked: bool = False,
        zero_point: float | None = None,
    ) -> Iterator[tuple[Field, Match | None]]:
        """Each field tried, with its match. A camera `locked` by earlier frames gets a shorter search."""
        left_s = self.settings.search_timeout
        blind = camera is None or (not locked and self.settings.method == "hash")
        efforts = self.method(camera).efforts - locked
        for spots, guess_deg, effort in _schedule(spot_lists, camera is not None, blind):
            if effort >= efforts:
                continue
            wide = guess_deg is not None and guess_deg > _NARROW_DEG
            # Building an index is not searching, so it comes before the deadline.
            method = self.method(Camera.from_fov(_LEAST_WIDE_DEG, *size) if wide else None if guess_deg else camera)
            deadline = time.monotonic() + left_s
            if guess_deg is None:
                assert camera
                field = Field(spots, camera, self.sky, viewpoint, deadline, effort, zero_point=zero_point)
            else:
                most, least = (
                    Camera.from_fov(fov_deg, *size).fy
                    for fov_deg in (_LEAST_WIDE_DEG if wide else BLIND_FOV_DEG[0], BLIND_FOV_DEG[1])
                )
                field = Field(
                    spots, Camera.from_fov(guess_deg, *size), self.sky, viewpoint, deadline, effort, (least, most)
                )
            yield field, method.identify(field)
            left_s = deadline - time.monotonic()
            if left_s <= 0:
                return


def _schedule(spot_lists: Iterable[Spots], given: bool, blind: bool) -> Iterator[tuple[Spots, float | None, int]]:
    """Spots, a guessed field of view (None for the given camera) and an effort: the cheap and likely first."""
    narrow, wide = _NARROW_DEG, _WIDE_DEG
    enough = []
    for spots in spot_lists:
        for effort in (0, 1) if given else (0,):
            yield spots, None if given else narrow, effort
        if len(spots.xy) >= 5:
            enough.append(spots)
    rounds: list[tuple[float | None, int]] = [(None, 2)] if given else []
    if blind:
        rounds = [*[(narrow, 0)] * given, *((guess, 0) for guess in wide), *rounds, (narrow, 1), (wide[0], 1)]
    for guess_deg, effort in rounds:
        for spots in enough:
            yield spots, guess_deg, effort
