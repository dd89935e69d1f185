"""The index cache."""

import os
import subprocess
import sys

import numpy as np

from startracker_ros.support.cache import cached_arrays


def test_any_damage_to_a_cached_index_rebuilds_it(tmp_path, monkeypatch):
    monkeypatch.setenv("STARTRACKER_CACHE", str(tmp_path))
    builds, arrays = [], {"a": np.arange(50, dtype=np.intc).reshape(10, 5), "b": np.arange(7, dtype=np.uint8)}

    def load():
        found = cached_arrays("test", lambda: builds.append(1) or arrays)
        assert found.keys() == arrays.keys() and all(np.array_equal(found[key], arrays[key]) for key in arrays)

    load(), load()
    assert len(builds) == 1
    whole = (tmp_path / "test.index").read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            (tmp_path / "test.index").write_bytes(damaged)
            load()
    assert (tmp_path / "test.index").read_bytes() == whole


def test_a_cache_that_cannot_be_written_is_no_obstacle(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("STARTRACKER_CACHE", str(tmp_path / "file"))
    assert cached_arrays("test", lambda: {"a": np.ones(2)})["a"].tolist() == [1, 1]


def test_processes_may_build_the_same_index_at_once(tmp_path):
    command = [sys.executable, "-c", "from startracker_ros import *; StarTracker(Camera.from_fov(20, 99, 99))"]
    processes = [
        subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"STARTRACKER_CACHE": str(tmp_path)}) for _ in range(3)
    ]
    assert [process.wait() for process in processes] == [0] * 3 and len(list(tmp_path.iterdir())) == 1
