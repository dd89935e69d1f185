"""The options for a video or a folder of images, and opening any recording with them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ..formats.footage.footage import Footage, Timing
from ..formats.footage.imu_log import Layout
from ..formats.footage.opening import is_bag, open_clip, open_log
from ..formats.footage.units import stated_rate_unit_rad_s, stated_time_unit_ns, words
from ..stream.cameras import Cameras, time_offset_s
from ..stream.replay.lead import place_log
from ..stream.replay.playback import Recording
from ..stream.settings import StreamSettings
from ..stream.stream import Stream
from ..support.clock import LATEST_STAMP_NS, YEAR_2000_NS, parse_time_ns
from ..support.errors import InputError, log
from .options import F, progress_bar

_OPTIONS = {
    "imu_log": ("--imu", str, "FILE", "A gyro log for a video or images: a table, .gcsv, .ulg or a EuRoC folder."),
    "imu_lead": ("--imu-lead", float, "SECONDS", "How long the log ran before the first frame. Negative if later."),
    "imu_columns": ("--imu-columns", str, "T,X,Y,Z", "The log's time and rates, by their headings or numbers from 1."),
    "imu_units": ("--imu-units", str, "UNITS", "The unit of the log's time, of its rates, or both: ms,deg/s."),
    "imu_rate": ("--imu-rate", float, "HZ", "Samples a second, where the log has no times or wrong ones."),
    "frame_rate": ("--frame-rate", float, "HZ", "Frames a second, where the frames have no times or wrong ones."),
    "time": ("--time", str, "ISO8601", "The date of the first frame, in UTC unless it names an offset."),
}
_RATES_HZ = (1e-4, 1e5)


def footage_options(command: F) -> F:
    """The command passes its remaining keywords to `open_recording`."""
    for name, (flag, kind, metavar, text) in reversed(_OPTIONS.items()):
        command = click.option(flag, name, type=kind, metavar=metavar, help=text)(command)
    return command


@contextmanager
def open_recording(name: str, settings: StreamSettings, given: Mapping[str, Any]) -> Iterator[Recording]:
    flags = [flag for option, (flag, *_) in _OPTIONS.items() if given.get(option) is not None]
    if is_bag(Path(name)):
        from ..formats.bags.reader import open_bag

        if flags:
            advice = "choose its IMU with --imu-topic" if flags[0] == "--imu" else "leave it out"
            raise InputError(f"{flags[0]} is for a video or a folder of images, and {name} is a bag; {advice}")
        with open_bag(name) as bag:
            yield bag
        return
    timing, clip = _timing(given), open_clip(Path(name))
    imu = open_log(given.get("imu_log"), clip, _layout(given)) if settings.use_gyro else None
    if (of_log := [flag for flag in flags if flag.startswith("--imu")]) and not imu:
        if settings.use_gyro:
            raise InputError(f"{of_log[0]} has no log to apply to; give --imu")
        log.warning("with use_gyro off, the run does not use %s", ", ".join(of_log))
    offset_s = time_offset_s(settings, Cameras(settings.camera_info_file).filed)
    yield Footage(clip, imu, timing, replace(settings, time_offset=offset_s))


def with_declared_aspect(settings: StreamSettings, recording: Recording) -> StreamSettings:
    """The shape that a video declares for its pixels is the first guess, unless the user has stated one."""
    if isinstance(recording, Footage) and "pixel_aspect" not in settings.stated():
        with suppress(InputError):  # no camera's pixels have that shape
            return replace(settings, pixel_aspect=recording.clip.pixel_aspect)
    return settings


def find_lead(recording: Recording, stream: Stream) -> None:
    """Say how footage is read, and let the stars place its log. That takes a while, so it comes after every check."""
    if not isinstance(recording, Footage):
        return
    click.echo("\n".join(recording.description()), err=True)
    if recording.imu and recording.timing.imu_lead_s is None:
        settings = stream.processor.settings
        with progress_bar("frames to place the log") as show:
            place_log(recording, settings, lambda size: stream.cameras.camera(0, size, settings), show)


def _layout(given: Mapping[str, Any]) -> Layout:
    columns, units = (
        [part.strip() for part in (given.get(key) or "").split(",") if part] for key in ("imu_columns", "imu_units")
    )
    time_unit_ns = rate_unit_rad_s = None
    for unit in units:
        if of_rates := stated_rate_unit_rad_s(unit):
            rate_unit_rad_s = of_rates
        elif len(words(unit)) == 1 and (of_time := stated_time_unit_ns(unit)):
            time_unit_ns = of_time
        else:
            raise InputError(f"--imu-units {unit} is unknown; give s, ms, us or ns, and rad/s, deg/s, deg/h or mdps")
    return Layout(columns, time_unit_ns, rate_unit_rad_s, _rate_hz(given, "imu_rate"))


def _rate_hz(given: Mapping[str, Any], option: str) -> float | None:
    rate_hz: float | None = given.get(option)
    if rate_hz is not None and not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        raise InputError(f"{_OPTIONS[option][0]} {rate_hz:g} is no rate; give it in Hz, such as 29.97 or 200")
    return rate_hz


def _timing(given: Mapping[str, Any]) -> Timing:
    rate_hz, lead_s, time = _rate_hz(given, "frame_rate"), given.get("imu_lead"), given.get("time")
    if lead_s is not None and not abs(lead_s) < LATEST_STAMP_NS / 1e9:  # NaN fails this too
        raise InputError(f"--imu-lead {lead_s:g} is no time; give seconds, such as 2.5")
    date_ns = None if time is None else parse_time_ns(time)
    if date_ns is not None and not YEAR_2000_NS <= date_ns < LATEST_STAMP_NS:
        raise InputError(f"--time {time} is no stamp of 2000 to 2037; for such a date, give -p epoch={time} instead")
    return Timing(rate_hz, date_ns, lead_s)
