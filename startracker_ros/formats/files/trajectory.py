"""Write an attitude history as CSV, as TUM's trajectory format, or as a CCSDS attitude ephemeris (504.0-B-1)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from ...kernels.geometry import quaternion_of_matrix
from ...solution import ARCSEC_RAD
from ...support.arrays import Floats, Ints
from ...support.clock import unix_ns
from ...support.errors import InputError
from .access import FilePath, replacing

FORMAT_VERSION = 1
_CLOCK_STEP_NS = 10**9  # a stamp that goes back by less has only been moved by a better estimate of the clocks
_CCSDS_FRAMES = {"icrs": "ICRF", "true_of_date": "TOD", "itrs": "ITRF2000", "enu": "ENU"}


class Poses(NamedTuple):
    """Attitudes in order of time."""

    stamps_ns: Ints
    frame: str
    reference: str
    matrices_to_reference: Floats
    covariances_rad2: Floats  # about the axes of `frame`


class Source(NamedTuple):
    """What a file's header says."""

    name: str
    smoothed: bool
    epoch: str  # dates simulated time
    created_ns: int | None  # None takes the first stamp's date, so that two runs give the same bytes


class Writer:
    def __init__(self, file: TextIO, source: Source) -> None:
        self._file, self._source = file, source
        self.count, self._in_segment = 0, False
        self._last_ns, self._last_xyzw = 0, (0.0, 0.0, 0.0, 1.0)

    def add(self, poses: Poses | None) -> None:
        """None says that the attitude is unknown for a while."""
        if poses is None or (self.count and self._last_ns - poses.stamps_ns[0] > _CLOCK_STEP_NS):
            self.end_segment()
        if poses is None:
            return
        sigmas = (np.sqrt(poses.covariances_rad2.diagonal(axis1=1, axis2=2)) / ARCSEC_RAD).tolist()
        for stamp_ns, matrix, sigma in zip(poses.stamps_ns.tolist(), poses.matrices_to_reference, sigmas, strict=True):
            if self.count and 0 <= self._last_ns - stamp_ns <= _CLOCK_STEP_NS:
                continue
            if not self.count:
                self._file.write(self._header(poses, stamp_ns))
            if not self._in_segment:
                self._start_segment(poses, stamp_ns)
            # Of the two quaternions of an attitude, readers can interpolate only to the one nearer the last.
            (x, y, z, w), (a, b, c, d) = quaternion_of_matrix(matrix), self._last_xyzw
            self._last_xyzw = (x, y, z, w) if a * x + b * y + c * z + d * w >= 0 else (-x, -y, -z, -w)
            self._file.write(self._line(stamp_ns, self._last_xyzw, sigma))
            self.count, self._last_ns, self._in_segment = self.count + 1, stamp_ns, True

    def end_segment(self) -> None:
        self._in_segment = False

    def _start_segment(self, poses: Poses, stamp_ns: int) -> None:
        """Only an ephemeris has segments."""

    def _header(self, poses: Poses, stamp_ns: int) -> str:
        raise NotImplementedError

    def _line(self, stamp_ns: int, xyzw: tuple[float, ...], sigmas_arcsec: list[float]) -> str:
        raise NotImplementedError

    def _description(self, poses: Poses) -> str:
        kind = "smoothed" if self._source.smoothed else "filtered"
        return f"format_version {FORMAT_VERSION}: the {kind} attitude of {_plain(poses.frame)} in {poses.reference}"


class _Csv(Writer):
    def _header(self, poses: Poses, stamp_ns: int) -> str:
        return "stamp_ns,qx,qy,qz,qw,sigma_x_arcsec,sigma_y_arcsec,sigma_z_arcsec,format_version\n"

    def _line(self, stamp_ns: int, xyzw: tuple[float, ...], sigmas_arcsec: list[float]) -> str:
        return "{},{:.12f},{:.12f},{:.12f},{:.12f},{:.5g},{:.5g},{:.5g},{}\n".format(
            stamp_ns, *xyzw, *sigmas_arcsec, FORMAT_VERSION
        )


