"""Files that hold pictures, but must be converted first."""

from __future__ import annotations

from pathlib import Path

from ...support.errors import InputError
from ..files.access import FilePath

_RAW_SUFFIXES = (".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".dng", ".raf", ".orf", ".rw2", ".pef", ".srw")
VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".ser")  # those that replay reads
SER_START = b"LUCAM-RECORDER"
_HEIC_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"mif1", b"msf1")


def is_heic(start: bytes) -> bool:
    return start[4:8] == b"ftyp" and start[8:12] in _HEIC_BRANDS


def refuse_foreign(path: FilePath, start: bytes) -> None:
    """Most raw files are TIFFs by their bytes, of which only a thumbnail could be read, so their names count too."""
    suffix = Path(path).suffix.lower()
    raw = start.startswith((b"FUJIFILM", b"IIRO", b"IIU\0")) or start[8:11] == b"CR\2" or start[4:11] == b"ftypcrx"
    if raw or suffix in _RAW_SUFFIXES:
        raise InputError(f"{path}: is a camera raw file; convert it to a linear TIFF, such as with `dcraw -4 -T`")
    if start[4:11] == b"ftypavi" or start[8:12] == b"WEBP":
        raise InputError(f"{path}: is an AVIF or WebP picture; convert it to PNG")
    video = start.startswith((b"\x1aE\xdf\xa3", SER_START)) or start[8:12] == b"AVI " or start[4:8] == b"ftyp"
    if (video or suffix in (*VIDEO_SUFFIXES, ".mpg", ".h264")) and not is_heic(start):
        raise InputError(f"{path}: is a video; save frames of it, such as with `ffmpeg -i VIDEO -r 1 frame%04d.png`")
