"""Each identification paper's own experiment, beside its figure."""

from __future__ import annotations

import tempfile
from collections import Counter
from pathlib import Path

from .pages import publish
from papers import BIT_STRING_CASES, bit_string_trials, feature_matrix_trials, two_star_trials

TRIALS, FRAMES = 3000, 100  # the latter for each of `bit_string`'s three cases, at three thresholds


def row(method: str, paper: str, verdicts: Counter[str], right: str = "right") -> tuple[object, ...]:
    return f"`{method}`", paper, f"{verdicts[right] / verdicts.total():.1%} of {verdicts.total():,}", verdicts["wrong"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        features = feature_matrix_trials(TRIALS, Path(folder))[0]
    bits = sum((one for case in BIT_STRING_CASES for one in bit_string_trials(FRAMES, case)), Counter())
    pairs = Counter(verdict for verdict, _ in two_star_trials(TRIALS, most_spots=2).elements())
    rows = [
        row("feature_matrix", "80%", features),
        row("bit_string", "3 of 3", bits, "within"),
        row("two_star", "8 of 8", pairs),
    ]
    publish("published", ("Method", "Paper", "Ours", "Wrong"), rows)
