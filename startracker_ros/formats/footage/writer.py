"""Write pictures as a video, at the pace of their stamps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Pixels
from ...support.errors import InputError
from ..files.access import one_line, replacing
from .video import ffmpeg

_CONTAINERS = {".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska", ".avi": "avi"}
_TICK_S = Fraction(1, 60_000)  # the usual frame rates divide it, and MPEG-4 allows none much finer
_LONGEST_STEP_NS = 10**9  # a time-lapse or a gap would look like a stalled player
_LONE_STEP_NS = 40_000_000  # for a frame with no other to time it by
_H264 = {"preset": "veryfast", "crf": "20", "tune": "zerolatency"}  # the last holds back no frames
_FALLBACK_BITS_PER_PIXEL = 1.0


class _Encoder:
    def __init__(self, target: Any, container: str) -> None:
        self._target, self._steady = target, container == "avi"  # it has no times of its own
        self._stream: Any = None
        self._held: tuple[int, Pixels] | None = None  # a frame lasts until the next
        self._step_ns, self._played_ns, self._count = _LONE_STEP_NS, 0, 0

    def add(self, stamp_ns: int, picture: Pixels) -> None:
        if self._held:
            if stamp_ns > self._held[0]:
                self._step_ns = min(max(stamp_ns - self._held[0], 10**6), _LONGEST_STEP_NS)
            self._encode(self._held[1])
        self._held = stamp_ns, picture

    def finish(self) -> None:
        if self._held is None:
            raise InputError("no frame could be read, so there is none to annotate; check the recording")
        self._encode(self._held[1])
        self._target.mux(self._stream.encode(None))

    def _encode(self, picture: Pixels) -> None:
        av = ffmpeg()
        if picture.shape[0] % 2 or picture.shape[1] % 2:  # the colours are stored at half size
            picture = np.pad(picture, [(0, picture.shape[0] % 2), (0, picture.shape[1] % 2), (0, 0)])
        if self._stream is None:
            self._start(av, *picture.shape[:2])
        frame = av.VideoFrame.from_ndarray(picture, format="bgr24")
        frame.time_base = self._stream.codec_context.time_base
        frame.pts = self._count if self._steady else round(self._played_ns / _TICK_S / 10**9)
        self._target.mux(self._stream.encode(frame))
        self._played_ns, self._count = self._played_ns + self._step_ns, self._count + 1

    def _start(self, av: Any, height: int, width: int) -> None:
        rate_hz = Fraction(10**9, self._step_ns).limit_denominator(60)
        h264 = "libx264" in av.codecs_available and not self._steady
        stream = self._target.add_stream("libx264" if h264 else "mpeg4", rate_hz, options=dict(_H264) if h264 else {})
        stream.width, stream.height, stream.pix_fmt = width, height, "yuv420p"
        if not self._steady:
            stream.time_base = _TICK_S
        stream.codec_context.time_base = 1 / rate_hz if self._steady else _TICK_S
        if not h264:
            stream.bit_rate = min(round(_FALLBACK_BITS_PER_PIXEL * width * height * rate_hz), 10**9)
        self._stream = stream


@contextmanager
def writing_video(path: str) -> Iterator[Callable[[int, Pixels], None]]:
    """Yields `write(stamp_ns, bgr_picture)`. Every picture is scaled to the size of the first."""
    if not (container := _CONTAINERS.get(Path(path).suffix.lower())):
        raise InputError(f"{path}: is no video's name; end it in .mp4, .mov, .mkv or .avi")
    av = ffmpeg()
    with replacing(path) as draft, draft.open("wb") as file:
        target = av.open(file, "w", container)
        try:
            encoder = _Encoder(target, container)
            yield encoder.add
            encoder.finish()
            target.close()
        except av.FFmpegError as error:
            raise InputError(
                f"{path}: cannot be written ({one_line(error)}); check the space and the frames' size"
            ) from None
        finally:
            with suppress(av.FFmpegError, OSError):
                target.close()
