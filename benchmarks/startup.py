"""Whole processes: building an index, solving one photo; and the simulator's pace."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import cycle
from pathlib import Path

import cv2
import numpy as np

from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import Simulator

from .pages import publish
from .speed import PHOTOS, still

BUILD = """
from startracker_ros import *
StarTracker(Camera.from_fov({}, 1024, 768))
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def timed(command: list[str], cache: str) -> tuple[float, str]:
    start = time.perf_counter()
    done = subprocess.run(command, env=os.environ | {"STARTRACKER_CACHE": cache}, capture_output=True, text=True)
    assert done.returncode < 2, done.stderr
    return time.perf_counter() - start, done.stdout


def folder_speed_up() -> str:
    photos = [PHOTOS / one["file"] for one in json.loads((PHOTOS / "truth.json").read_text()) if one["solved"]]
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as folder:
        for number, photo in zip(range(200), cycle(photos)):
            Path(folder, f"{number:03}{photo.suffix}").symlink_to(photo)
        command = [str(Path(sys.executable).with_name("startracker")), "solve", folder, "--jobs"]
        one_s, two_s = np.min([[timed([*command, jobs], cache)[0] for jobs in "12"] for _ in range(4)], axis=0)
    return f"{one_s:.1f} s on one core, {two_s:.1f} s on two: {one_s / two_s:.2f}x"


def main() -> None:
    rows = []
    for fov_deg in (1, 5, 20, 70):
        with tempfile.TemporaryDirectory() as cache:
            seconds, peak_kb = timed([sys.executable, "-c", BUILD.format(fov_deg)], cache)
            size_mb = sum(file.stat().st_size for file in Path(cache).iterdir()) / 1e6
        rows.append(
            (
                f"Building the index for {fov_deg} degrees",
                f"{seconds:.1f} s, {int(peak_kb) / 1024:.0f} MB; {size_mb:.0f} MB on disk",
                "60 s, 1 GB" if fov_deg < 4 else "10 s, 500 MB",
            )
        )
    with tempfile.TemporaryDirectory() as cache:
        sky, dots, program = f"{cache}/sky.png", f"{cache}/dots.png", str(Path(sys.executable).with_name("startracker"))
        image = still(1024, 1)
        cv2.imwrite(sky, image)
        blocks = np.random.default_rng(1).permutation(image.reshape(64, 16, 64, 16).swapaxes(1, 2).reshape(-1, 16, 16))
        cv2.imwrite(dots, blocks.reshape(64, 64, 16, 16).swapaxes(1, 2).reshape(1024, 1024))
        for name, arguments, target in (
            ("`startracker solve --fov 20`, cached index", [sky, "--fov", "20"], "0.6 s"),
            ("The same, blind", [sky], "2 s"),
            ("Giving up blind on a shuffled sky", [dots], "5 s"),
        ):
            seconds = np.median([timed([program, "solve", *arguments], cache)[0] for _ in range(6)][1:])
            rows.append((name, f"{seconds:.2f} s", target))
    if PHOTOS.exists():
        rows.append(("`solve` on a folder of 200 real photos", folder_speed_up(), "1.7x"))
    simulator, start = Simulator(SimSettings(vibration_peak=3, vibration_random=0.3)), time.process_time()
    for _ in simulator.advance(3.05):
        pass
    rows.append(
        ("Simulating a 1024x1024 frame with vibration", f"{(time.process_time() - start) / 30 * 1e3:.0f} ms", "100 ms")
    )
    publish("startup", ("", "Measured", "Target"), rows)
