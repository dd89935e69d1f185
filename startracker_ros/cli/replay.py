"""`startracker replay`."""

from __future__ import annotations

import csv
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click

from ..formats.files.access import check_outputs, replacing
from ..formats.files.trajectory import Poses, Source, Writer, writing_trajectory
from ..formats.footage.writer import writing_video
from ..formats.messages.read import ImuReading
from ..stream.outputs import attitude_messages
from ..stream.processor import FrameResult, Processor
from ..stream.replay.hindsight import Hindsight, SmoothedFrame, hindsight_of, poses_of
from ..stream.replay.rig import RigFrame, rig_of_topics
from ..stream.replay.rows import SMOOTHED, SMOOTHED_FIX
from ..stream.replay.runs import CameraRun, RigRun, Run
from ..stream.rig.file import Rig, read_rig
from ..stream.settings import StreamSettings
from ..support.errors import InputError
from ..vision.settings import METHODS
from .options import OF_THE_NODE, parameter_options, progress_bar, settings_of, topic_options
from .recordings import find_lead, footage_options, open_recording, with_declared_aspect

Sink = Callable[[Any], None]  # writes each event of a run to one output


@click.command()
@click.argument("bag_path", metavar="RECORDING")
@click.option("-o", "--output", metavar="CSV", help="Write a row for each image.")
@click.option("--output-bag", metavar="FOLDER", help="Write the node's output topics as a bag.")
@click.option("--report", "report_path", metavar="HTML", help="Write a page of plots and gaps.")
@click.option(
    "--save-calibration", "calibration", metavar="YAML", help="Write the parameters, with all that was learned."
)
@click.option("--annotate", metavar="VIDEO", help="Write the frames with their stars named: .mp4, .mov, .mkv or .avi.")
@click.option("--smooth", is_flag=True, help="Add the attitude with hindsight, from all of the recording.")
@click.option("--trajectory", metavar="FILE", help="Write the attitude at each IMU sample: .csv, .tum or .aem.")
@click.option("--overwrite", is_flag=True, help="Replace a bag at --output-bag.")
@click.option("--no-timing", is_flag=True, help="Write time_ms as 0, so that two runs give the same bytes.")
@click.option("--fov", type=float, metavar="DEG", help="Horizontal field of view, if there is no calibration.")
@click.option("--camera-info", "info_file", metavar="YAML", help="A calibration to use in place of the bag's.")
@click.option("--catalog", metavar="FILE", help="A catalog file or star table, in place of Hipparcos-2.")
@click.option("--method", type=click.Choice(METHODS), help="How stars are identified.  [default: hash]")
@footage_options
@parameter_options
@click.option("--rig", "rig_file", metavar="YAML", help="A rig file, which names several heads.")
@click.option("--image-topic", "images", multiple=True, metavar="TOPIC", help="Once for each head to use.")
@topic_options("camera_info", "imu", "site", "odometry", "truth")
def replay(
    bag_path: str,
    output: str | None,
    output_bag: str | None,
    report_path: str | None,
    calibration: str | None,
    annotate: str | None,
    smooth: bool,
    trajectory: str | None,
    overwrite: bool,
    no_timing: bool,
    fov: float | None,
    info_file: str | None,
    catalog: str | None,
    method: str | None,
    params_file: str | None,
    assignments: tuple[str, ...],
    rig_file: str | None,
    images: tuple[str, ...],
    **chosen: str | None,
) -> int:
    """Run the tracker over a bag (rosbag2 or ROS 1), a video (MP4, MOV, AVI, MKV, SER) or a folder of images."""
    options = {"fov": fov, "camera_info_file": info_file, "catalog": catalog, "method": method}
    settings = settings_of(StreamSettings, "star_tracker", params_file, assignments, OF_THE_NODE, **options)
    rig, chosen["image"] = _rig(rig_file, images, annotate), images[0] if images else None
    written = [output, output_bag, report_path, annotate, trajectory]
    with open_recording(bag_path, settings, chosen) as bag, ExitStack() as stack:
        settings, timed = with_declared_aspect(settings, bag), not no_timing
        hindsight = stack.enter_context(hindsight_of(len(rig.heads) if rig else 1)) if smooth else None
        how: dict[str, Any] = {"timed": timed, "processor": hindsight.first_pass if hindsight else Processor}
        run = RigRun(bag, rig, settings, chosen, **how) if rig else CameraRun(bag, settings, chosen, **how)
        if not (any(written) or calibration):
            raise InputError(
                "nothing to write; give --output, --output-bag, --report, --trajectory, --annotate "
                "or --save-calibration"
            )
        # A calibration may be saved over the file of its own kind that the run began with.
        read = [bag_path, *bag.files, params_file if rig else None]
        read += [file for own in run.settings for file in own.files]
        check_outputs(written, [*read, params_file, rig_file], folder=output_bag)
        check_outputs([*written, calibration], read, folder=output_bag)
        sinks: list[Sink] = [partial(hindsight.add, run)] if hindsight else []
        smoothed_sinks: list[Sink] = []
        last_sinks, poses = smoothed_sinks if smooth else sinks, None
        if trajectory:
            source = Source(Path(bag_path).resolve().stem, smooth, settings.epoch, time.time_ns() if timed else None)
            poses = stack.enter_context(writing_trajectory(trajectory, source))
            last_sinks.append(partial(_add_smoothed_poses, poses) if smooth else partial(_add_poses, poses, run))
        if annotate:
            sinks.append(stack.enter_context(_film(annotate)))
        if output:
            last_sinks.append(stack.enter_context(_table(output, run, smooth=smooth)))
        if output_bag:
            add, add_smoothed = stack.enter_context(_bag(output_bag, run, overwrite=overwrite))
            sinks.append(add)
            smoothed_sinks.append(add_smoothed)
        if page := run.page() if report_path else None:
            sinks.append(lambda event: None if isinstance(event, ImuReading) else page.add(event))
        find_lead(bag, run.streams[0])
        with progress_bar("frames") as progress:
            _pour(run.play(progress), sinks)
        warnings, summary, smoothed_parts = run.warnings(), run.summary(), []
        if calibration and run.unlearned():
            warnings.append(f"{run.unlearned()}, so {calibration} was not written")
        elif calibration:
            run.save(calibration)
        if hindsight:
            smoothed_parts = _smooth(hindsight, run, smoothed_sinks, report=bool(page), samples=bool(page or poses))
            summary.append(hindsight.summary())
        if poses and not poses.count:
            warnings.append(f"there is no attitude at any IMU sample, so {trajectory} was not written")
        if page and report_path:
            damage = ["The recording is damaged; the results go up to the damage."] * bag.damaged
            html = page.html(Path(bag_path).name, damage + warnings, smoothed_parts)
            with replacing(report_path) as draft:
                draft.write_text(html, encoding="utf-8", errors="replace")
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)
    click.echo("\n".join(summary))
    return 0 if run.attitudes else 1


