"""How often dots that are not the sky reach each computed chance. FALSE_SOLVES_TIMES multiplies their number.

A computed chance is honest if no more than that share of the false lists reach it. Each list counts with the least
chance of its whole search. Most get the cheap searches of a running tracker, since only many lists show the tail.
"""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, islice
from time import process_time
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import beta

from startracker_ros import Camera, Settings, StarTracker
from startracker_ros.kernels.verify import LOG10_FALSE_MATCH_LIMIT
from startracker_ros.sky.catalog import hipparcos
from startracker_ros.sky.deep import NARROW_DEG, deep_catalog

from .pages import figure, publish, save
from false_lists import KINDS, FalseLists, Outcome, followed, searched

SIZE = 1024, 768
ATTITUDES_PER_PICTURE = 100
WINDOW_RADII_PX = 7, 10, 16, 32
# Log10 of the computed chance. It is an expected number of matches, so it goes on above 1, where the counts are good.
LEVELS = np.arange(2, LOG10_FALSE_MATCH_LIMIT - 0.1, -0.5)


class Group(NamedTuple):
    lists: int
    effort: str  # one of `searched`, or "windows"
    fovs_deg: tuple[float, ...]
    dots: tuple[int, int]  # the fewest and the most
    settings: Settings = Settings()
    is_blind: bool = False


GROUPS = {
    "Quick look": [Group(81_000, "quick", (45, 60, 90), (6, 10)), Group(9_000, "quick", (12, 20, 30), (6, 10))],
    "Known lens": [Group(8_100, "locked", (60, 90), (5, 100)), Group(450, "locked", (12, 25), (5, 100))],
    "Fisheye": [Group(2_700, "locked", (180,), (8, 200))],
    "Blind": [
        Group(450, "whole", (30,), (6, 10), is_blind=True),
        Group(18, "whole", (12,), (10, 60)),
        Group(18, "whole", (180,), (10, 200), is_blind=True),
    ],
    "Telescope": [
        Group(180, "quick", (1.5,), (6, 10)),
        Group(180, "quick", (1.5,), (6, 10), Settings(near=(302, 36, 3))),
    ],
    "Other methods": [
        Group(180, "locked", (12,), (5, 32), Settings(method="feature_matrix")),
        Group(180, "locked", (12,), (5, 32), Settings(method="bit_string")),
        Group(1_800, "whole", (12,), (5, 32), Settings(method="two_star", area=(114.2, -24.1, 10, 10))),
    ],
    "Tracking": [Group(90_000, "windows", (12, 60), (100, 10_000))],
}


def outcomes(group: Group, fov_deg: float, rng: np.random.Generator) -> Iterator[tuple[str, Outcome]]:
    """Without end, of each kind of list in turn."""
    camera = Camera.from_fov(fov_deg, *SIZE)
    tracker = StarTracker(None if group.is_blind else camera, replace(group.settings, search_timeout=60))
    lists = FalseLists(camera, deep_catalog() if fov_deg < NARROW_DEG else hipparcos(), rng)
    for kind in cycle(KINDS):
        xy = lists.draw(kind, *group.dots)
        if group.effort != "windows":
            yield kind, searched(tracker, xy, SIZE, group.effort)
            continue
        frame = tracker._engine.solver.sensor.frame(lists.picture(xy), learned=False)
        for radius_px in rng.choice(WINDOW_RADII_PX, ATTITUDES_PER_PICTURE):
            yield kind, followed(tracker, frame, lists.attitude(), radius_px)


def counts_at_levels(found: list[Outcome]) -> np.ndarray:
    return (np.array([one.log10_chance for one in found])[:, None] <= LEVELS).sum(axis=0)


def plot(axes: Axes, title: str, by_name: dict[str, list[Outcome]]) -> None:
    """The bars are the exact binomial interval of 95%."""
    for number, (name, found) in enumerate(by_name.items()):
        counts, total = counts_at_levels(found), len(found)
        print(f"{name}: of {total}, {counts[::2].tolist()} reach 100, 10, 1, 0.1 and so on")
        chances, counts = 10 ** LEVELS[counts > 0], counts[counts > 0]
        low, high = beta.ppf(0.025, counts, total - counts + 1), beta.ppf(0.975, counts + 1, total - counts + 1e-9)
        shares, aside = counts / total, 1.04 ** (number - len(by_name) / 2)  # so that the bars do not hide each other
        if len(counts):
            axes.errorbar(chances * aside, shares, (shares - low, high - shares), fmt="o-", ms=3, lw=0.8, label=name)
    axes.plot((1e-6, 1), (1e-6, 1), "k--", lw=1, label="as computed")
    axes.set(xscale="log", yscale="log", xlim=(1e-6, 200), ylim=(1e-6, 1), xlabel="computed chance")
    axes.set(ylabel="share of false lists that reach it")
    axes.set_title(title, fontsize=10)
    axes.legend(fontsize=6.5, loc="upper left")


def main() -> None:
    times, rng = float(os.environ.get("FALSE_SOLVES_TIMES", 1)), np.random.default_rng(0)
    by_search, by_kind, rows = defaultdict(list), defaultdict(list), []
    for name, groups in GROUPS.items():
        for group in groups:
            start_s, each = process_time(), math.ceil(times * group.lists / len(group.fovs_deg))
            for fov_deg in group.fovs_deg:
                for kind, outcome in islice(outcomes(group, fov_deg, rng), each):
                    by_search[name].append(outcome)
                    by_kind[kind].append(outcome)
            print(f"{name}, {group.fovs_deg} degrees: {process_time() - start_s:.0f} s", flush=True)
        found = by_search[name]
        least = 10 ** min(one.log10_chance for one in found)
        rows.append((name, f"{len(found):,}", f"{least:.1g}", sum(one.is_matched for one in found)))
    drawn = figure(2)
    plot(drawn.axes[0], "By search", by_search)
    plot(drawn.axes[1], "By kind of list", by_kind)
    save("false_solves", drawn)
    publish("false_solves", ("Search", "Lists", "Least chance", "Matched"), rows)
