"""Search indexes on disk.

A file appears only by an atomic rename, so processes that start together need no lock: each builds the
same bytes and the last rename wins. A file that fails its checksum is built again.
"""

from __future__ import annotations

import contextlib
import json
import mmap
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.errors import log

Arrays = dict[str, NDArray[Any]]
_MAGIC = b"startracker_ros index 1\n"
_ALIGN, _PART_BYTES = 64, 16 << 20


def cache_folder() -> Path:
    if chosen := os.environ.get("STARTRACKER_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "startracker_ros"


def cached_arrays(name: str, build: Callable[[], Arrays]) -> Arrays:
    """Read-only arrays from the cache, built on first use. `name` must change whenever their content would."""
    path = cache_folder() / f"{name}.index"
    with contextlib.suppress(OSError, ValueError, TypeError):
        return _read(path)
    log.info("building the search index %s; this happens once", name)
    arrays = {key: np.ascontiguousarray(array) for key, array in build().items()}
    try:
        _write(path, arrays)
    except OSError as error:
        log.warning("the index cannot be cached (%s); set STARTRACKER_CACHE to a writable folder", error)
    return arrays


@contextlib.contextmanager
def building_bar() -> Iterator[Callable[[int, int], None] | None]:
    """Yields `show(done, total)` on a terminal. Elsewhere the log's one line is enough."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("index")
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _checksum(entry: list[Any], data: NDArray[np.uint8], after_part: Callable[[], None] = lambda: None) -> int:
    # Sums of words run at memory speed, where a CRC of the largest index would double the start-up time.
    whole, total = len(data) // 8 * 8, 0
    for at in range(0, whole, _PART_BYTES):
        total += int(data[at : min(at + _PART_BYTES, whole)].view(np.uint64).sum())
        if whole > _PART_BYTES:
            after_part()
    return total % 2**64 + int(data[whole:].sum()) + sum(json.dumps(entry).encode())


def _read(path: Path) -> Arrays:
    with path.open("rb") as file:
        if file.readline(len(_MAGIC)) != _MAGIC:
            raise ValueError("not an index")
        entries, position = json.loads(file.readline(1 << 16)), file.tell()
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    whole = np.frombuffer(mapped, np.uint8)
    arrays = {}
    for key, dtype, shape, checksum in entries:
        position += -position % _ALIGN
        data = whole[position : position + np.dtype(dtype).itemsize * int(np.prod(shape))]
        # A search reads little of a large index, so what was only checked need not stay in this process's memory.
        if _checksum([key, dtype, shape], data, lambda: mapped.madvise(mmap.MADV_DONTNEED)) != checksum:
            raise ValueError("damaged")
        arrays[key] = data.view(dtype).reshape(shape)
        position += len(data)
    return arrays


def _write(path: Path, arrays: Arrays) -> None:
    raw = [array.reshape(-1).view(np.uint8) for array in arrays.values()]
    entries = [[key, array.dtype.str, array.shape] for key, array in arrays.items()]
    header = [[*entry, _checksum(entry, data)] for entry, data in zip(entries, raw, strict=True)]
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch) / "draft"
        with draft.open("wb") as file:
            file.write(_MAGIC + json.dumps(header).encode() + b"\n")
            for data in raw:
                file.write(bytes(-file.tell() % _ALIGN))
                file.write(data.data)
        draft.replace(path)
