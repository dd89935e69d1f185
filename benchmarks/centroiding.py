"""The experiment of Lyu et al.: centroid error under vibration, and its sweeps."""

from __future__ import annotations

from typing import Any

import numpy as np

from startracker_ros.support.arrays import Floats

from .pages import figure, publish, save
from papers import NO_NOISE, centroid_errors_px

ROWS = {
    ("plain", "end"): ("Plain, against the end of the exposure", "0.691"),
    ("plain", "middle"): ("Plain, against its middle", ""),
    ("weighted_centre", "end"): ("Aided, the paper's weighted centre", "0.011"),
    ("least_squares", "end"): ("Aided, least squares (the default)", ""),
}
AIDED = [("weighted_centre", "end"), ("least_squares", "end")]
WIDTHS_PX, DRIFTS_DEG_H = (0.1, 0.2, 0.3, 0.45, 0.7, 1.0, 1.5), (0.01, 0.1, 1, 10)


def errors_px(attitudes: int, kinds: list[tuple[str, str]], **changes: Any) -> list[Floats]:
    trials = [centroid_errors_px(seed, kinds, **changes) for seed in range(attitudes)]
    return [np.concatenate([trial[kind] for trial in trials]) for kind in kinds]


def main() -> None:
    clean, noisy = errors_px(1000, list(ROWS), **NO_NOISE), errors_px(1000, list(ROWS))
    rows = [
        (name, paper, *(f"{some.mean():.4f} ({np.median(some):.4f})" for some in (a, b)))
        for (name, paper), a, b in zip(ROWS.values(), clean, noisy, strict=True)
    ]
    publish("centroiding", ("Mean (and median) error in px", "Paper", "No sensor noise", "With noise"), rows)
    drawn = figure(2)
    for axes, (name, values, label) in zip(
        drawn.axes,
        (("psf_sigma", WIDTHS_PX, "PSF sigma (px)"), ("gyro_drift", DRIFTS_DEG_H, "gyro drift (deg/h)")),
        strict=True,
    ):
        for noise, style, words in ((NO_NOISE, "-", "no noise"), ({}, "--", "noise")):
            errors = np.array(
                [[some.mean() for some in errors_px(200, AIDED, **noise | {name: value})] for value in values]
            )
            for k, (kind, _) in enumerate(AIDED):
                axes.plot(values, errors[:, k], f"C{k}o{style}", markersize=4, label=f"{kind}, {words}")
        axes.axhline(0.011, color="grey", linewidth=1, label="the paper's 0.011")
        axes.set(
            xlabel=label,
            ylabel="mean centroid error (px)",
            yscale="log",
            xscale="log" if name == "gyro_drift" else "linear",
        )
    drawn.axes[1].legend(fontsize=7, loc="center left", bbox_to_anchor=(0, 0.74), ncol=2)
    save("centroiding", drawn)
