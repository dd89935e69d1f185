"""`startracker replay`."""

from __future__ import annotations

import csv
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click

from ..formats.files.access import check_distinct, replacing
from ..formats.footage.writer import writing_video
from ..formats.messages.read import ImuReading
from ..stream import outputs
from ..stream.processor import FrameResult
from ..stream.replay import rows
from ..stream.replay.playback import Recording, find_topics, play
from ..stream.saving import save_calibration
from ..stream.settings import StreamSettings
from ..stream.stream import Stream
from ..support.errors import InputError
from ..vision.settings import METHODS
from .options import parameter_options, progress_bar, settings_of, topic_options
from .recordings import find_lead, footage_options, open_recording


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
    settings = settings_of(StreamSettings, "star_tracker", params_file, assignments, **options)
    written = output, output_bag, report_path, annotate

    def check_outputs(bag: Recording) -> None:
        if not (any(written) or calibration):
            raise InputError(
                "nothing to write; give --output, --output-bag, --report, --annotate or --save-calibration"
            )
        check_distinct([*written], [bag_path, *bag.files, params_file, rig_file, info_file, catalog])
        check_distinct([*written, calibration], [bag_path, *bag.files, info_file, catalog])

    if rig_file or len(images) > 1:
        from .replay_rig import replay_rig, rig_of

        rig = rig_of(rig_file, images, annotate)
        with open_recording(bag_path, settings, chosen) as bag:
            check_outputs(bag)
            return replay_rig(
                bag,
                rig,
                settings,
                chosen,
                output=output,
                output_bag=output_bag,
                report_path=report_path,
                calibration=calibration,
                overwrite=overwrite,
                timed=not no_timing,
            )
    chosen["image"] = images[0] if images else None
    # A search that ended by the wall clock would make the results depend on the machine's load.
    stream = Stream(replace(settings, search_timeout=600), keep_every_frame=True)
    with open_recording(bag_path, settings, chosen) as bag, ExitStack() as stack:
        topics = find_topics(bag, settings, chosen)
        check_outputs(bag)
        table = write = report = None
        film = stack.enter_context(writing_video(annotate)) if annotate else None
        if output:
            file = stack.enter_context(stack.enter_context(replacing(output)).open("w", newline="", encoding="utf-8"))
            table = csv.DictWriter(file, rows.COLUMNS, lineterminator="\n")
            table.writeheader()
        if output_bag:
            from ..formats.bags.writer import COMPOSE, writing_bag

            write = stack.enter_context(writing_bag(output_bag, "star_tracker", overwrite=overwrite))
        if report_path:
            from ..stream.replay.report import Report

            report, page = Report(), stack.enter_context(replacing(report_path))
        find_lead(bag, stream)
        unwanted = ("~/image_annotated", *(() if settings.publish_tf else ("/tf",)))
        attitudes, latest_ns, note = 0, 0, ""
        for event in play(bag, topics, stream, stack.enter_context(progress_bar("frames"))):
            latest_ns = max(latest_ns, event.stamp_ns)
            if isinstance(event, ImuReading):
                if write and (message := outputs.imu_message(COMPOSE.imu, stream.processor, event)):
                    write("~/imu", message, latest_ns)
                continue
            if report:
                report.add(event, stream.processor.findings)
            if isinstance(event, FrameResult):
                attitudes, note = attitudes + bool(event.attitude), event.reason or note
                if table:
                    table.writerow(rows.row(event, stream, timed=not no_timing))
                if film and (picture := event.picture()) is not None:
                    from ..formats.pictures.annotate import annotated

                    film(event.stamp_ns, annotated(picture, event.solution))
                for topic, message in (
                    outputs.frame_messages(COMPOSE, event, lambda name: name not in unwanted, settings.tf_child_frame)
                    if write
                    else ()
                ):
                    write(topic, message, latest_ns)  # type: ignore[misc]
        warnings = [*stream.cautions(), *filter(None, [stream.traffic.total_loss()])]
        if "imu" in topics and settings.use_gyro and (gyro_note := stream.gyro_note) and gyro_note not in warnings:
            warnings.append(f"plain centroids: {gyro_note}")
        if calibration and attitudes:
            save_calibration(calibration, "star_tracker", stream.processor, settings)
        elif calibration:
            warnings.append(f"no frame was solved, so {calibration} was not written")
        if report:
            damage = ["The recording is damaged; the results go up to the damage."] * bag.damaged
            page.write_text(report.html(Path(bag_path).name, damage + warnings), encoding="utf-8", errors="replace")
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)
    click.echo(
        f"{attitudes} of {stream.counts['frames']} frames have an attitude" + f"; the last gap: {note}" * bool(note)
    )
    return 0 if attitudes else 1
