"""Real clips from cameras on the ground. Such a camera turns evenly with the Earth, so its frames check each other."""

from __future__ import annotations

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from startracker_ros.solution import ARCSEC_RAD
from startracker_ros.support.arrays import Floats

from .pages import publish

CLIPS = Path(os.environ.get("FOOTAGE", Path(__file__).parents[2] / "shared" / "clips"))
SHOWS = {
    "pal": "Analogue PAL, 31 degrees, oblong pixels",
    "wide": "A barrel lens of 86 degrees, with trees",
    "thresholded": "HD video of 52 degrees, in black and white only",
    "starless.m4v": "An all-sky camera with captions and no stars",
}


def replayed(clip: Path) -> list[dict[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "attitudes.csv"
        subprocess.run(["startracker", "replay", clip, "--output", table], capture_output=True, check=False)
        return list(csv.DictReader(table.read_text().splitlines()))


def off_an_even_turn_arcsec(times_s: Floats, attitudes: Rotation) -> Floats:
    """(frames, 3), about the camera's axes."""
    shares = (times_s - times_s[0]) / (times_s[-1] - times_s[0])

    def residuals(unknowns: Floats) -> Floats:
        expected = Rotation.from_rotvec(shares[:, None] * unknowns[:3]) * Rotation.from_rotvec(unknowns[3:])
        return np.ravel((expected.inv() * attitudes).as_rotvec() / ARCSEC_RAD)

    start = np.r_[(attitudes[-1] * attitudes[0].inv()).as_rotvec(), attitudes[0].as_rotvec()]
    return residuals(least_squares(residuals, start).x).reshape(-1, 3)


def main() -> None:
    if not CLIPS.is_dir():
        sys.exit(f"{CLIPS} is absent; set FOOTAGE to the folder of the clips")
    table = []
    for name, shows in SHOWS.items():
        rows = replayed(CLIPS / name)
        solved, figures = [row for row in rows if row["qw"]], ["", "", ""]
        if solved:
            times_s = np.array([int(row["stamp_ns"]) for row in solved]) / 1e9
            attitudes = Rotation.from_quat([[float(row[f"q{axis}"]) for axis in "xyzw"] for row in solved])
            sigmas = np.array([[float(row[f"sigma_{axis}_arcsec"]) for axis in "xyz"] for row in solved])
            off = off_an_even_turn_arcsec(times_s, attitudes)
            boresight = np.sqrt(np.mean(off[:, 0] ** 2 + off[:, 1] ** 2))
            figures = [
                f'{boresight:.0f}"',
                f'{np.median(np.hypot(*sigmas.T[:2])):.0f}"',
                f"{np.abs(off / sigmas).max():.1f}",
            ]
        table.append((shows, f"{len(solved)} of {len(rows)}", *figures))
    publish("footage", ("Clip", "Solved", "RMS boresight error", "Median sigma", "Worst error over sigma"), table)
