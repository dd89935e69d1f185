"""Lost in space: which spots, with which camera, to give the method next."""

from __future__ import annotations

import math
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
from .aspect import likely_aspects, stretched, with_free_aspect
from .field import Field, Method
from .guesses import Guess, guessed
from .methods import make_method
from .schedule import Checkpoint, steps

_STEP_SHARE = 1 / 3  # of the allowed work: a caption full of false patterns must leave some for the other steps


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
        checkpoint: Checkpoint | None = None,
        other_lenses: bool = False,
    ) -> Iterator[tuple[Field, Match | None]]:
        """Each field tried, with its match.

        A camera `locked` by earlier frames gets a shorter search, which tries `other_lenses` only if told to.
        """
        allowed_s, efforts = self.settings.search_timeout, self.method(camera).efforts - locked
        can_guess = self.settings.method == "hash"
        blind = camera is None or (can_guess and not locked)
        # A rough pointing is only a first guess, so each step goes on to the whole sky.
        hints = (True, False) if self.settings.near else (False,)
        aspect = camera.fy / camera.fx if camera else 1.0
        is_calibrated = locked or aspect != 1 or bool(camera and any(camera.distortion))
        aspects = (1.0,) if is_calibrated else likely_aspects(self.settings.pixel_aspect, size)
        checkpoint, work_s = checkpoint or Checkpoint(), 0.0
        first, checkpoint.step = checkpoint.step, math.inf
        every = steps(spot_lists, camera, blind, self.atlas.has_deep, aspects, other_lenses and can_guess)
        due = (step for step in every if step.effort < efforts)
        for number, (step, near) in enumerate((step, near) for step in due for near in hints):
            if 0 < number < first:
                continue
            most_s = min(allowed_s - work_s, _STEP_SHARE * allowed_s)
            if step.guess:  # a new lens leaves the pixels as they are
                lens, stretch = guessed(step.guess, size), step.aspect * (aspect if locked else 1)
                indexed, tried, (least_px, most_px) = lens.indexed, lens.camera, lens.focal_range_px
                known = Trust(FOCAL_TERMS, None, trust.most_terms)
            else:
                assert camera
                indexed, tried, stretch, known = camera, camera, step.aspect, trust
            deep = self.is_deep(indexed)
            field = Field(
                step.spots,
                stretched(tried, stretch),
                self.atlas.sky(deep),
                viewpoint,
                most_s,
                step.effort,
                (least_px * stretch, most_px * stretch) if step.guess else None,
                None if step.guess else zero_point,
                lens.within_px if step.guess else math.inf,
            )
            if near:
                self._confine(field, step.guess)
            match = self.method(indexed).identify(field)
            yield field, match and match._replace(trust=known if stretch == 1 else with_free_aspect(known), deep=deep)
            work_s += field.work_s
            field.is_last = work_s >= allowed_s
            if first == math.inf:
                return
            if field.is_last or (work_s > checkpoint.most_work_s and number >= first):
                checkpoint.step, checkpoint.is_cut = max(number + 1, first), True
                return

    def _confine(self, field: Field, guess: Guess | None) -> None:
        ra_deg, dec_deg, radius_deg = self.settings.near
        widest = math.radians(guess.most_deg) if guess else corner_angle_rad(field.camera) * 1.2
        centre, radius_rad = matrix_of_ra_dec_roll(ra_deg, dec_deg, 0)[:, 2], math.radians(radius_deg) + widest
        radius_rad = min(radius_rad, math.pi)
        # The Milky Way holds more than its share of the stars.
        share = max((1 - math.cos(radius_rad)) / 2, len(field.sky.within(centre, radius_rad)) / field.sky.count)
        field.verifier.confine(centre, radius_rad, share)
