"""Read bags: rosbag2 as MCAP or SQLite, split or compressed, and ROS 1. Damage ends a file with a warning."""

from __future__ import annotations

import contextlib
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from ...support.errors import InputError, log
from ..files.access import FilePath, one_line, read_start
from ..files.yamls import read_yaml
from . import sqlite

try:
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    from .salvage import Record, salvaged, zstd
except ImportError as error:
    _NEEDS = '"rosbags>=0.11"' + (" backports.zstd" if sys.version_info < (3, 14) else "")
    raise InputError(f"bags need the Python package {error.name}; run: pip install {_NEEDS}") from None

_STORAGE = re.compile(r".*\.(mcap|db3|bag)(\.zstd|\.active)?")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


@cache
def typestore(ros1: bool = False) -> Any:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    if ros1:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    return store


class Bag:
    """Its files are read one after another, each by itself, so that none depends on metadata.yaml or on the rest."""

    def __init__(self, path: FilePath, scratch: Path) -> None:
        self.path = path
        self.counts: Counter[tuple[str, str]] = Counter()  # by topic and type
        self.damaged = False
        self.files = _storage_files(Path(path))
        self._readable = {file: self._unpacked(file, scratch / str(at)) for at, file in enumerate(self.files)}
        self._ros1 = self._readable[self.files[0]].suffix == ".bag"
        whole = True
        for file in self._readable.values():
            try:
                with self._reader(file) as reader:
                    for connection in reader.connections:
                        self.counts[connection.topic, connection.msgtype] += connection.msgcount
            except Exception:  # the readers and their decompressors raise many kinds
                whole = False
                self.counts.update((topic, kind) for topic, kind, _, _ in salvaged(file))
        self.counts = +self.counts  # this drops the topics that have no message
        if not self.counts:
            raise InputError(f"{path}: holds no readable messages; it is empty, damaged from the start or not a bag")
        if whole and not self.damaged and (found := self.counts.total()) < (listed := _listed_count(Path(path))):
            self.damaged = True
            log.warning("%s is damaged: it holds %d of its %d messages; look for a missing file", path, found, listed)

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        for named, file in self._readable.items():
            latest_ns = -1
            try:
                with self._reader(file) as reader:
                    connections = [connection for connection in reader.connections if connection.topic in topics]
                    for connection, latest_ns, data in reader.messages(connections) if connections else ():
                        yield connection.topic, connection.msgtype, latest_ns, data
            except Exception as error:
                self._warn(named, error)
                yield from (record for record in salvaged(file) if record[0] in topics and record[2] > latest_ns)

    def message(self, kind: str, data: bytes) -> Any:
        if self._ros1:
            return typestore(True).deserialize_ros1(data, kind)
        return typestore().deserialize_cdr(self.as_cdr(kind, data), kind)

    def as_cdr(self, kind: str, data: bytes) -> bytes:
        """A message as ROS 2 sends it."""
        if self._ros1:
            return bytes(typestore().ros1_to_cdr(data, kind))
        return zstd.decompress(data) if data[:4] == _ZSTD_MAGIC else bytes(data)

    def _reader(self, file: Path) -> Any:
        return rosbag1.Reader(file) if self._ros1 else rosbag2.Reader(file)

    def _warn(self, file: Path, error: Exception) -> None:
        self.damaged = True
        log.warning("%s is truncated or damaged (%s); the results go up to the damage", file.name, one_line(error))

    def _unpacked(self, file: Path, stem: Path) -> Path:
        """The file as `rosbags` can read it, under a plain name if it needs one."""
        plain = stem.with_suffix(Path(file.stem).suffix if file.suffix in (".active", ".zstd") else file.suffix)
        if file.suffix == ".db3":
            sqlite.stage(file, plain)
        elif file.suffix == ".active":
            plain.symlink_to(file.resolve())
        elif file.suffix == ".zstd":
            with zstd.open(file) as source, plain.open("wb") as target:
                try:
                    while block := source.read1(1 << 20):
                        target.write(block)
                except (EOFError, zstd.ZstdError) as error:
                    self._warn(file, error)
        else:
            return file
        return plain


@contextlib.contextmanager
def open_bag(path: FilePath) -> Iterator[Bag]:
    with tempfile.TemporaryDirectory() as scratch:
        yield Bag(path, Path(scratch))


def _listed_count(path: Path) -> int:
    """The number of messages that a whole bag's metadata.yaml states, or 0."""
    try:
        metadata = read_yaml(path if path.name == "metadata.yaml" else path / "metadata.yaml")
        return int(metadata["rosbag2_bagfile_information"]["message_count"])
    except (InputError, KeyError, TypeError, ValueError):
        return 0


def _storage_files(path: Path) -> list[Path]:
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if not path.is_dir():
        read_start(path, 1)
        if not _STORAGE.fullmatch(path.name):
            raise InputError(f"{path}: is no bag; give a rosbag2 folder, or a .mcap, .db3 or .bag file")
        return [path]
    files = [file for file in path.iterdir() if _STORAGE.fullmatch(file.name) and not file.name.startswith(".")]
    # A recorder that was stopped while compressing leaves both forms of a file.
    files = [file for file in files if not (file.suffix == ".zstd" and file.with_suffix("") in files)]
    if not files:
        raise InputError(f"{path}: holds no .mcap, .db3 or .bag file; give the bag's own folder")
    return sorted(files, key=lambda file: [part.zfill(20) for part in re.split(r"(\d+)", file.name)])
