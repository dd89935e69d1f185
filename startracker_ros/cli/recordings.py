"""The options for a video or a folder of images, and opening any recording with them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ..formats.footage.footage import Footage, Timing
from ..formats.footage.opening import is_bag, open_clip, open_log
from ..stream.cameras import Cameras, time_offset_s
from ..stream.replay.lead import place_log
from ..stream.replay.playback import Recording
from ..stream.settings import StreamSettings
from ..stream.stream import Stream
from ..support.clock import LATEST_STAMP_NS, YEAR_2000_NS, parse_time_ns
from ..support.errors import InputError
from .options import F, progress_bar

_FLAGS = {"imu_log": "--imu", "imu_lead": "--imu-lead", "frame_rate": "--frame-rate", "time": "--time"}
_FRAME_RATES_HZ = (1e-4, 1e5)


def footage_options(command: F) -> F:
    """The command passes its remaining keywords to `open_recording`."""
    for name, kind, metavar, text in (
        ("time", str, "ISO8601", "The date of the first frame, in UTC unless it names an offset."),
        ("frame_rate", float, "HZ", "Frames a second, where the frames have no times or wrong ones."),
        ("imu_lead", float, "SECONDS", "How long the log ran before the first frame. Negative if it began later."),
        ("imu_log", str, "FILE", "A gyro log for a video or images: a table, a .gcsv or a EuRoC folder."),
    ):
        command = click.option(_FLAGS[name], name, type=kind, metavar=metavar, help=text)(command)
    return command


@contextmanager
def open_recording(name: str, settings: StreamSettings, given: Mapping[str, Any]) -> Iterator[Recording]:
    if is_bag(Path(name)):
        from ..formats.bags.reader import open_bag

        if flags := [flag for option, flag in _FLAGS.items() if given.get(option) is not None]:
            advice = "choose its IMU with --imu-topic" if flags[0] == "--imu" else "leave it out"
            raise InputError(f"{flags[0]} is for a video or a folder of images, and {name} is a bag; {advice}")
        with open_bag(name) as bag:
            yield bag
        return
    timing, clip = _timing(given), open_clip(Path(name))
    imu = open_log(given.get("imu_log"), clip) if settings.use_gyro else None
    if timing.imu_lead_s is not None and settings.use_gyro and not imu:
        raise InputError("--imu-lead has no log to place; give --imu")
    offset_s = time_offset_s(settings, Cameras(settings.camera_info_file).filed)
    yield Footage(clip, imu, timing, replace(settings, time_offset=offset_s))


def with_declared_aspect(settings: StreamSettings, recording: Recording) -> StreamSettings:
    """The shape that a video declares for its pixels is the first guess, unless the user has stated one."""
    if isinstance(recording, Footage) and "pixel_aspect" not in settings.stated():
        with suppress(InputError):  # no camera's pixels have that shape
            return replace(settings, pixel_aspect=recording.clip.pixel_aspect)
    return settings


def find_lead(recording: Recording, stream: Stream) -> None:
    """Let the stars place a log that the user has not. It takes a while, so it comes after every check."""
    settings = stream.processor.settings
    if isinstance(recording, Footage) and recording.imu and recording.timing.imu_lead_s is None:
        with progress_bar("frames to place the log") as show:
            place_log(recording, settings, lambda size: stream.cameras.camera(0, size, settings), show)


def _timing(given: Mapping[str, Any]) -> Timing:
    rate_hz, lead_s, time = given.get("frame_rate"), given.get("imu_lead"), given.get("time")
    if rate_hz is not None and not _FRAME_RATES_HZ[0] <= rate_hz <= _FRAME_RATES_HZ[1]:
        raise InputError(f"--frame-rate {rate_hz:g} is no rate; give frames a second, such as 29.97")
    if lead_s is not None and not (math.isfinite(lead_s) and abs(lead_s) < LATEST_STAMP_NS / 1e9):
        raise InputError(f"--imu-lead {lead_s:g} is no time; give seconds, such as 2.5")
    date_ns = None if time is None else parse_time_ns(time)
    if date_ns is not None and not YEAR_2000_NS <= date_ns < LATEST_STAMP_NS:
        raise InputError(f"--time {time} is no stamp of 2000 to 2037; for such a date, give -p epoch={time} instead")
    return Timing(rate_hz, date_ns, lead_s)