class _Tum(Writer):
    def _header(self, poses: Poses, stamp_ns: int) -> str:
        return f"# {self._description(poses)}\n# timestamp tx ty tz qx qy qz qw\n"

    def _line(self, stamp_ns: int, xyzw: tuple[float, ...], sigmas_arcsec: list[float]) -> str:
        return "{}{}.{:09} 0 0 0 {:.12f} {:.12f} {:.12f} {:.12f}\n".format(
            "-" * (stamp_ns < 0), *divmod(abs(stamp_ns), 10**9), *xyzw
        )


class _Aem(Writer):
    """CCSDS's quaternion from frame A to frame B has the same four numbers as ROS's orientation of B in A.

    It is version 1.0, since ccsds-ndm 3.1 cannot read 2.0 as text.
    """

    _stop_at = 0  # where in the file the open segment's last date belongs

    def _header(self, poses: Poses, stamp_ns: int) -> str:
        created = _utc(self._source.created_ns or unix_ns(stamp_ns, self._source.epoch))[:19]
        return (
            f"CCSDS_AEM_VERS = 1.0\nCOMMENT {self._description(poses)}\n"
            f"CREATION_DATE = {created}\nORIGINATOR = startracker_ros\n"
        )

    def _start_segment(self, poses: Poses, stamp_ns: int) -> None:
        self._file.write(
            f"\nMETA_START\nOBJECT_NAME = {_plain(self._source.name)}\nOBJECT_ID = UNKNOWN\n"
            f"REF_FRAME_A = {_CCSDS_FRAMES[poses.reference]}\nREF_FRAME_B = SC_BODY_1\nATTITUDE_DIR = A2B\n"
            f"TIME_SYSTEM = UTC\nSTART_TIME = {self._date(stamp_ns)}\nSTOP_TIME = "
        )
        self._stop_at = self._file.tell()
        self._file.write(self._date(stamp_ns))
        self._file.write("\nATTITUDE_TYPE = QUATERNION\nQUATERNION_TYPE = LAST\nMETA_STOP\n\nDATA_START\n")

    def end_segment(self) -> None:
        if self._in_segment:
            self._file.write("DATA_STOP\n")
            self._file.seek(self._stop_at)
            self._file.write(self._date(self._last_ns))
            self._file.seek(0, 2)
        super().end_segment()

    def _line(self, stamp_ns: int, xyzw: tuple[float, ...], sigmas_arcsec: list[float]) -> str:
        return "{} {:.12f} {:.12f} {:.12f} {:.12f}\n".format(self._date(stamp_ns), *xyzw)

    def _date(self, stamp_ns: int) -> str:
        return _utc(unix_ns(stamp_ns, self._source.epoch))


_WRITERS = {".csv": _Csv, ".tum": _Tum, ".aem": _Aem}


class _NothingToWriteError(Exception):
    pass


@contextmanager
def writing_trajectory(path: FilePath, source: Source) -> Iterator[Writer]:
    """The name's ending chooses the format. Without any attitude no file is written, since none would be valid."""
    if not (kind := _WRITERS.get(Path(path).suffix.lower())):
        raise InputError(f"{path}: is no kind of trajectory; end the name in .csv, .tum or .aem")
    with (
        suppress(_NothingToWriteError),
        replacing(path) as draft,
        draft.open("w", newline="", encoding="ascii") as file,
    ):
        if kind is _Aem and not file.seekable():
            raise InputError(f"{path}: an ephemeris cannot go to a pipe; name a file")
        writer = kind(file, source)
        yield writer
        writer.end_segment()
        if not writer.count:
            raise _NothingToWriteError


def _utc(date_ns: int) -> str:
    return str(np.datetime64(date_ns, "ns"))


def _plain(text: str) -> str:
    """A user's name for something, as one short word of ASCII that no reader takes for syntax."""
    return re.sub(r"[^\w./-]+", "_", text, flags=re.ASCII)[:64] or "UNKNOWN"
