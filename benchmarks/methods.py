"""The four methods on the same star lists."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros import Camera, Settings, StarTracker
from startracker_ros.sky.catalog import hipparcos
from startracker_ros.solution import ra_dec_roll_deg
from startracker_ros.vision.settings import METHODS

from .pages import figure, publish, save
from fields import YEAR, spoiled, star_field

CAMERA = Camera.from_fov(12, 512, 512)
FIELDS = 200
USUAL = {"noise_px": 0.1, "false": 0, "missing": 0}
SWEEPS = {
    "noise_px": ("centroid noise (px)", (0.1, 0.5, 1, 1.5, 2, 3)),
    "false": ("false stars", (0, 1, 2, 5, 10, 20)),
    "missing": ("missing stars", (0, 2, 4, 6, 8, 12)),
}


def run(method: str, noise_px: float, false: int, missing: int) -> tuple[Counter[str], list[float], int]:
    stars, rng = hipparcos().brighter_than(6.2), np.random.default_rng(1)
    directions, verdicts, times_ms = stars.directions_at(YEAR), Counter(), []
    settings = Settings(method=method, area=(0, 0, 20, 20), area_roll_tolerance=30, pair_tolerance=5 * noise_px)
    tracker = StarTracker(CAMERA, settings)
    for _ in range(FIELDS):
        field = spoiled(
            star_field(stars, directions, CAMERA, Rotation.random(random_state=rng)), CAMERA, rng, false, missing
        )
        xy = np.clip(field.xy + rng.normal(0, noise_px, field.xy.shape), 0, 511)
        magnitudes = field.magnitudes + rng.normal(0, 0.25, len(xy))
        if method == "two_star":  # it alone is told roughly where the camera looks
            ra_deg, dec_deg, roll_deg = ra_dec_roll_deg(field.truth.as_matrix())
            tracker = StarTracker(CAMERA, replace(settings, area=(ra_deg, dec_deg, 20, 20), area_roll=roll_deg))
        solution = tracker.solve_stars(xy, magnitudes=magnitudes)
        verdicts[field.verdict(solution)] += 1
        times_ms.append(solution.time_ms)
    return verdicts, times_ms, tracker._engine.solver.pipeline.search.method(CAMERA).index_bytes


def main() -> None:
    drawn, rows = figure(3), []
    for method in METHODS:
        wrong = lists = 0
        for axes, (name, (label, values)) in zip(drawn.axes, SWEEPS.items(), strict=True):
            results = [run(method, **USUAL | {name: value})[0] for value in values]
            wrong, lists = wrong + sum(one["wrong"] for one in results), lists + FIELDS * len(values)
            axes.plot(values, [100 * one["right"] / FIELDS for one in results], "o-", markersize=4, label=method)
            axes.set(xlabel=label, ylabel="identified (%)", ylim=(-3, 103))
        verdicts, times_ms, index_bytes = run(method, **USUAL)
        rows.append(
            (
                f"`{method}`",
                f"{verdicts['right'] / FIELDS:.1%}",
                f"{np.median(times_ms):.2f} ms",
                f"{index_bytes / 1e3:,.0f} KB",
                f"{wrong} of {lists:,}",
            )
        )
    drawn.axes[0].legend(fontsize=8)
    save("methods", drawn)
    publish("methods", ("Method", "Identified", "Median time", "Index", "Wrong, in all sweeps"), rows)
