"""`startracker calibrate imu`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import click

from ..estimation.trust import Trust
from ..formats.files.access import check_outputs
from ..stream.replay.playback import find_topics, play
from ..stream.saving import save_calibration
from ..stream.settings import StreamSettings
from ..stream.stream import Stream
from ..support.errors import InputError, log
from .options import OF_THE_NODE, parameter_options, progress_bar, settings_of, topic_options
from .recordings import find_lead, footage_options, open_recording

# These overrule the user's values, so that the whole calibration is estimated.
_OVERRIDES: dict[str, Any] = {
    "use_gyro": True, "pin_calibration": False, "estimate_time_offset": True, "centroiding": "least_squares",
    "position_fix": False,
}  # fmt: skip
_MOST_SIGMA_DEG, _MOST_SIGMA_S, _MOST_SIGMA_SCALE = 0.12, 0.002, 0.004
_GOOD_SIGMA_DEG = 0.03  # then the rotation is within 0.05 degrees 19 times in 20
_ADVICE = "record a minute under stars, rocking the camera to and fro about all three axes at a few deg/s"


@click.command()
@click.argument("bag_path", metavar="RECORDING")
@click.option("-o", "--output", default="imu_calibration.yaml", show_default=True, metavar="YAML")
@footage_options
@parameter_options
@topic_options("image", "camera_info", "imu", "site", "truth")
def imu(bag_path: str, output: str, params_file: str | None, assignments: tuple[str, ...], **chosen: str | None) -> int:
    """Find the IMU's mounting, time offset and gyro scale, and write them with the other parameters given."""
    settings = settings_of(StreamSettings, "star_tracker", params_file, assignments, [*OF_THE_NODE, *_OVERRIDES])
    stream = Stream(replace(settings, **_OVERRIDES), keep_every_frame=True)
    with open_recording(bag_path, replace(settings, use_gyro=True), chosen) as bag:
        check_outputs([output], [bag_path, *bag.files, *settings.files])
        topics = find_topics(bag, settings, chosen)
        if "imu" not in topics:
            raise InputError(f"{bag_path}: has no Imu topic or log; record the IMU with the camera, or give --imu")
        find_lead(bag, stream)
        with progress_bar("frames") as show:
            for _ in play(bag, topics, stream, show):
                pass
    found, gyro = stream.processor.calibration(), stream.processor.gyro_status()
    angle_rad, scale, offset_s = found.mounting_sigma_rad, found.scale_sigma, found.offset_sigma_s
    if gyro.trust is Trust.REJECTED or not stream.counts["aided"]:
        why = gyro.note or f"only {stream.counts['solved']} frames have stars"
        click.echo(f"not calibrated: the motion was too poor, or {why}; {_ADVICE}", err=True)
        return 1
    if not (math.degrees(angle_rad) < _MOST_SIGMA_DEG and offset_s < _MOST_SIGMA_S and scale < _MOST_SIGMA_SCALE):
        uncertainties = f"the rotation {math.degrees(angle_rad):.3g} degrees in doubt, the scale {scale:.2%}"
        uncertainties += f" and the offset {offset_s * 1e3:.3g} ms"
        click.echo(f"not calibrated: the motion was too poor: it leaves {uncertainties}; {_ADVICE}", err=True)
        return 1
    # These are written as measured, even where that bears out what was stated.
    results: dict[str, Any] = {"time_offset": round(gyro.offset_ns * 1e-9, 7), **found.measured.settings()}
    save_calibration(output, "star_tracker", stream.processor, settings, results)
    click.echo(f"{stream.counts['aided']} frames were fitted along the gyro's path")
    click.echo(f"imu_to_camera: {results['imu_to_camera']} +- {math.degrees(angle_rad):.4f} degrees")
    click.echo(f"gyro_scale: {results['gyro_scale']} +- {scale:.3%}")
    click.echo(f"time_offset: {results['time_offset']:.5f} s +- {offset_s * 1e3:.2f} ms")
    click.echo(f"wrote {output}")
    if math.degrees(angle_rad) > _GOOD_SIGMA_DEG:
        log.warning("the motion was too poor to fix the rotation to 0.05 degrees; %s", _ADVICE)
    return 0
