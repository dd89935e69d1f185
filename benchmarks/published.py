"""Each identification paper's own experiment, beside its figures."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from startracker_ros import Camera
from startracker_ros.sky.catalog import hipparcos
from startracker_ros.sky.coverage import TABLE_CLASSES, Coverage

from .pages import publish
from papers import BIT_STRING_CASES, bit_string_trials, feature_matrix_trials, two_star_trials

TABLE_1 = {5.5: (3.6, 4.7, 41.6, 50.1), 6.0: (0.2, 0, 4.4, 95.4), 6.5: (0, 0, 0.2, 99.8)}


def main() -> None:
    coverage = Coverage(hipparcos(), Camera.from_fov(12, 512, 512))
    rows = [
        (limit, *(f"{ours:.1%} ({theirs}%)" for ours, theirs in zip(coverage.shares(limit), paper, strict=True)))
        for limit, paper in TABLE_1.items()
    ]
    publish("coverage", ("Magnitude", *TABLE_CLASSES), rows)

    rows = []
    for name, most in (
        ("All the stars on the frame", 99),
        ("Only the brightest three", 3),
        ("Only the brightest two", 2),
    ):
        verdicts = two_star_trials(3000, most)
        right, none = (verdicts[kind, True] + verdicts[kind, False] for kind in ("right", "none"))
        rows.append(
            (name, f"{right / 3000:.1%}", f"{none / 3000:.1%}", verdicts["wrong", True], verdicts["wrong", False])
        )
    publish("two_star", ("Given", "Right", "No answer", "Wrong, with a third star", "Wrong, without"), rows)

    with tempfile.TemporaryDirectory() as folder:
        verdicts, times_ms, index_bytes = feature_matrix_trials(3000, Path(folder))
    ours = (
        f"{verdicts['right'] / 3000:.1%}",
        verdicts["wrong"],
        f"{np.mean(times_ms):.1f} ms",
        f"{index_bytes / 1e3:.0f} KB",
    )
    publish(
        "feature_matrix",
        ("", "Identified", "Wrong", "Mean time", "Library"),
        [("Paper", "80%", "", "1 s", "500 KB"), ("Ours", *ours)],
    )

    rows = []
    for case, counts in BIT_STRING_CASES.items():
        results = bit_string_trials(300, case)
        cells = (f"{one['within'] / 300:.1%} ({count} stars)" for one, count in zip(results, counts, strict=True))
        rows.append((case, *cells, sum(one["wrong"] for one in results)))
    publish("bit_string", ("Within 0.02 degrees", "Low threshold", "Middle", "High", "Wrong"), rows)
