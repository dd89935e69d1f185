"""`startracker replay`."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

from ..formats.files.access import check_outputs, replacing
from ..formats.footage.writer import writing_video
from ..formats.messages.read import ImuReading
from ..stream.processor import FrameResult
from ..stream.replay.rig import rig_of_topics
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
@topic_options("camera_info", "imu", "site", "truth")
def replay(
    bag_path: str,
    output: str | None,
    output_bag: str | None,
    report_path: str | None,
    calibration: str | None,
    annotate: str | None,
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
    written = [output, output_bag, report_path, annotate]
    with open_recording(bag_path, settings, chosen) as bag, ExitStack() as stack:
        settings, timed = with_declared_aspect(settings, bag), not no_timing
        run = RigRun(bag, rig, settings, chosen, timed=timed) if rig else CameraRun(bag, settings, chosen, timed=timed)
        if not (any(written) or calibration):
            raise InputError(
                "nothing to write; give --output, --output-bag, --report, --annotate or --save-calibration"
            )
        # A calibration may be saved over the file of its own kind that the run began with.
        read = [bag_path, *bag.files, params_file if rig else None]
        read += [file for own in run.settings for file in own.files]
        check_outputs(written, [*read, params_file, rig_file], folder=output_bag)
        check_outputs([*written, calibration], read, folder=output_bag)
        sinks: list[Sink] = []
        if annotate:
            sinks.append(stack.enter_context(_film(annotate)))
        if output:
            sinks.append(stack.enter_context(_table(output, run)))
        if output_bag:
            sinks.append(stack.enter_context(_bag(output_bag, run, overwrite=overwrite)))
        if page := run.page() if report_path else None:
            sinks.append(lambda event: None if isinstance(event, ImuReading) else page.add(event))
        find_lead(bag, run.streams[0])
        for event in run.play(stack.enter_context(progress_bar("frames"))):
            for sink in sinks:
                sink(event)
        warnings = run.warnings()
        if calibration and run.unlearned():
            warnings.append(f"{run.unlearned()}, so {calibration} was not written")
        elif calibration:
            run.save(calibration)
        if page and report_path:
            damage = ["The recording is damaged; the results go up to the damage."] * bag.damaged
            with replacing(report_path) as draft:
                draft.write_text(page.html(Path(bag_path).name, damage + warnings), encoding="utf-8", errors="replace")
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)
    click.echo("\n".join(run.summary()))
    return 0 if run.attitudes else 1


def _rig(rig_file: str | None, images: Sequence[str], annotate: str | None) -> Rig | None:
    if not rig_file and len(images) < 2:
        return None
    if rig_file and images:
        raise InputError("--rig names the heads' topics itself; leave out --image-topic")
    if annotate:
        raise InputError("--annotate films one camera; give a single --image-topic")
    return read_rig(rig_file) if rig_file else rig_of_topics(images)


@contextmanager
def _table(path: str, run: Run) -> Iterator[Sink]:
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        table = csv.DictWriter(file, run.columns, lineterminator="\n")
        table.writeheader()
        yield lambda event: table.writerow(row) if (row := run.row(event)) else None


@contextmanager
def _bag(path: str, run: Run, *, overwrite: bool) -> Iterator[Sink]:
    from ..formats.bags.writer import COMPOSE, writing_bag

    latest_ns = 0

    def add(event: Any) -> None:
        nonlocal latest_ns
        for topic, message, published_ns in run.messages(COMPOSE, event):
            write(topic, message, latest_ns := max(latest_ns, published_ns))

    with writing_bag(path, run.node, overwrite=overwrite) as write:
        yield add


@contextmanager
def _film(path: str) -> Iterator[Sink]:
    from ..formats.pictures.annotate import annotated

    def add(event: Any) -> None:
        if isinstance(event, FrameResult) and (picture := event.picture()) is not None:
            write(event.stamp_ns, annotated(picture, event.solution))

    with writing_video(path) as write:
        yield add
