"""Pixels to attitude, beside tetra3rs if it is installed (the extra `peer`)."""

from __future__ import annotations

import json
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from startracker_ros import Camera, Settings, StarTracker
from startracker_ros.formats.pictures.images import read_image
from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import ImuSample, Shot, Simulator
from startracker_ros.support.arrays import Pixels
from startracker_ros.support.cache import cache_folder

from .pages import publish

PHOTOS = Path(__file__).parents[2] / "shared" / "sky"
PEER = find_spec("tetra3rs") is not None


def least_ms(call: Callable[[], object]) -> float:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times) * 1e3


@cache
def peer_database(fov_deg: int) -> Any:
    import tetra3rs

    path = cache_folder() / f"tetra3rs-{fov_deg}.bin"
    if not path.exists():
        tetra3rs.SolverDatabase.generate_from_gaia(max_fov_deg=fov_deg, epoch_proper_motion_year=2026.0).save_to_file(
            str(path)
        )
    return tetra3rs.SolverDatabase.load_from_file(str(path))


def peer_solve(image: Pixels, fov_deg: float, hint: Any = None) -> Any:
    import tetra3rs

    centroids = tetra3rs.extract_centroids_fast(image, max_centroids=150).centroids
    return peer_database(round(fov_deg)).solve_from_centroids(
        centroids,
        fov_estimate_deg=fov_deg,
        fov_max_error_deg=0.05 * fov_deg,
        image_shape=image.shape,
        solve_timeout_ms=1000,
        attitude_hint=hint,
    )


def still(side: int, seed: int) -> Pixels:
    simulator = Simulator(SimSettings(seed=seed, width=side, height=side, imu_rate=0))
    return next(event.image for event in simulator.advance(1) if isinstance(event, Shot))


def still_times(side: int, frames: int) -> Any:
    """Medians in ms: ours and the peer's, lost in space and tracking; then our peak allocation in MB."""
    times = []
    for seed in range(frames):
        image, tracker, stamps = (
            still(side, seed),
            StarTracker(Camera.from_fov(20, side, side)),
            iter(range(0, 10**10, 10**7)),
        )
        assert tracker.track(image, next(stamps)).solved
        ours = least_ms(partial(tracker.solve, image)), least_ms(lambda: tracker.track(image, next(stamps)))  # noqa: B023
        theirs = (np.nan, np.nan)
        if PEER and (found := peer_solve(image, 20)):
            theirs = (
                least_ms(partial(peer_solve, image, 20)),
                least_ms(partial(peer_solve, image, 20, found.rotation_matrix_icrs_to_camera)),
            )
        times.append((*ours, *theirs))
    tracemalloc.start()
    tracker.solve(image)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return (*(np.nanmedian if PEER else np.median)(times, axis=0), peak_mb)


def photo_times() -> list[tuple[float, float]]:
    times = []
    for record in json.loads((PHOTOS / "truth.json").read_text()):
        if record["solved"]:
            image, fov_deg = (
                np.ascontiguousarray(read_image(PHOTOS / record["file"]).pixels),
                round(record["hfov_deg"], 1),
            )
            tracker = StarTracker(Camera.from_fov(fov_deg, image.shape[1], image.shape[0]))
            if tracker.solve(image).solved and peer_solve(image, fov_deg):
                times.append((least_ms(partial(tracker.solve, image)), least_ms(partial(peer_solve, image, fov_deg))))
    return times


