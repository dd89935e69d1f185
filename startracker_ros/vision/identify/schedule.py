"""The steps of a search, the cheap and likely first, and how a long one is spread over several frames."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...camera.model import Camera
from ...sky.deep import NARROW_DEG
from ..centroid.detect import Spots
from .guesses import FISHEYES, NARROW, TELESCOPE, WIDE, Guess

_LEAST_SPOTS = 5
_TELESCOPE_LISTS = 3  # its search is the slowest, and the last lists are mostly noise
_SEARCHED_SPOTS = (25, 60, 120)  # at each effort
_ALIKE = 0.75  # lists that share this many of their spots share a third of their quads, and a match needs only one


class Step(NamedTuple):
    spots: Spots
    guess: Guess | None  # None for the given camera
    effort: int


@dataclass
class Bookmark:
    """A search takes its first step, goes on from `step`, and stops once it has done `most_work_s`."""

    step: float = 0  # infinite once a search has come to its end
    is_cut: bool = False  # it stopped before that
    most_work_s: float = math.inf


def steps(spot_lists: Iterable[Spots], camera: Camera | None, blind: bool, deep: bool) -> Iterator[Step]:
    """Several detectors often find the same spots. Only the likeliest search is run on each of them."""
    searched: defaultdict[tuple[Guess | None, int], list[Spots]] = defaultdict(list)
    for step in _every_step(spot_lists, camera, blind, deep):
        earlier = searched[step.guess, step.effort]
        likeliest = not step.effort and not (camera and step.guess is NARROW)
        count = _SEARCHED_SPOTS[step.effort]
        if likeliest or not any(_covers(one, step.spots, count) for one in earlier):
            earlier.append(step.spots)
            yield step


def _covers(earlier: Spots, spots: Spots, count: int) -> bool:
    apart_px2 = np.square(spots.xy[:count, None] - earlier.xy[:count]).sum(axis=2)
    shared = (apart_px2 < (2 * spots.sigma_px) ** 2).any(axis=1)
    return bool(shared.sum() >= _ALIKE * len(shared))


def _every_step(spot_lists: Iterable[Spots], camera: Camera | None, blind: bool, deep: bool) -> Iterator[Step]:
    enough = []
    costly = deep and camera is not None and camera.fov_deg < NARROW_DEG  # the deep index offers many candidates
    for spots in spot_lists:
        if camera:
            yield from (Step(spots, None, effort) for effort in range(1 if costly else 2))
            yield from [Step(spots, NARROW, 0)] * (blind and not costly)
        else:
            yield from (Step(spots, guess, 0) for guess in (NARROW, *WIDE, *FISHEYES))
        if len(spots.xy) >= _LEAST_SPOTS:
            enough.append(spots)
    fisheyes = [guess for guess in FISHEYES if not camera or guess.suits(camera)] if blind else []
    telescopes = [TELESCOPE] if blind and deep and (not camera or TELESCOPE.suits(camera)) else []
    rounds: list[tuple[Guess | None, int]] = [(None, 1)] * costly
    if camera and blind:
        rounds += [(guess, 0) for guess in (*[NARROW] * costly, *WIDE, *fisheyes)]
    rounds += [(guess, 0) for guess in telescopes if not camera or costly] + [(None, 2)] * bool(camera)
    if blind:
        rounds += [(guess, 1) for guess in (*fisheyes, NARROW, WIDE[0])]
    rounds += [(guess, 0) for guess in telescopes if camera and not costly] + [(guess, 1) for guess in telescopes]
    for guess, effort in rounds:
        lists = enough[: _TELESCOPE_LISTS if guess is TELESCOPE else None]
        if camera and effort and guess in (NARROW, *WIDE):
            lists = lists[:1]  # a wrong field of view and a hard frame are seldom met together
        elif effort:  # a long list may make a short one needless
            lists.sort(key=lambda spots: -min(len(spots.xy), _SEARCHED_SPOTS[effort]))
        yield from (Step(spots, guess, effort) for spots in lists)