def _rig(rig_file: str | None, images: Sequence[str], annotate: str | None) -> Rig | None:
    if not rig_file and len(images) < 2:
        return None
    if rig_file and images:
        raise InputError("--rig names the heads' topics itself; leave out --image-topic")
    if annotate:
        raise InputError("--annotate films one camera; give a single --image-topic")
    return read_rig(rig_file) if rig_file else rig_of_topics(images)


def _pour(events: Iterable[Any], sinks: Sequence[Sink]) -> None:
    for event in events:
        for sink in sinks:
            sink(event)


def _smooth(hindsight: Hindsight, run: Run, sinks: list[Sink], *, report: bool, samples: bool) -> list[str]:
    """Returns the report's part."""
    hindsight.smooth(run, progress_bar)
    results = hindsight.results(run, progress_bar, with_samples=samples)
    if not report:
        _pour(results, sinks)
        return []
    from ..stream.replay.smoothed_report import SmoothedReport

    _pour(results, [*sinks, (part := SmoothedReport()).add])
    return part.parts()


def _add_poses(poses: Writer, run: Run, event: Any) -> None:
    if isinstance(event, ImuReading) and run.uses_gyro:
        poses.add(poses_of(run.at_sample(event)))
    elif isinstance(event, FrameResult) and not run.uses_gyro:
        poses.add(poses_of(event.attitude))


def _add_smoothed_poses(poses: Writer, event: Any) -> None:
    if event is None or isinstance(event, Poses):
        poses.add(event)


@contextmanager
def _table(path: str, run: Run, *, smooth: bool) -> Iterator[Sink]:
    def add(event: Any) -> None:
        if row := (isinstance(event, SmoothedFrame) and event.cells) if smooth else run.row(event):
            table.writerow(row)

    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        table = csv.DictWriter(file, run.columns + (SMOOTHED + SMOOTHED_FIX) * smooth, lineterminator="\n")
        table.writeheader()
        yield add


@contextmanager
def _bag(path: str, run: Run, *, overwrite: bool) -> Iterator[tuple[Sink, Sink]]:
    """A frame's smoothed attitude is written last, but filed at the time of its other messages."""
    from ..formats.bags.writer import COMPOSE, writing_bag

    first_ns = latest_ns = 0
    frames_ns: deque[int] = deque()

    def add(event: Any) -> None:
        nonlocal first_ns, latest_ns
        for topic, message, published_ns in run.messages(COMPOSE, event):
            write(topic, message, latest_ns := max(latest_ns, published_ns))
            first_ns = first_ns or latest_ns
        if isinstance(event, FrameResult | RigFrame):
            frames_ns.append(latest_ns)

    def add_smoothed(event: Any) -> None:
        if not isinstance(event, SmoothedFrame):
            return
        filed_ns = frames_ns.popleft() or first_ns or event.stamp_ns
        for topic, message in (
            attitude_messages(COMPOSE, event.attitude, lambda topic: topic != "/tf", "") if event.attitude else ()
        ):
            write(topic.replace("~", "~/smoothed"), message, filed_ns)

    with writing_bag(path, run.node, overwrite=overwrite) as write:
        yield add, add_smoothed


@contextmanager
def _film(path: str) -> Iterator[Sink]:
    from ..formats.pictures.annotate import annotated

    def add(event: Any) -> None:
        if isinstance(event, FrameResult) and (picture := event.picture()) is not None:
            write(event.stamp_ns, annotated(picture, event.solution))

    with writing_video(path) as write:
        yield add
