"""Frames with faults that the model lacks: how many get an answer, and how far off the worst is in its own sigmas."""

from __future__ import annotations

import numpy as np
from vision.distortions import DISTORTIONS, STAR_FAULTS, slipped_rows, spoiled_run

from .pages import publish

PHOTOS, SEQUENCES, FRAMES = 100, 24, 6
FIRST_SEED = 1000


def main() -> None:
    rows = []
    for fault in (*DISTORTIONS, slipped_rows, *STAR_FAULTS):
        cells = []
        for runs, frames in ((PHOTOS, 1), (SEQUENCES, FRAMES)):
            sizes = enumerate(np.linspace(0, 1, runs), FIRST_SEED)
            normalised = np.vstack(
                [spoiled_run(fault, size, seed, frames)[0][2 * (frames > 1) :] for seed, size in sizes]
            )
            worst = np.abs(normalised).max(axis=1)
            cells += [f"{np.isfinite(worst).mean():.0%}", f"{np.nanmax(worst):.1f}" if np.isfinite(worst).any() else ""]
        rows.append((fault.__name__.replace("_", " ").capitalize(), *cells))
    publish("misfit", ("Fault", "Photos answered", "Worst error over sigma", "Tracked frames answered", "Worst"), rows)
