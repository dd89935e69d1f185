"""Bags of every kind, whole and damaged."""

import contextlib
import shutil
import sqlite3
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


@pytest.mark.parametrize("compression", [None, "FILE"])
def test_a_name_that_a_uri_would_misread(replay, scene, compression):
    bag = write_bag(Path("b"), records_of(scene), "sqlite3", compression)
    expected, file = replay(bag), next(bag.glob("*.db3*"))
    file.rename(bag / f"a#b?c%41{file.name}")
    assert replay(bag.rename("run #1?%20")) == expected and not replay.done.errors


@pytest.fixture
def died(replay, scene):
    """The folder that a recorder in WAL mode leaves if it is killed, and the rows of all that it had committed."""
    bag = write_bag(Path("b"), records_of(scene), "sqlite3")
    expected = replay(bag)
    with contextlib.closing(sqlite3.connect(bag / "b.db3", isolation_level=None)) as database:
        tail = database.execute("SELECT * FROM messages WHERE timestamp > ?", [scene.shots[5].stamp_ns]).fetchall()
        database.execute("DELETE FROM messages WHERE timestamp > ?", [scene.shots[5].stamp_ns])
        database.executescript("PRAGMA journal_mode=WAL; PRAGMA wal_autocheckpoint=0; PRAGMA synchronous=OFF")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", tail)
        shutil.copytree(bag, "died", ignore=shutil.ignore_patterns("metadata.yaml"))
    return Path("died"), expected


def test_a_recorder_that_died_in_wal_mode_loses_nothing_and_its_files_stay_as_they_are(replay, died):
    bag, expected = died
    before = {file: file.read_bytes() for file in bag.iterdir()}
    assert replay(bag) == replay(bag / "b.db3") == expected and "not closed by its recorder" in replay.done.errors[0]
    assert {file: file.read_bytes() for file in bag.iterdir()} == before


def test_a_wal_bag_without_its_log_says_what_may_be_missing(replay, died):
    bag, expected = died
    (bag / "b.db3-wal").unlink()
    assert len(replay(bag)) < len(expected) and "b.db3-wal" in replay.done.errors[0]


def test_a_bag_with_fewer_messages_than_its_metadata_lists_is_called_damaged(replay, scene):
    records = sorted(records_of(scene), key=lambda record: record[0])
    whole, part = write_bag(Path("whole"), records), write_bag(Path("part"), records[:100])
    shutil.copy(whole / "metadata.yaml", part)
    replay(part)
    assert f"holds 100 of its {len(records)} messages" in replay.done.errors[0]
