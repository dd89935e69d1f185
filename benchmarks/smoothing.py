"""What `replay --smooth` costs, at a usual length and at ten times that, with 10 Hz frames and a 1 kHz IMU."""

from __future__ import annotations

import os
import subprocess
import tempfile
from pathlib import Path

from .pages import publish

SECONDS = (30, 300)
CAMERA = (
    "width=320", "height=240", "fov=25", "star_electrons=6e6", "magnitude_limit=7", "imu_rate=1000", "gyro_walk=0.2",
    "rocking=[5,5,5]", "vibration_peak=1", "faults=lens_covered at=2.5 every=5 lasting=1",
)  # fmt: skip
OUTPUTS = {
    "CSV": ("-o", "out.csv"),
    "CSV, trajectory, report": ("-o", "out.csv", "--trajectory", "out.aem", "--report", "out.html"),
}


def measured(folder: Path, *arguments: object) -> tuple[float, float]:
    """Processor seconds, and the most resident megabytes."""
    command = ["startracker", *map(str, arguments)]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert not process.returncode, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for seconds in SECONDS:
            measured(folder, "simulate", seconds, "--duration", seconds, *(f"-p{one}" for one in CAMERA))
        measured(folder, "replay", SECONDS[0], "-o", "out.csv")  # builds the index
        for name, outputs in OUTPUTS.items():
            plain_s, _ = measured(folder, "replay", SECONDS[1], *outputs)
            (_, short_mb), (long_s, long_mb) = (
                measured(folder, "replay", one, *outputs, "--smooth") for one in SECONDS
            )
            hour_mb = long_mb + (long_mb - short_mb) * (3600 - SECONDS[1]) / (SECONDS[1] - SECONDS[0])
            rows.append(
                (
                    name,
                    f"{plain_s:.0f} s",
                    f"{long_s / plain_s:.2f}",
                    *(f"{mb:.0f}" for mb in (short_mb, long_mb, hour_mb)),
                )
            )
    publish(
        "smoothing", ("Outputs", "Plain, 300 s", "Smoothed over plain", "MB at 30 s", "At 300 s", "At an hour"), rows
    )
