"""Tell a video's container by its bytes, and whether its end is missing."""

from __future__ import annotations

import os
import struct
from pathlib import Path
from typing import IO

_MOST_PARTS = 100_000  # at the top level; a fragmented MP4 has two a second


def container_of(start: bytes) -> str | None:
    """FFmpeg's name for it. Left to guess, FFmpeg would also follow a playlist to other files and hosts."""
    if start[4:8] in (b"ftyp", b"moov", b"mdat", b"wide", b"free", b"skip"):
        return "mov"
    if start[:4] == b"RIFF" and start[8:12] == b"AVI ":
        return "avi"
    return "matroska" if start[:4] == b"\x1a\x45\xdf\xa3" else None


def is_cut_off(path: Path, container: str) -> bool:
    """Whether its last part runs past the file's end, or was never closed.

    Counting frames would not do: edit lists and dropped frames make whole files hold fewer than they list.
    """
    length_of = {"mov": _box_bytes, "avi": _chunk_bytes, "matroska": _element_bytes}[container]
    with path.open("rb") as file:
        size, at = os.fstat(file.fileno()).st_size, 0
        for _ in range(_MOST_PARTS):
            file.seek(min(at, size))
            if (length := length_of(file)) is None:
                break
            at += length
    return at > size or (container == "avi" and at == 0)


def _box_bytes(file: IO[bytes]) -> int | None:
    """Like the next two: None where no part starts, as in what cameras append."""
    length, kind, long_length = struct.unpack(">I4sQ", file.read(16).ljust(16, b"\0"))
    known = kind in (b"ftyp", b"moov", b"mdat", b"moof", b"wide", b"free", b"skip", b"uuid", b"sidx", b"mfra")
    return (long_length if length == 1 else length) if known and length else None


def _chunk_bytes(file: IO[bytes]) -> int | None:
    kind, length = struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))
    return 8 + length + length % 2 if kind == b"RIFF" and length else None


def _element_bytes(file: IO[bytes]) -> int | None:
    head = file.read(12).ljust(12, b"\0")
    if head[:4] not in (b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67") or not head[4]:
        return None
    width = 9 - head[4].bit_length()
    unknown = 2 ** (7 * width) - 1  # as a live stream is written
    length = int.from_bytes(head[4 : 4 + width], "big") & unknown
    return None if length == unknown else 4 + width + length
