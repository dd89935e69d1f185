"""A folder of images as a clip, and where the EuRoC layout keeps its images and its log."""

from __future__ import annotations

import os
import re
from collections.abc import Generator, Sequence
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

from ...support.arrays import Pixels
from ...support.clock import YEAR_2000_NS
from ...support.errors import InputError, log
from ..pictures.images import IMAGE_SUFFIXES, read_image
from ..pictures.times import PhotoTime
from .clip import Clip, Frame
from .index import read_index
from .names import first_out_of_order, named_clock_times_ns, named_dates_ns, named_stamps_ns, natural_order

_MOST_IMAGES = 1_000_000  # their names are held, to be sorted
_PROBED = 6  # images at each end, whose headers must tell them apart
_IN_UTC = re.compile(r"\dZ(?![a-zA-Z])|(?<![a-zA-Z])UTC?(?![a-zA-Z]|[+-]\d{1,2}\b)")


def image_folder(path: Path) -> Path | None:
    """The folder itself, or its first camera's in the EuRoC layout."""
    folders = (path / inner for inner in ("mav0/cam0/data", "cam0/data", "data", ""))
    return next((folder for folder in folders if folder.is_dir() and next(_images_in(folder), None)), None)


def euroc_log(folder: Path) -> Path | None:
    """From the layout's top, from `imu0`, or from a camera's images."""
    folder = folder.resolve()
    places = [folder / "mav0/imu0", folder / "imu0"]
    if folder.name == "data":
        places.append(folder.parent.parent / "imu0")
    elif folder.name.startswith("imu"):
        places.append(folder)
    return next((place / "data.csv" for place in places if (place / "data.csv").is_file()), None)


class FolderClip(Clip):
    """Times come from EuRoC's index, else stamps in the names, else the headers, else times of day in the names."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        names = list(islice(_images_in(folder), _MOST_IMAGES + 1))
        if len(names) > _MOST_IMAGES:
            raise InputError(f"{folder}: is over the limit of {_MOST_IMAGES:,} images; split it")
        self._names = sorted(names, key=natural_order)
        self._times_ns: Sequence[int] = ()
        self.files = [folder / name for name in self._names]
        self.untimed = "neither the images' headers nor their names give each a time of its own"
        stems = [_stem(name) for name in self._names]
        if not (
            self._take_index() or self._take_named(stems, named_stamps_ns(stems), "stamps") or self._probe_headers()
        ):
            dates_ns = named_dates_ns(stems)
            if not any(dates_ns):
                self._take_named(stems, named_clock_times_ns(stems), "hours, minutes and seconds")
            elif self._take_named(stems, dates_ns, "dates") or not self.date_ns:
                self.date_ns = dates_ns[0]
                self.assumed = "" if _IN_UTC.search(stems[0]) else "the dates in the names are taken as UTC"
        self.count = len(self._names)
        if self.span_ns and self.span_ns[0] >= YEAR_2000_NS:
            self.date_ns = self.span_ns[0]

    def frames(self) -> Generator[Frame, None, None]:
        for number, name in enumerate(self._names):
            path = self.path / name
            if self._times_ns:
                yield Frame(self._times_ns[number], partial(_pixels, path))
            elif self.span_ns and (photo := _timed_photo(path)):  # the times are in the headers
                time, pixels = photo
                yield Frame(time.date_ns, pixels.view)
            else:
                yield Frame(None, partial(_pixels, path))

    def _take_named(self, stems: list[str], times_ns: Sequence[int | None], what: str) -> bool:
        """Dates outrank the names' order. A bare number that contradicts it is only a part of the time, or none."""
        pair = first_out_of_order(stems, times_ns)
        if pair and what == "stamps" and max(filter(None, times_ns)) < YEAR_2000_NS:
            self.untimed = f"the names' numbers are no times, since they put {pair[1]} before {pair[0]}"
            return False
        if (taken := self._take(times_ns, f"the {what} in the names")) and pair:
            order = f"the {what} in the names put {pair[1]} before {pair[0]}"
            log.warning("%s: %s; if that is wrong, give --frame-rate", self.path, order)
        return taken

    def _take(self, times_ns: Sequence[int | None], source: str) -> bool:
        """Use these times if most images have one, each its own. The others, such as a dark frame, are no frames."""
        timed = sorted((ns, name) for ns, name in zip(times_ns, self._names, strict=True) if ns is not None)
        if 2 * len(timed) <= len(self._names) or any(one[0] == other[0] for one, other in pairwise(timed)):
            return False
        if strays := [name for ns, name in zip(times_ns, self._names, strict=True) if ns is None]:
            log.warning("%s: left out %d images that have no time, such as %s", self.path, len(strays), strays[0])
        self._times_ns, self._names = [ns for ns, _ in timed], [name for _, name in timed]
        self.span_ns, self.times_from = (timed[0][0], timed[-1][0]), source
        return True

    def _take_index(self) -> bool:
        index = self.path.resolve().with_name("data.csv")
        if not (self.path.resolve().name == "data" and index.is_file()):
            return False
        self.files.append(index)
        listed = read_index(index)
        if not (taken := self._take([listed.get(name) for name in self._names], "data.csv")) and listed:
            log.warning("%s is not used: it does not give most of the images a time of their own; correct it", index)
        return taken

    def _probe_headers(self) -> bool:
        def times(names: list[str]) -> list[PhotoTime]:
            return [photo[0] for name in names if (photo := _timed_photo(self.path / name))]

        if found := times(self._names[:_PROBED]):
            self.date_ns, self.assumed = found[0].date_ns, found[0].assumed
        first = [one.date_ns for one in found]
        if len(first) < min(2, len(self._names)) or any(later <= earlier for earlier, later in pairwise(first)):
            return False
        self.span_ns = first[0], max(first + [one.date_ns for one in times(self._names[_PROBED:][-2:])])
        self.times_from = "the images' headers"
        return True


def _images_in(folder: Path) -> Generator[str, None, None]:
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.lower().endswith(IMAGE_SUFFIXES) and not entry.name.startswith(".") and entry.is_file():
                yield entry.name


def _stem(name: str) -> str:
    return name[: -max(len(suffix) for suffix in IMAGE_SUFFIXES if name.lower().endswith(suffix))]


def _pixels(path: Path) -> Pixels:
    return read_image(path).pixels


def _timed_photo(path: Path) -> tuple[PhotoTime, Pixels] | None:
    try:
        photo = read_image(path)
    except InputError:
        return None
    return (photo.header.time, photo.pixels) if photo.header.time else None
