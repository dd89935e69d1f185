"""Lost in space: which spots, with which camera, to give the method next."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator

from ..camera.model import Camera
from ..centroid.detect import Spots
from ..kernels.values import FOCAL_TERMS, Match, Trust, Viewpoint
from ..settings import Settings
from ..sky.atlas import Atlas
from ..sky.catalog import Catalog
from ..sky.deep import NARROW_DEG
from ..sky.grid import corner_angle_rad, sphere_matrix
from ..solution import matrix_of_ra_dec_roll
from .field import Field, Method
from .guesses import FISHEYES, NARROW, TELESCOPE, WIDE, Guess, guessed
from .methods import make_method

_LEAST_SPOTS = 5
_TELESCOPE_LISTS = 3  # its search is the slowest, and the last lists are mostly noise
Step = tuple[Spots, "Guess | None", int]  # with no guess, the given camera; and the effort


class Search:
    def __init__(self, catalog: Catalog, settings: Settings) -> None:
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
    ) -> Iterator[tuple[Field, Match | None]]:
        """Each field tried, with its match. A camera `locked` by earlier frames gets a shorter search."""
        left_s, efforts = self.settings.search_timeout, self.method(camera).efforts - locked
        blind = camera is None or (not locked and self.settings.method == "hash")
        # A rough pointing is only a first guess, so each step goes on to the whole sky.
        hints = (True, False) if self.settings.near else (False,)
        steps = _schedule(spot_lists, camera, blind, self.atlas.has_deep)
        for spots, guess, effort, near in ((*step, near) for step in steps for near in hints):
            if effort >= efforts:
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
            left_s = deadline - time.monotonic()
            if left_s <= 0:
                return

    def _confine(self, field: Field, guess: Guess | None) -> None:
        ra_deg, dec_deg, radius_deg = self.settings.near
        widest = math.radians(guess.most_deg) if guess else corner_angle_rad(field.camera) * 1.2
        centre, radius_rad = matrix_of_ra_dec_roll(ra_deg, dec_deg, 0)[:, 2], math.radians(radius_deg) + widest
        radius_rad = min(radius_rad, math.pi)
        # The Milky Way holds more than its share of the stars.
        share = max((1 - math.cos(radius_rad)) / 2, len(field.sky.within(centre, radius_rad)) / field.sky.count)
        field.verifier.confine(centre, radius_rad, share)


def _schedule(spot_lists: Iterable[Spots], camera: Camera | None, blind: bool, deep: bool) -> Iterator[Step]:
    """The cheap and likely first."""
    fisheyes = [guess for guess in FISHEYES if not camera or guess.suits(camera)] if blind else []
    telescopes = [TELESCOPE] if blind and deep and (not camera or TELESCOPE.suits(camera)) else []
    enough = []
    costly = deep and camera is not None and camera.fov_deg < NARROW_DEG  # the deep index offers many candidates
    for spots in spot_lists:
        if camera:
            yield from ((spots, None, effort) for effort in range(1 if costly else 2))
            yield from [(spots, NARROW, 0)] * (blind and not costly)
        else:
            yield from ((spots, guess, 0) for guess in (NARROW, *WIDE, *fisheyes))
        if len(spots.xy) >= _LEAST_SPOTS:
            enough.append(spots)
    rounds: list[tuple[Guess | None, int]] = [(None, 1)] * costly
    if camera and blind:
        rounds += [(guess, 0) for guess in (*[NARROW] * costly, *WIDE, *fisheyes)]
    rounds += [(guess, 0) for guess in telescopes if not camera or costly] + [(None, 2)] * bool(camera)
    if blind:
        rounds += [(guess, 1) for guess in (*fisheyes, NARROW, WIDE[0])]
    rounds += [(guess, 0) for guess in telescopes if camera and not costly] + [(guess, 1) for guess in telescopes]
    for guess, effort in rounds:
        for spots in enough[: _TELESCOPE_LISTS if guess is TELESCOPE else None]:
            yield spots, guess, effort
