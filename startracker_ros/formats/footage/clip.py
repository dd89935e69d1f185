"""What every kind of clip has: frames in order, perhaps with times."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from pathlib import Path
from typing import NamedTuple

from ...support.arrays import Pixels
from ...support.errors import log


class Frame(NamedTuple):
    time_ns: int | None  # on the clip's own clock
    load: Callable[[], Pixels]  # grey, or a mosaic; valid until the next frame, and may raise `InputError`
    mosaic: bool = False


class Clip(ABC):
    def __init__(self, path: Path) -> None:
        self.path, self.files = path, [path]
        self.count = 0  # of frames; a damaged video has fewer
        self.span_ns: tuple[int, int] | None = None  # the first and last frames' times, if the frames have any
        self.date_ns: int | None = None  # of the first frame, if the clip says
        self.assumed = ""  # what is assumed of that date, as a clause
        self.interlaced = False
        self.times_from = "the file"
        self.untimed = "its frames have no times"  # why there is no span
        self.pixel_aspect = 1.0  # width over height, as the clip declares it
        self.damaged = False

    @abstractmethod
    def frames(self) -> Generator[Frame, None, None]:
        """From the start, each time that it is called."""

    def warn_of_damage(self, what: str) -> None:
        if not self.damaged:
            log.warning("%s is truncated or damaged (%s); the results are of the frames that it holds", self.path, what)
        self.damaged = True
