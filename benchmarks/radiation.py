"""Tracking under proton hits: the share of frames solved, the error and the processor time."""

from __future__ import annotations

import time

import numpy as np

from .pages import publish
from scenes import MEMS, Scene, boresight_rms, rms

FRAMES = 30
CAMERA = {"width": 800, "height": 600, "fov": 30, "magnitude_limit": 8, "star_electrons": 2e6, "rocking": (2, 2, 2)}
CASES = {
    "PSF sigma 0.8 px": {},
    "PSF sigma 0.4 px": {"psf_sigma": 0.4, "rocking": (0.2, 0.2, 0.2)},
    "Streaks of 13 px": {"slew": (6, 8, 0)},
    "Charge that spreads by 0.3 px": {"hit_spread": 0.3},
    "A layer 4 px deep, 8 bits": {"hit_depth": 4, "hit_electrons": 4000, "bits": 8},
    "No gyro, a bright sky": {"imu_rate": 0, "sky_electrons": 8000, "rocking": (0.5, 0.5, 0.5)},
}


def cell(hits: int, settings: dict) -> str:
    scene = Scene(FRAMES, **CAMERA | MEMS | settings, hits=hits)
    tracker = scene.tracker()
    tracker.solve(scene.shots[0].image)  # loads the index
    began_s = time.process_time()
    solutions = scene.track(tracker)
    each_ms, solved = (time.process_time() - began_s) * 1e3 / FRAMES, [one.solved for one in solutions]
    errors, sigmas = scene.errors(solutions)[solved], np.array([one.sigma_arcsec for one in solutions if one.solved])
    figures = f', {boresight_rms(errors):.1f}", {rms(errors / sigmas):.1f}' if any(solved) else ""
    return f"{sum(solved)}{figures}, {each_ms:.1f} ms"


def main() -> None:
    rows = [(name, *(cell(hits, settings) for hits in (0, 100, 400))) for name, settings in CASES.items()]
    publish("radiation", ("Solved of 30, error, error over sigma, time", "No hits", "100", "400"), rows)
