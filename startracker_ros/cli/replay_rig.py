"""`startracker replay` for several heads."""

from __future__ import annotations

import csv
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import click

from ..formats.files.access import replacing
from ..formats.messages.read import ImuReading
from ..stream import outputs
from ..stream.replay.playback import Recording
from ..stream.replay.rig import COLUMNS, RigFrame, RigPlayer, rig_of_topics
from ..stream.rig.file import Rig, read_rig
from ..stream.rig.saving import save_rig
from ..stream.rig.status import faults, head_values
from ..stream.settings import StreamSettings
from ..support.errors import InputError
from .options import progress_bar

_UNWANTED = ("~/image_annotated", "/tf")


def rig_of(rig_file: str | None, images: Sequence[str], annotate: str | None) -> Rig:
    if rig_file and images:
        raise InputError("--rig names the heads' topics itself; leave out --image-topic")
    if annotate:
        raise InputError("--annotate films one camera; give a single --image-topic")
    return read_rig(rig_file) if rig_file else rig_of_topics(images)


def replay_rig(
    bag: Recording,
    rig: Rig,
    settings: StreamSettings,
    chosen: Mapping[str, str | None],
    *,
    output: str | None,
    output_bag: str | None,
    report_path: str | None,
    calibration: str | None,
    overwrite: bool,
    timed: bool,
) -> int:
    player = RigPlayer(bag, rig, settings, chosen)
    with ExitStack() as stack:
        table = write = report = None
        if output:
            file = stack.enter_context(stack.enter_context(replacing(output)).open("w", newline="", encoding="utf-8"))
            table = csv.DictWriter(file, COLUMNS, lineterminator="\n")
            table.writeheader()
        if output_bag:
            from ..formats.bags.writer import COMPOSE, writing_bag

            write = stack.enter_context(writing_bag(output_bag, "star_fusion", overwrite=overwrite))
        if report_path:
            from ..stream.replay.rig_report import RigReport

            report, page = RigReport(player), stack.enter_context(replacing(report_path))
        attitudes, fused, latest_ns = [0] * len(player.heads), 0, 0
        for event in player.play(stack.enter_context(progress_bar("frames")), timed=timed):
            if isinstance(event, ImuReading):
                if write and (message := player.outputs.imu_message(COMPOSE.imu, event)):
                    write("~/imu", message, latest_ns := max(latest_ns, event.stamp_ns))
                continue
            if report:
                report.add(event)
            if isinstance(event, RigFrame):
                head, fused = player.heads[event.head], fused + bool(event.filtered)
                attitudes[event.head] += bool(event.frame.attitude)
                if table:
                    table.writerow(event.row(head.image_topic))
                if write:
                    own = outputs.frame_messages(COMPOSE, event.frame, lambda topic: topic not in _UNWANTED)
                    messages = {topic.replace("~", f"{head.name}/star_tracker"): message for topic, message in own}
                    for topic, message in (messages | player.outputs.fix_messages(COMPOSE)).items():
                        write(topic, message, latest_ns := max(latest_ns, player.outputs.fusion.gyro.newest_ns))
        warnings = _warnings(player)
        if calibration and fused:
            processors = [stream.processor for stream in player.streams]
            save_rig(calibration, player.outputs, player.topics["imu"], processors, player.settings)
        elif calibration:
            warnings.append(f"no frame was fused, so {calibration} was not written")
        if report:
            damage = ["The recording is damaged; the results go up to the damage."] * bag.damaged
            page.write_text(report.html(Path(bag.path).name, damage + warnings), encoding="utf-8", errors="replace")
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)
    for head, count, stream in zip(player.heads, attitudes, player.streams, strict=True):
        click.echo(f"{head.name}: {count} of {stream.counts['frames']} frames have an attitude")
    click.echo(f"the rig has one at {fused} of {sum(stream.counts['frames'] for stream in player.streams)} frames")
    return 0 if any(attitudes) else 1


def _warnings(player: RigPlayer) -> list[str]:
    rig, values = player.outputs, [head_values(player.outputs, at) for at in range(len(player.heads))]
    if "imu" not in player.topics:
        return ["there is no Imu topic, so the heads are not fused; record the IMU too"]
    found = [*filter(None, [rig.reason]), *(f"at the end, {fault}" for fault in faults(rig, values))]
    for head, own, stream in zip(player.heads, values, player.streams, strict=True):
        if "moved_deg" in own:
            found.append(f"{head.name} was {own['moved_deg']} deg out of line, and was calibrated anew")
        cautions = stream.cautions()
        found += [f"{head.name}: {caution}" for caution in (*cautions, stream.traffic.total_loss()) if caution]
    return found
