"""SER, the astronomers' raw video: a header, plain frames, and perhaps a trailer of their times (version 3)."""

from __future__ import annotations

import struct
from collections.abc import Generator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ...support.arrays import Pixels
from ...support.clock import YEAR_2000_NS, ZONE_STEP_NS
from ...support.errors import InputError, errors_in
from ...vision.centroid.frames import check_size, grey
from ..files.access import read_start
from .clip import Clip, Frame

_HEADER = struct.Struct("<14x4xi4x4i120x2Q")
_MONO, _MOSAICS, _COLOURS = 0, range(8, 20), (100, 101)
_TICK_NS, _TICKS_TO_1970 = 100, 621_355_968 * 10**9  # from the year 1
_TICK_MASK = 2**62 - 1  # .NET keeps the kind of time zone in the top bits
_YEAR_2200_NS = 7_258_118_400 * 10**9


class SerClip(Clip):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        start = read_start(path, _HEADER.size).ljust(_HEADER.size, b"\0")
        colour, width, height, bits, listed, local_ticks, utc_ticks = _HEADER.unpack(start)
        if min(width, height) < 1 or not 1 <= bits <= 16 or colour not in (_MONO, *_MOSAICS, *_COLOURS):
            raise InputError(f"{path}: its SER header is damaged; save or copy it again")
        with errors_in(path):
            check_size(width, height)
        self._shape, self._mosaic = (height, width, 3 if colour in _COLOURS else 1), colour in _MOSAICS
        self._type = np.dtype("u1" if bits <= 8 else "<u2")
        self._frame_bytes = int(np.prod(self._shape)) * self._type.itemsize
        size = path.stat().st_size
        held = (size - _HEADER.size) // self._frame_bytes
        self.count = min(listed, held) if listed > 0 else held  # a recorder fills in the count as it closes the file
        if self.count < 1:
            raise InputError(f"{path}: holds no whole frame; save or copy it again")
        if self.count != listed:
            self.warn_of_damage(f"it holds {self.count} frames, and lists {listed}")
        self._trailer_at = _HEADER.size + self.count * self._frame_bytes
        self._timed = 0 if self.damaged else min((size - self._trailer_at) // 8, self.count)
        local_ns, utc_ns = _date_ns(local_ticks), _date_ns(utc_ticks)
        self.date_ns, self._zone_ns, self._period_ns = utc_ns or local_ns, 0, 0
        self.assumed = "the SER's local time is taken as UTC" if local_ns and not utc_ns else ""
        self.untimed = "its frames' times were cut off with its end" if self.damaged else "it has no trailer of times"
        with path.open("rb") as file:
            self._choose_byte_order(file)
            self._read_span(file, local_ns, utc_ns)

    def frames(self) -> Generator[Frame, None, None]:
        with self.path.open("rb") as file:
            for number in range(self.count):
                time_ns = self._time_ns(file, number) if self.span_ns else None
                yield Frame(time_ns, partial(self._grey, file, number), self._mosaic)

    def _stored(self, file: IO[bytes], number: int) -> Pixels:
        file.seek(_HEADER.size + number * self._frame_bytes)
        return np.frombuffer(file.read(self._frame_bytes), self._type).reshape(self._shape)

    def _grey(self, file: IO[bytes], number: int) -> Pixels:
        return grey(self._stored(file, number))

    def _choose_byte_order(self, file: IO[bytes]) -> None:
        """Most programs write the header's flag the wrong way round. Swapped bytes make any picture rougher."""
        roughness = np.zeros(2)
        for number in {0, self.count // 2, self.count - 1} if self._type.itemsize == 2 else ():
            rows = self._stored(file, number)[:: 1 + self._shape[0] // 64, ::2]  # one colour of a mosaic
            roughness += [np.abs(np.diff(one.astype(float), axis=1)).sum() for one in (rows, rows.byteswap())]
        if roughness[1] < roughness[0]:
            self._type = np.dtype(">u2")

    def _read_span(self, file: IO[bytes], local_ns: int | None, utc_ns: int | None) -> None:
        if self._timed < min(2, self.count):
            return
        first_ns, last_ns = self._time_ns(file, 0), self._time_ns(file, self._timed - 1)
        if not (first_ns and last_ns and (last_ns > first_ns or self.count == 1)):
            self.untimed = "its trailer holds no usable times"
            return
        if local_ns and utc_ns and abs(first_ns - local_ns) < abs(first_ns - utc_ns):  # against the specification
            self._zone_ns = round((local_ns - utc_ns) / ZONE_STEP_NS) * ZONE_STEP_NS
        self._period_ns = (last_ns - first_ns) // max(self._timed - 1, 1)
        if self._timed < self.count:
            self.warn_of_damage(f"only {self._timed} frames have times, and the rest follow at their rate")
        if (
            not utc_ns and local_ns and abs(first_ns - local_ns) > 600 * 10**9
        ):  # then the trailer is in UTC, as specified
            self.assumed = ""
        self.date_ns = first_ns - self._zone_ns
        self.span_ns = self.date_ns, self.date_ns + (self.count - 1) * self._period_ns

    def _time_ns(self, file: IO[bytes], number: int) -> int | None:
        known = min(number, self._timed - 1)
        file.seek(self._trailer_at + 8 * known)
        time_ns = _date_ns(int.from_bytes(file.read(8), "little"))
        return time_ns and time_ns - self._zone_ns + (number - known) * self._period_ns


def _date_ns(ticks: int) -> int | None:
    date_ns = ((ticks & _TICK_MASK) - _TICKS_TO_1970) * _TICK_NS
    return date_ns if -YEAR_2000_NS < date_ns < _YEAR_2200_NS else None
