"""Tell footage from a bag, and open it."""

from __future__ import annotations

from pathlib import Path

from ...support.errors import InputError
from ..files.access import read_start
from ..pictures.foreign import SER_START
from .clip import Clip
from .containers import container_of
from .folders import FolderClip, euroc_log, image_folder
from .imu_log import ImuLog, Layout
from .ser import SerClip
from .video import VideoClip

_BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".zstd", ".active", "metadata.yaml")
_KINDS = "a bag, a folder of images, or an MP4, MOV, AVI, MKV or SER video"


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return any(file.name.endswith(_BAG_SUFFIXES) for file in path.iterdir())
    return path.name.endswith(_BAG_SUFFIXES)


def open_clip(path: Path) -> Clip:
    if path.is_dir():
        if folder := image_folder(path):
            return FolderClip(folder)
        raise InputError(f"{path}: holds no .mcap, .db3 or .bag file, and no image; give {_KINDS}")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a device or a pipe; record it to a file first")
    start = read_start(path, 16)
    if container := container_of(start):
        return VideoClip(path, container)
    if start.startswith(SER_START) or path.suffix.lower() == ".ser":  # some programs write their own name there
        return SerClip(path)
    raise InputError(f"{path}: is no bag and no known video; give {_KINDS}")


def open_log(name: str | None, clip: Clip, layout: Layout | None = None) -> ImuLog | None:
    """The named log, or else the one that belongs to the clip by its layout."""
    if name is None:
        if clip.path.is_dir():
            beside = [euroc_log(clip.path)]
        else:
            beside = [clip.path.with_suffix(suffix) for suffix in (".gcsv", ".GCSV")]
        return next((ImuLog(path, layout) for path in beside if path and path.is_file()), None)
    if not Path(name).is_dir():
        return ImuLog(Path(name), layout)
    if path := euroc_log(Path(name)):
        return ImuLog(path, layout)
    raise InputError(f"{name}: is a folder with no imu0/data.csv; name the log itself")
