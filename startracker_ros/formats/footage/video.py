"""MP4, MOV, AVI and Matroska, through FFmpeg's libraries, with each frame's own time and its full depth.

An interlaced frame's time is midway between its fields, and a limited range of luma is expanded.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Generator, Iterator
from fractions import Fraction
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Pixels
from ...support.clock import YEAR_2000_NS, parse_time_ns
from ...support.errors import InputError, errors_in
from ...vision.centroid.frames import MOST_PIXELS, check_size, grey
from ..files.access import one_line
from .clip import Clip, Frame
from .containers import is_cut_off

# Formats whose first plane is the brightness, or the sensor's mosaic.
_PLAIN = re.compile(r"(?:gray|yuv[aj]?\d{3}p|nv\d\d|bayer_[rgb]{4})(\d*)(le|be)?")
_VIDEO_BLACK, _VIDEO_WHITE, _FULL_RANGE = 16, 235, 2  # the last is FFmpeg's AVCOL_RANGE_JPEG
_MOST_HELD = 16  # pictures, that a decoder keeps back to put them in order
_LIMITS = {"max_pixels": str(MOST_PIXELS)}
_NO_DECODER = {"codec_whitelist": "none"}
_NO_INDEX = "it was cut off before its index, which MP4 and MOV keep at the end; copy it again, or mend it with untrunc"


def ffmpeg() -> Any:
    try:
        return import_module("av")
    except ImportError:
        raise InputError('video needs the Python package av; run: pip install "av>=12"') from None


class VideoClip(Clip):
    def __init__(self, path: Path, container: str) -> None:
        super().__init__(path)
        self._container, self._cut = container, is_cut_off(path, container)
        with self._opened() as (source, stream):
            if not stream.width:  # a decoder wipes out a size that is over its limit, so it is checked without one
                with self._opened(_NO_DECODER):
                    pass
            rate_hz = stream.average_rate or stream.guessed_rate or 0
            self._period_ns = Fraction(10**9) / rate_hz if rate_hz else Fraction(0)
            seconds = float(stream.duration * stream.time_base) if stream.duration else (source.duration or 0) / 1e6
            self.pixel_aspect = float(stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio or 1)
            # A cut file's header cannot be believed, and Matroska's has no count.
            listed = 0 if self._cut else stream.frames
            self.count = listed or sum(packet.size > 0 for packet in self._packets(source, stream))
            with contextlib.suppress(InputError):
                date_ns = parse_time_ns(source.metadata.get("creation_time", ""))
                self.date_ns = date_ns if date_ns > YEAR_2000_NS else None  # or the camera's clock was never set
                self.assumed = "the video's own date is taken as the UTC of its start, and is often neither"
        with contextlib.closing(self.frames()) as frames:
            first = next(frames, None)
        if first is None:
            raise InputError(f"{path}: holds no frame that can be decoded; save or copy it again")
        if first.time_ns is not None:
            length_ns = max(seconds * 10**9, self.count * self._period_ns) - self._period_ns
            self.span_ns = first.time_ns, first.time_ns + round(length_ns)
        if self._cut:
            self.warn_of_damage("its end is missing")

    def frames(self) -> Generator[Frame, None, None]:
        with self._opened() as (source, stream):
            time_ns: int | None = None
            for picture, ticks in self._pictures(source, stream):
                if ticks is not None:
                    time_ns = round(ticks * stream.time_base * 10**9)
                elif self._period_ns:
                    time_ns = 0 if time_ns is None else time_ns + round(self._period_ns)
                self.interlaced = bool(picture.interlaced_frame)
                yield Frame(time_ns, partial(_brightness, picture), picture.format.name.startswith("bayer"))

    @contextlib.contextmanager
    def _opened(self, options: dict[str, str] = _LIMITS) -> Iterator[tuple[Any, Any]]:
        av = ffmpeg()
        with self.path.open("rb") as file:  # FFmpeg never sees the name, which it might take for an address
            try:
                source = av.open(file, "r", self._container, options=options, metadata_errors="replace")
            except (av.FFmpegError, OSError) as error:
                if self._cut and self._container == "mov":
                    raise InputError(f"{self.path}: {_NO_INDEX}") from None
                cause = f"is no readable video ({one_line(error)})"
                raise InputError(f"{self.path}: {cause}; save or copy it again") from None
            with source:
                streams = [one for one in source.streams.video if one.codec_context]
                if not streams:
                    raise InputError(f"{self.path}: holds no video that can be decoded; convert it to H.264 or FFV1")
                stream = max(streams, key=lambda one: (one.frames != 1, one.width * one.height))  # not a thumbnail
                with errors_in(self.path):
                    check_size(stream.width, stream.height)
                stream.codec_context.options = dict(_LIMITS)
                yield source, stream

    def _packets(self, source: Any, stream: Any) -> Iterator[Any]:
        try:
            for packet in source.demux(stream):
                if packet.is_corrupt:  # a decoder would make up the rest of its picture
                    self.warn_of_damage("a frame is incomplete")
                elif packet.size:
                    yield packet
        except (ffmpeg().FFmpegError, OSError) as error:
            self.warn_of_damage(one_line(error))

    def _pictures(self, source: Any, stream: Any) -> Iterator[tuple[Any, int | None]]:
        """Each with its time in the stream's ticks."""
        slots: list[int] = []  # AVI has only these: the times of the packets, which the pictures take in turn
        for packet in chain(self._packets(source, stream), [None]):  # None flushes the decoder
            try:
                pictures = stream.codec_context.decode(packet)
            except ffmpeg().FFmpegError as error:
                self.warn_of_damage(one_line(error))
                continue
            if self._container == "avi" and packet is not None and packet.dts is not None:
                slots = [*slots[-_MOST_HELD:], packet.dts] if stream.codec_context.has_b_frames else [packet.dts]
            for picture in pictures:
                ticks = slots.pop(0) if slots else picture.pts
                if picture.is_corrupt:
                    self.warn_of_damage("a frame cannot be decoded")
                else:
                    yield picture, ticks


def _brightness(picture: Any) -> Pixels:
    """Luma as stored, since a round trip through RGB would add the chroma's noise. Colours are summed."""
    form = picture.format
    if form.name in ("yuyv422", "uyvy422", "yvyu422"):
        return _brightness(picture.reformat(format="yuv422p"))
    if not (plain := _PLAIN.fullmatch(form.name)):
        deep = max(part.bits for part in form.components) > 8
        return grey(picture.to_ndarray(format="rgb48le" if deep else "rgb24"))
    bits, plane = int(plain[1] or 8), picture.planes[0]
    kind = np.dtype("u1" if bits == 8 else ">u2" if plain[2] == "be" else "<u2")
    pixels = grey(np.ndarray((plane.height, plane.width), kind, plane, 0, (plane.line_size, kind.itemsize)))
    if form.name.startswith(("gray", "yuvj", "bayer")) or picture.color_range == _FULL_RANGE:
        return pixels.copy()
    # Undoing a gamma needs black at zero, and finding saturated stars needs white at the top.
    black, white, top = _VIDEO_BLACK << bits - 8, _VIDEO_WHITE << bits - 8, 2**bits - 1
    levels = np.clip(np.rint((np.arange(2 ** (8 * kind.itemsize)) - black) * top / (white - black)), 0, top)
    expanded: Pixels = levels.astype(pixels.dtype)[pixels]
    return expanded