def moving_ms(
    rate_deg_s: float, shake_deg_s: float, seconds: float, after_s: float = 0
) -> dict[str, list[tuple[float, float]]]:
    """For each status, over five skies: our processor time for a frame and its gyro samples, and the peer's."""
    times = defaultdict(list)
    for seed in range(5):
        slew = np.array([0.6, 0.78, 0.2]) * rate_deg_s
        simulator = Simulator(
            SimSettings(seed=seed, slew=slew, vibration_peak=shake_deg_s, gyro_drift=100, gyro_walk=0.2)
        )
        tracker = StarTracker(simulator.imager.camera, Settings(exposure_time=0.05))
        events = [*simulator.advance(seconds), *simulator.imu_until(seconds + 0.05)]
        samples = [event for event in reversed(events) if isinstance(event, ImuSample)]
        for shot in (event for event in events if isinstance(event, Shot)):
            image, copy, start = shot.image.copy(), shot.image.copy(), time.process_time()
            while samples and samples[-1].stamp_ns < shot.ready_ns + 30_000_000:
                sample = samples.pop()
                tracker.add_gyro(sample.stamp_ns, sample.rate_rad_s, sample.rate_variance)
            status, middle = tracker.track(image, shot.stamp_ns).status, time.process_time()
            compared = PEER and status == "tracking" and peer_solve(copy, 20)
            if shot.time_s >= after_s:
                theirs_ms = (time.process_time() - middle) * 1e3 if compared else np.nan
                times[status].append(((middle - start) * 1e3, theirs_ms))
    return times


def junk_ms() -> float:
    """On 512x512 frames of 3 to 500 dots, with the field of view given."""
    rng, tracker, times = np.random.default_rng(1), StarTracker(Camera.from_fov(20, 512, 512)), []
    for dots in np.geomspace(3, 500, 31).astype(int)[::-1]:
        light = np.zeros((512, 512), np.float32)
        light[tuple(rng.integers(512, size=(2, dots)))] = 100 / rng.random(dots) ** 0.9
        solution = tracker.solve(rng.normal(50 + cv2.GaussianBlur(light, (0, 0), 0.9), 1.5).astype(np.float32))
        assert not solution.solved
        times.append(solution.time_ms)
    return float(np.mean(times[1:]))  # the first loads the other indexes


def main() -> None:
    def row(name: str, ours: float, theirs: float, target: str) -> tuple[str, ...]:
        return (
            name,
            f"{ours:.2f} ms",
            *((f"{theirs:.2f} ms", f"{ours / theirs:.2f}x") if np.isfinite(theirs) else ("", "")),
            target,
        )

    one, five, ten = still_times(1024, 20), still_times(2240, 8), still_times(3238, 8)
    rows = [
        row("Lost in space, 1024x1024", one[0], one[2], "0.25x"),
        row("Lost in space, 5 megapixels", five[0], five[2], "0.25x"),
        row("Tracking a still camera, 1024x1024", one[1], one[3], "0.25x"),
    ]
    if PEER and PHOTOS.exists():
        photos = photo_times()
        rows.append(row(f"The {len(photos)} real photos that both solve", *np.median(photos, axis=0), "1x"))
        ours, theirs = max(photos, key=lambda pair: pair[0] / pair[1])
        rows.append(row(f"The worst of them (we lose on {sum(a > b for a, b in photos)})", ours, theirs, "1.5x"))
    for name, rate_deg_s, shake_deg_s in ("Tracking with a gyro, shaking", 1, 3), ("The same at 10 deg/s", 10, 0):
        ours, theirs = np.transpose(moving_ms(rate_deg_s, shake_deg_s, 4, after_s=2)["tracking"])
        rows.append(row(name, np.median(ours), np.nanmedian(theirs) if PEER else np.nan, "0.75x"))
    rows.append(row("Acquisition at 40 deg/s", np.median(moving_ms(40, 0, 0.15)["acquired"], 0)[0], np.nan, "25 ms"))
    rows.append(row("Giving up on random dots with `solve`, mean", junk_ms(), np.nan, "400 ms"))
    publish("speed", ("Median", "startracker_ros", "tetra3rs", "Ratio", "Target"), rows)
    growth = [
        (name, f"{one[k]:.2f} {unit}", f"{ten[k]:.2f} {unit}", f"{ten[k] / one[k]:.1f}x", target)
        for name, k, unit, target in (
            ("Acquisition", 0, "ms", "10x"),
            ("Its allocations", 4, "MB", "10x"),
            ("Tracking", 1, "ms", "2x"),
        )
    ]
    publish("growth", ("", "1024x1024", "3238x3238", "Ratio", "Target"), growth)
