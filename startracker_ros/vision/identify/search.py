"""Lost in space: which spots, with which camera, to give the method next."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator

from ...camera.model import Camera
from ...kernels.values import FOCAL_TERMS, Match, Trust, Viewpoint
from ...sky.atlas import Atlas
from ...sky.catalog import Catalog
from ...sky.deep import NARROW_DEG
from ...sky.grid import corner_angle_rad, sphere_matrix
from ...solution import matrix_of_ra_dec_roll
from ..centroid.detect import Spots
from ..settings import VisionSettings
from .field import Field, Method
from .guesses import Guess, guessed
from .methods import make_method
from .schedule import Bookmark, steps


class Search:
    def __init__(self, catalog: Catalog, settings: VisionSettings) -> None:
        self.catalog, self.settings = catalog, settings
        self.sky = sphere_matrix(catalog)
        self.atlas = Atlas(catalog, self.sky)
        self._methods: dict[Camera | None, Method] = {}

    def is_deep(self, camera: Camera | None) -> bool:
        narrow = camera is not None and camera.fov_deg < NARROW_DEG
        return narrow and self.atlas.has_deep and self.settings.method == "hash"

    def method(self, camera: Camera | None) -> Method:
        """The method with its index for this camera, or for any."""
        if camera not in self._methods:
            if len(self._methods) > 8:  # a zooming lens makes a new camera of every frame
                self._methods.clear()
            self._methods[camera] = make_method(self.atlas.catalog(self.is_deep(camera)), camera, self.settings)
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
        trust: Trust = Trust(),  # noqa: B008
        bookmark: Bookmark | None = None,
    ) -> Iterator[tuple[Field, Match | None]]:
        """Each field tried, with its match. A camera `locked` by earlier frames gets a shorter search."""
        left_s, efforts = self.settings.search_timeout, self.method(camera).efforts - locked
        blind = camera is None or (not locked and self.settings.method == "hash")
        # A rough pointing is only a first guess, so each step goes on to the whole sky.
        hints = (True, False) if self.settings.near else (False,)
        bookmark, work_s = bookmark or Bookmark(), 0.0
        first, bookmark.step = bookmark.step, math.inf
        due = (step for step in steps(spot_lists, camera, blind, self.atlas.has_deep) if step.effort < efforts)
        for number, ((spots, guess, effort), near) in enumerate((step, near) for step in due for near in hints):
            if 0 < number < first:
                continue
            lens = guess and guessed(guess, size)
            indexed = lens.indexed if lens else camera
            # Building an index is not searching, so it comes before the deadline.
            method, deep = self.method(indexed), self.is_deep(indexed)
            sky, deadline = self.atlas.sky(deep), time.monotonic() + left_s
            if lens:
                field = Field(
                    spots, lens.camera, sky, viewpoint, deadline, effort, lens.focal_range_px, within_px=lens.within_px
                )
            else:
                assert camera
                field = Field(spots, camera, sky, viewpoint, deadline, effort, zero_point=zero_point)
            if near:
                self._confine(field, guess)
            match = method.identify(field)
            known = Trust(FOCAL_TERMS, None, trust.most_terms) if lens else trust
            yield field, match and match._replace(trust=known, deep=deep)
            left_s, work_s = deadline - time.monotonic(), work_s + field.work_s
            if first == math.inf:
                return
            if left_s <= 0 or (work_s > bookmark.most_work_s and number >= first):
                bookmark.step, bookmark.is_cut = max(number + 1, first), True
                return

    def _confine(self, field: Field, guess: Guess | None) -> None:
        ra_deg, dec_deg, radius_deg = self.settings.near
        widest = math.radians(guess.most_deg) if guess else corner_angle_rad(field.camera) * 1.2
        centre, radius_rad = matrix_of_ra_dec_roll(ra_deg, dec_deg, 0)[:, 2], math.radians(radius_deg) + widest
        radius_rad = min(radius_rad, math.pi)
        # The Milky Way holds more than its share of the stars.
        share = max((1 - math.cos(radius_rad)) / 2, len(field.sky.within(centre, radius_rad)) / field.sky.count)
        field.verifier.confine(centre, radius_rad, share)
