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
from .aspect import LADDER
from .field import SEARCHED_SPOTS
from .guesses import FISHEYES, NARROW, TELESCOPE, WIDE, Guess

_LEAST_SPOTS = 5
_FEW_LISTS = 3  # for the slow and the unlikely searches; the last lists are mostly noise
_ALIKE = 0.75  # lists that share this many of their spots share a third of their quads, and a match needs only one

_Round = tuple[Guess | None, int]  # a lens and an effort


class Step(NamedTuple):
    spots: Spots
    guess: Guess | None  # None for the given camera
    effort: int
    aspect: float = 1.0  # that the camera's pixels are stretched by


@dataclass
class Checkpoint:
    """A search takes its first step, goes on from `step`, and stops once it has done `most_work_s`."""

    step: float = 0  # infinite once a search has come to its end
    is_cut: bool = False  # it stopped before that
    most_work_s: float = math.inf


def steps(
    spot_lists: Iterable[Spots],
    camera: Camera | None,
    blind: bool,
    deep: bool,
    aspects: tuple[float, ...] = (1.0,),
    other_lenses: bool = False,
) -> Iterator[Step]:
    """Several detectors often find the same spots. Only the likeliest search is run on each of them.

    Each of the `aspects` gets every step. With `other_lenses`, a search that is not `blind` ends with a short one.
    """
    searched: defaultdict[tuple[Guess | None, int, float], list[Spots]] = defaultdict(list)
    for step in _every_step(spot_lists, camera, blind, deep, aspects, other_lenses):
        earlier = searched[step[1:]]
        likeliest = not step.effort and not (camera and step.guess is NARROW) and step.aspect == aspects[0]
        count = SEARCHED_SPOTS[step.effort]
        if likeliest or not any(_covers(one, step.spots, count) for one in earlier):
            earlier.append(step.spots)
            yield step


def _covers(earlier: Spots, spots: Spots, count: int) -> bool:
    apart_px2 = np.square(spots.xy[:count, None] - earlier.xy[:count]).sum(axis=2)
    shared = (apart_px2 < (2 * spots.sigma_px) ** 2).any(axis=1)
    return bool(shared.sum() >= _ALIKE * len(shared))


def _every_step(
    spot_lists: Iterable[Spots],
    camera: Camera | None,
    blind: bool,
    deep: bool,
    aspects: tuple[float, ...],
    other_lenses: bool,
) -> Iterator[Step]:
    enough, guesses = [], (NARROW, *WIDE, *FISHEYES)
    costly = deep and camera is not None and camera.fov_deg < NARROW_DEG  # the deep index offers many candidates
    first: list[_Round] = [(guess, 0) for guess in guesses]
    if camera:
        first = [(None, 0)] if costly else [(None, 0), (None, 1), *[(NARROW, 0)] * blind]
    for spots in spot_lists:
        yield from (Step(spots, guess, effort, aspect) for guess, effort in first for aspect in aspects)
        if len(spots.xy) >= _LEAST_SPOTS:
            enough.append(spots)
    lenses = (None, *(guess for guess in FISHEYES if guess.suits(camera))) if camera else guesses
    oblong = [(guess, aspect) for aspect in LADDER if blind and aspect not in aspects for guess in lenses]
    yield from (Step(spots, guess, 0, aspect) for spots in enough[:1] for guess, aspect in oblong)
    for guess, effort in _later_rounds(camera, blind, deep, costly):
        lists = enough[: _FEW_LISTS if guess is TELESCOPE else None]
        if camera and effort and guess in (NARROW, *WIDE):
            lists = lists[:1]  # a wrong field of view and a hard frame are seldom met together
        elif effort:  # a long list may make a short one needless
            lists.sort(key=lambda spots: -min(len(spots.xy), SEARCHED_SPOTS[effort]))
        tried = aspects[: 1 if guess is TELESCOPE else None]
        yield from (Step(spots, guess, effort, aspect) for spots in lists for aspect in tried)
    yield from (Step(spots, guess, 0, aspect) for spots in enough[1:_FEW_LISTS] for guess, aspect in oblong)
    if other_lenses and not blind and enough and enough[0].in_counts:  # the first look plainly shows stars
        yield from (Step(spots, guess, 0) for spots in enough[:_FEW_LISTS] for guess in guesses)


def _later_rounds(camera: Camera | None, blind: bool, deep: bool, costly: bool) -> list[_Round]:
    fisheyes = [guess for guess in FISHEYES if not camera or guess.suits(camera)] if blind else []
    telescopes = [TELESCOPE] if blind and deep and (not camera or TELESCOPE.suits(camera)) else []
    rounds: list[_Round] = [(None, 1)] * costly
    if camera and blind:
        rounds += [(guess, 0) for guess in (*[NARROW] * costly, *WIDE, *fisheyes)]
    rounds += [(guess, 0) for guess in telescopes if not camera or costly] + [(None, 2)] * bool(camera)
    if blind:
        rounds += [(guess, 1) for guess in (*fisheyes, NARROW, WIDE[0])]
    return rounds + [(guess, 0) for guess in telescopes if camera and not costly] + [(guess, 1) for guess in telescopes]
