"""A few frames from all through a clip, to be solved as photos."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from ...support.arrays import Pixels
from ...support.errors import InputError
from ..messages.read import pixels_of
from .clip import log
from .messages import ImageMessage
from .opening import open_clip


def stills(name: str, most: int) -> Iterator[tuple[str, Pixels, int | None]]:
    """Each with its label and the clip's date. They need no times of their own."""
    clip = open_clip(Path(name))
    stride = max(-(-clip.count // most), 1)
    for number, frame in enumerate(clip.frames()):
        if number % stride == 0:
            try:
                yield f"{name}, frame {number}", pixels_of(ImageMessage(0, frame)), clip.date_ns
            except InputError as error:
                log.warning("%s, frame %d: left out: %s", name, number, error)
