"""Position under way, on boats, rovers and a circling drone. The true attitude plus noise stands in for images."""

from __future__ import annotations

import numpy as np

from .pages import publish
from scenes import rms
from voyages import BOAT, DRONE, ROVER, Voyage

SECONDS, SEEDS, JUDGED_S = 180, 6, 20
STRAIGHT = BOAT | {"turn_angle": 0}
CASES = {
    "Boat, one turn": BOAT,
    "The same with no speed log": BOAT | {"odometry_rate": 0},
    "The same with no turn": STRAIGHT,
    "No turn, but GNSS for the first minute": STRAIGHT | {"gnss_rate": 1, "gnss_outage": (60, SECONDS)},
    "Rover that stops to turn, with 5% of slip": ROVER,
    "The same with no odometry": ROVER | {"odometry_rate": 0},
    "Drone that circles, with no speed": DRONE,
}


def row(settings: dict) -> tuple[str, ...]:
    filtered, smoothed = [], []
    for seed in range(SEEDS):
        deflection = tuple(np.random.default_rng(seed).normal(0, 5, 2))
        voyage = Voyage(SECONDS, seed=seed, vertical_deflection=deflection, **settings)
        navigation, fixes = voyage.navigate()
        filtered.append(voyage.errors(fixes))
        smoothed.append(voyage.errors(navigation.smoothed()))
    times_s, errors_m, sigmas_m, in_sigmas = np.vstack(filtered).T
    late = times_s > SECONDS - JUDGED_S
    figures_m = rms(errors_m[late]), rms(sigmas_m[late]), rms(np.vstack(smoothed)[:, 1])
    return *(f"{float(f'{figure:.2g}'):,.0f} m" for figure in figures_m), f"{in_sigmas.max():.1f}"


def main() -> None:
    headings = "", "Error in the last 20 s", "Its sigma", "Smoothed, whole run", "Worst error over sigma"
    publish("position", headings, [(name, *row(settings)) for name, settings in CASES.items()])
