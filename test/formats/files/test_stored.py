"""What version 1 of each output held, today's still holds: the same names in the same order, with the same meaning."""

import json
from pathlib import Path

import numpy as np
import pytest

from bagging import matrix_of, read_rows
from scenes import error_arcsec

STORED = Path(__file__).parents[2] / "stored"


def test_solves_json(cli):
    stored = [json.loads(line) for line in (STORED / "solve-1.json").read_text().splitlines()]
    Path("stars.csv").write_text("x,y\n" + "".join(f"{star['x']},{star['y']}\n" for star in stored[0]["matches"]))
    done = cli("solve", "stars.csv", "missing.csv", "--size", "1024x768", "--fov", "20", "--json")
    for then, now in zip(stored, map(json.loads, done.out.splitlines()), strict=True):
        assert {key: type(now[key]) for key in then} == {key: type(value) for key, value in then.items()}
        for key in then.keys() - {"time_ms", "reason", "sigma_arcsec", "matches"}:
            assert now[key] == pytest.approx(then[key], abs=1e-3), key
        assert all(old.items() <= new.items() for old, new in zip(then["matches"], now["matches"], strict=True))


def test_replays_csv(cli, replay):
    values = ("width=512", "height=384", "star_electrons=8e6", "pointing=[80,10,30]")
    assert cli("simulate", "still", "--duration", 0.5, *(f"--param={value}" for value in values)).status == 0
    stored, rows = read_rows(STORED / "replay-1.csv"), replay("still", "-p", "exposure_time=0.05")
    assert list(rows[0])[: len(stored[0])] == list(stored[0])
    for then, now in zip(stored, rows, strict=True):
        assert all(now[key] == then[key] for key in ("stamp_ns", "status", "reason", "format_version"))
        assert np.linalg.norm(error_arcsec(matrix_of(now), matrix_of(then))) < 20  # ten sigmas of roll
    assert [key for key, cell in stored[-1].items() if cell and not rows[-1][key]] == []
    assert np.linalg.norm(error_arcsec(matrix_of(rows[-1], "filtered_"), matrix_of(stored[-1], "filtered_"))) < 20
