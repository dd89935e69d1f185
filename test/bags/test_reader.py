"""Bags of every kind, whole and damaged."""

from pathlib import Path

import numpy as np
import pytest

from bagging import records_of, write_bag
from scenes import PAPER, Scene


@pytest.fixture(scope="module")
def scene():
    return Scene(12, **PAPER)


KINDS = [
    ("b", "sqlite3", None),
    ("b", "sqlite3", "FILE"),
    ("b", "sqlite3", "MESSAGE"),
    ("b", "mcap", "STORAGE"),
    ("b.bag", "", None),
    ("b.bag", "", "LZ4"),
]


@pytest.mark.parametrize(("name", "storage", "compression"), KINDS)
def test_every_kind_of_bag_gives_the_same_bytes(replay, scene, name, storage, compression):
    assert replay(write_bag(Path(name), records_of(scene), storage, compression)) == replay(records_of(scene))


def test_a_split_bag_is_read_in_numerical_order(replay, scene):
    records = sorted(records_of(scene), key=lambda record: record[0])
    Path("split").mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(records)), 11)):
        part = write_bag(Path(f"part{number}"), [records[row] for row in rows])
        next(part.glob("*.mcap")).rename(f"split/split_{number}.mcap")
    assert replay("split") == replay(records)


@pytest.mark.parametrize(("name", "storage", "compression"), [("b", "mcap", None), *KINDS])
def test_a_truncated_bag_yields_the_results_up_to_the_damage(replay, scene, name, storage, compression):
    bag = write_bag(Path(name), records_of(scene), storage, compression)
    whole, file = replay(bag), max(bag.iterdir(), key=lambda path: path.stat().st_size) if bag.is_dir() else bag
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 7 // 10])
    rows = replay(bag)
    assert (
        5 <= len(rows) < 12
        and rows[:-1] == whole[: len(rows) - 1]
        and any("damage" in line for line in replay.done.errors)
    )
