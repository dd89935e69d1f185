"""Read a damaged bag file from its start. The indexes that `rosbags` relies on are at the end, which is lost first."""

from __future__ import annotations

import bz2
import contextlib
import io
import sqlite3
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["Record", "salvaged", "zstd"]

Record = tuple[str, str, int, bytes]  # topic, type, time of arrival, serialized message
_MOST_BYTES = 1 << 30
# The opcodes of records in each format.
_MCAP_INVALID, _MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 0, 3, 4, 5, 6
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"


def salvaged(path: Path) -> Iterator[Record]:
    """The messages before the damage."""
    with path.open("rb") as file, contextlib.suppress(Exception):  # damage raises whatever the next parser raises
        if path.suffix == ".db3":
            yield from _sqlite(path)
        elif path.suffix == ".mcap" and file.read(8) == b"\x89MCAP0\r\n":
            yield from _mcap(file, {}, {})
        elif file.readline(13) == b"#ROSBAG V2.0\n":
            yield from _ros1(file, {})


def _sqlite(path: Path) -> Iterator[Record]:
    with contextlib.closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
        database.execute("PRAGMA writable_schema=ON")  # or SQLite refuses a file shorter than its header says
        topics = {key: (name, kind) for key, name, kind in database.execute("SELECT id, name, type FROM topics")}
        for key, at_ns, data in database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id"):
            yield *topics[key], at_ns, data


def _decompressed(compression: str, data: bytes) -> IO[bytes]:
    """As much as a chunk that is cut short still yields."""
    import lz4.frame

    kinds: dict[str, Any] = {
        "zstd": zstd.ZstdDecompressor,
        "lz4": lz4.frame.LZ4FrameDecompressor,
        "bz2": bz2.BZ2Decompressor,
    }
    return io.BytesIO(data if compression in ("", "none") else kinds[compression]().decompress(data, _MOST_BYTES))


def _length_prefixed(file: IO[bytes]) -> bytes:
    return file.read(min(struct.unpack("<I", file.read(4))[0], _MOST_BYTES))


def _mcap(file: IO[bytes], schemas: dict[int, str], channels: dict[int, tuple[str, str]]) -> Iterator[Record]:
    while len(start := file.read(9)) == 9:
        opcode, size = struct.unpack("<BQ", start)
        data = file.read(min(size, _MOST_BYTES))
        record = io.BytesIO(data)
        if opcode == _MCAP_CHUNK:
            record.seek(28)
            compression = _length_prefixed(record).decode()
            yield from _mcap(_decompressed(compression, data[record.tell() + 8 :]), schemas, channels)
        elif len(data) < size or opcode == _MCAP_INVALID:
            return
        elif opcode == _MCAP_SCHEMA:
            (key,) = struct.unpack("<H", record.read(2))
            schemas[key] = _length_prefixed(record).decode()
        elif opcode == _MCAP_CHANNEL:
            key, schema = struct.unpack("<HH", record.read(4))
            channels[key] = _length_prefixed(record).decode(), schemas.get(schema, "")
        elif opcode == _MCAP_MESSAGE:
            key, _, at_ns = struct.unpack_from("<HIQ", data)
            yield *channels[key], at_ns, data[22:]


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, fields[name] = _length_prefixed(stream).partition(b"=")
    return fields


def _ros1(file: IO[bytes], connections: dict[bytes, tuple[str, str]]) -> Iterator[Record]:
    while len(start := file.read(4)) == 4:
        header = _ros1_fields(file.read(min(int.from_bytes(start, "little"), 1 << 20)))
        size = int.from_bytes(file.read(4), "little")
        opcode = header[b"op"]
        if opcode == _ROS1_CHUNK and not size:  # the recorder still had it open
            size = _MOST_BYTES
        data = file.read(min(size, _MOST_BYTES))
        if opcode == _ROS1_CHUNK:
            yield from _ros1(_decompressed(header[b"compression"].decode(), data), connections)
        elif len(data) < size:
            return
        elif opcode == _ROS1_CONNECTION:
            kind = _ros1_fields(data)[b"type"].decode().replace("/", "/msg/")
            connections[header[b"conn"]] = header[b"topic"].decode(), kind
        elif opcode == _ROS1_MESSAGE:
            sec, nanosec = struct.unpack("<II", header[b"time"])
            yield *connections[header[b"conn"]], sec * 10**9 + nanosec, data
