"""`startracker calibrate imu`."""

from __future__ import annotations

from dataclasses import replace

import click

from ..errors import InputError
from ..files.access import check_distinct
from ..files.parameters import write_parameters
from ..inertial.alignment import ADVICE, GOOD_SIGMA_DEG, PoorMotion, align
from ..inertial.buffer import GyroBuffer
from ..messages.read import ImuReading
from ..stream.processor import FrameResult
from ..stream.settings import StreamSettings
from ..stream.stream import Stream
from .options import parameter_options, progress_bar, settings_of, topic_options


@click.command()
@click.argument("bag_path", metavar="BAG")
@click.option("-o", "--output", default="imu_calibration.yaml", show_default=True, metavar="YAML")
@parameter_options
@topic_options
def imu(bag_path: str, output: str, params_file: str | None, assignments: tuple[str, ...], **chosen: str | None) -> int:
    """Find the IMU's mounting, time offset and gyro scale, and write them with the other parameters given."""
    from ..bags.reader import open_bag
    from ..replay.playback import find_topics, play

    settings = settings_of(StreamSettings, "star_tracker", params_file, assignments)
    stream = Stream(replace(settings, use_gyro=False, position_fix=False), keep_every_frame=True)
    sightings = []
    with open_bag(bag_path) as bag, progress_bar("frames") as show:
        check_distinct([output], [bag_path, *bag.files])
        topics = find_topics(bag, settings, chosen)
        if "imu" not in topics:
            raise InputError(f"{bag_path}: has no Imu topic; record the IMU with the camera")
        gyro = GyroBuffer(sum(count for (topic, _), count in bag.counts.items() if topic == topics["imu"]))
        for event in play(bag, topics, stream, show):
            if stream.counts["resets"]:  # the stamps started again
                break
            if isinstance(event, ImuReading) and event.rate_rad_s:
                gyro.add(event.stamp_ns, event.rate_rad_s)
            elif isinstance(event, FrameResult) and event.solution.solved:
                sightings.append(stream.processor.engine.aiding.sighting(event.stamp_ns, event.solution, None))
    try:
        found = align(sightings, gyro, settings.time_offset)
    except PoorMotion as error:
        click.echo(f"not calibrated: {error}", err=True)
        return 1
    results = {
        "imu_to_camera": found.imu_to_camera.as_quat().round(9).tolist(),
        "gyro_scale": [float(f"{scale:.6g}") for scale in found.scale],
        "time_offset": round(found.offset_s, 6),
    }
    given = {
        name: value
        for name, declared in settings.declarations()
        if (value := getattr(settings, name)) != declared.default
    }
    write_parameters(
        output, "star_tracker", {"format_version": 1, **given, **results}, "From `startracker calibrate imu`."
    )
    click.echo(f"{found.steps} pairs of frames, with {found.residual_arcsec:.1f} arcsec RMS between gyro and stars")
    click.echo(f"imu_to_camera: {results['imu_to_camera']} +- {found.sigma_rotation_deg:.4f} degrees")
    click.echo(f"gyro_scale: {results['gyro_scale']} +- {found.sigma_scale:.3%}")
    click.echo(f"time_offset: {found.offset_s:.5f} s +- {found.sigma_offset_s * 1e3:.2f} ms")
    click.echo(f"wrote {output}")
    if found.sigma_rotation_deg > GOOD_SIGMA_DEG:
        click.echo(f"warning: the motion was too poor to fix the rotation to 0.05 degrees; {ADVICE}", err=True)
    return 0
