"""Attitudes and their error against the stars' brightness, with stacking and without; and frames with no stars."""

from __future__ import annotations

import cv2
import numpy as np

from .pages import figure, publish, save
from scenes import Scene, boresight_rms, rms

DIM = {
    "width": 384, "height": 288, "fov": 25, "frame_rate": 30, "exposure_time": 0.01, "star_electrons": 8e4,
    "sky_electrons": 300, "read_noise": 4, "electrons_per_count": 3, "magnitude_limit": 7,
    "gyro_drift": 200, "gyro_walk": 0.2,
}  # fmt: skip
SKIES, SECONDS, LAST_FRAMES = 6, 6, 45
FAINTER_MAGNITUDES = np.arange(0, 5.01, 0.5)
BRIGHTEST_ELECTRONS = 8e5
MOTION = {"rocking": (4, 4, 4), "vibration_peak": 1}
STARLESS_RUNS, STARLESS_FRAMES = 10, 1000


def measured(fainter: float) -> list[tuple[float, float, float]]:
    """With stacking and without: the share of frames with an attitude, their error, and that over their sigma."""
    errors: list[list[np.ndarray]] = [[], []]
    sigmas: list[list[np.ndarray]] = [[], []]
    for seed in range(SKIES):
        light = {"star_electrons": BRIGHTEST_ELECTRONS * 10 ** (-0.4 * fainter)}
        scene = Scene(30 * SECONDS, **DIM | MOTION | light, seed=seed)
        for way, stacking in enumerate((True, False)):
            if not stacking:  # single frames need no time to settle
                scene.shots = scene.shots[-LAST_FRAMES - 15 :]
            solutions = scene.track(stacking=stacking, search_timeout=0.2)
            for error, one in list(zip(scene.errors(solutions), solutions, strict=True))[-LAST_FRAMES:]:
                if one.solved:
                    errors[way].append(error)
                    sigmas[way].append(one.sigma_arcsec)
    return [
        (len(some) / SKIES / LAST_FRAMES, boresight_rms(np.array(some)), rms(np.divide(some, stated)))
        if some
        else (0, np.nan, np.nan)
        for some, stated in zip(errors, sigmas, strict=True)
    ]


def starless(seed: int) -> int:
    """How many of the frames get an attitude, from a second after cloud has covered the stars."""
    small = {"width": 256, "height": 192, "hot_pixels": 100, "star_electrons": 2e5, "outage": (1, 1000)}
    scene, rng = Scene(60 + STARLESS_FRAMES, **DIM | MOTION | small, seed=seed), np.random.default_rng(seed)
    # Clouds of every size, from wisps a few pixels across. Warm pixels of every strength lie under them.
    cloud = sum(cv2.GaussianBlur(rng.normal(0, size**1.5, (192, 1400)), (0, 0), size) for size in (2, 6, 18))
    warm = rng.exponential(2, (192, 256)) * (rng.random((192, 256)) < 0.01)
    for number, shot in enumerate(scene.shots):
        shot.image[:] = np.rint(shot.image + warm + (number > 30) * (10 + cloud[:, number : number + 256]))
    return sum(one.solved for one in scene.track(search_timeout=0.2)[60:])


def main() -> None:
    results = []
    for fainter in FAINTER_MAGNITUDES:
        results.append(measured(fainter))
        print(fainter, np.round(results[-1], 2).tolist(), flush=True)
    table, drawn, halves = np.array(results), figure(2), []
    for way, label in enumerate(("with stacking", "single frames")):
        shares = table[:, way, 0]
        halves.append(np.interp(-0.5, -np.minimum.accumulate(shares), FAINTER_MAGNITUDES))
        drawn.axes[0].plot(FAINTER_MAGNITUDES, 100 * shares, ".-", label=label)
        drawn.axes[1].semilogy(FAINTER_MAGNITUDES, table[:, way, 1], ".-")
    drawn.axes[0].set(xlabel="magnitudes fainter", ylabel="frames with an attitude (%)")
    drawn.axes[1].set(xlabel="magnitudes fainter", ylabel="RMS boresight error (arcseconds)")
    drawn.axes[0].legend(fontsize=8)
    save("faint", drawn)
    false = sum(starless(seed) for seed in range(STARLESS_RUNS))
    rows = [
        ("Half of single frames have an attitude at", f"{halves[1]:.1f} magnitudes fainter"),
        ("With stacking, at", f"{halves[0]:.1f}: a gain of {halves[0] - halves[1]:.1f}"),
        ("Error over sigma with stacking, at the worst brightness", f"{np.nanmax(table[:, 0, 2]):.2f}"),
        (f"Attitudes from {STARLESS_RUNS * STARLESS_FRAMES:,} starless frames", false),
    ]
    publish("faint", ("", "Measured"), rows)
