"""`startracker simulate`."""

from __future__ import annotations

import math

import click

from ..formats.bags.writer import COMPOSE, writing_bag
from ..formats.files.access import check_outputs
from ..formats.files.parameters import config_folder
from ..sim.events import Shot
from ..sim.rig import RigSimulator
from ..sim.settings import SimSettings
from ..sim.topics import mounts_message
from ..support.clock import parse_time_ns
from ..support.errors import InputError
from .options import parameter_options, progress_bar, settings_of


@click.command()
@click.argument("bag_path", metavar="BAG")
@click.option("--preset", metavar="NAME", help="A file of config/, such as paper, outdoors or boat.")
@click.option("--duration", type=float, default=5.0, show_default=True, metavar="S")
@click.option("--seed", type=int, help="Seeds everything random.")
@click.option("--overwrite", is_flag=True, help="Replace a bag at BAG.")
@parameter_options
def simulate(
    bag_path: str,
    preset: str | None,
    duration: float,
    seed: int | None,
    overwrite: bool,
    params_file: str | None,
    assignments: tuple[str, ...],
) -> int:
    """Write a bag of what the star_simulator node would publish. Its stamps start at `epoch`."""
    if preset:
        presets = {
            file.stem: str(file) for file in config_folder().glob("*.yaml") if "star_simulator:" in file.read_text()
        }
        if preset not in presets or params_file:
            raise InputError(f"give either --params-file or a --preset among {', '.join(sorted(presets))}")
        params_file = presets[preset]
    unused = () if preset else ("publish_clock", "real_time_factor")  # they pace the node
    settings = settings_of(SimSettings, "star_simulator", params_file, assignments, unused, seed=seed)
    check_outputs([bag_path], [params_file, settings.rig_file], folder=bag_path)
    if settings.follow:
        raise InputError("follow needs another simulator's poses; run the star_simulator node instead")
    if not 0 < duration <= 86_400:
        raise InputError(f"--duration is {duration}; give seconds, up to a day")
    simulator, frames = RigSimulator(settings, max(parse_time_ns(settings.epoch), 0)), 0
    with writing_bag(bag_path, "star_simulator", overwrite=overwrite) as write, progress_bar("frames") as show:
        if simulator.motion.vehicle:
            write("/tf_static", mounts_message(COMPOSE, simulator.simulators[0]), simulator.start_ns)
        # A second at a time, to bound memory. The gyro goes on a little, for the last frame's sake.
        for until_s in (*range(1, math.ceil(duration)), duration):
            for head, event in simulator.advance(until_s):
                frames += isinstance(event, Shot)
                for topic, message in simulator.messages(COMPOSE, head, event):
                    write(topic, message, event.ready_ns)
                show(frames, round(duration * sum(one.settings.frame_rate for one in simulator.simulators)))
        for sample in simulator.simulators[0].imu_until(duration + settings.imu_delay + 0.05):
            write(*next(simulator.messages(COMPOSE, 0, sample)), sample.ready_ns)
    hint = f" --rig {settings.rig_file}" if settings.rig_file else ""
    if preset:
        hint = f" --params-file {params_file}"
    click.echo(f"wrote {frames} frames; try: startracker replay {bag_path}{hint} --report report.html")
    return 0
