"""The smoother under the campaign's faults: `python -m benchmarks.smoothing_faults 0:200` runs those seeds."""

from __future__ import annotations

import logging
import sys
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros.formats.files.trajectory import Poses
from startracker_ros.sim.rig import RigSimulator
from startracker_ros.stream.replay.hindsight import SmoothedFrame, hindsight_of
from startracker_ros.stream.replay.runs import CameraRun, RigRun
from startracker_ros.support.arrays import Floats

from .campaign_cases import SECONDS, Case, case
from .campaign_judge import MOST_SIGMAS, START_NS, SimulatedBag
from .pages import publish

SEEDS = range(78)


class Errors(NamedTuple):
    """Rows of the time, then three errors and three sigmas in radians."""

    filtered: Floats
    smoothed: Floats
    samples: Floats
    frames: int


def sigmas_off(rows: Floats) -> Floats:
    return np.nan_to_num(np.abs(rows[:, 1:4] / rows[:, 4:]), nan=np.inf).max(axis=1, initial=0)


def smoothed_events(one: Case, bag: SimulatedBag) -> list[Any]:
    def quiet(_label: str) -> Any:
        return nullcontext(lambda done, total: None)

    with hindsight_of(len(bag.shots)) as hindsight:
        how: dict[str, Any] = {"timed": False, "processor": hindsight.first_pass}
        run = RigRun(bag, one.rig, one.tracker, {}, **how) if one.rig else CameraRun(bag, one.tracker, {}, **how)
        for event in run.play(lambda done, total: None):
            hindsight.add(run, event)
        hindsight.smooth(run, quiet)
        return list(hindsight.results(run, quiet, with_samples=True))


def errors_of(one: Case) -> Errors:
    simulator = RigSimulator(one.simulator, START_NS, one.rig)
    events = smoothed_events(one, bag := SimulatedBag(simulator))
    # Around a step of a clock, a stamp may be read by the clock before it or after it.
    clocks_ns = {shot.clock_error_ns for shots in bag.shots for shot in shots}

    def judged(stamps_ns: Any, matrices: Any, covariances: Any, own_s: Any = None) -> Floats:
        if not len(stamps_ns):
            return np.empty((0, 7))
        sigmas, found = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)), Rotation.from_matrix(matrices)
        times_s = [(np.array(stamps_ns) - START_NS - clock_ns) * 1e-9 for clock_ns in clocks_ns]
        rows = []
        for at_s in times_s if own_s is None else [own_s, *times_s]:
            truths = simulator.simulators[0].camera_faults.motion.camera_to_icrs(np.clip(at_s, -SECONDS, 2 * SECONDS))
            rows.append(np.column_stack([at_s, (truths.inv() * found).as_rotvec(), sigmas]))
        return np.array(rows)[np.argmin([*map(sigmas_off, rows)], axis=0), np.arange(len(sigmas))]

    frames = [event for event in events if isinstance(event, SmoothedFrame)]
    shots = [iter(own) for own in bag.shots]
    times_s = [next(shots[frame.head]).time_s for frame in frames]
    of_frames = []
    for known in [frame.filtered for frame in frames], [frame.smoothed for frame in frames]:
        have = [(frame.stamp_ns, *pair, at_s) for frame, pair, at_s in zip(frames, known, times_s, strict=True) if pair]
        of_frames.append(judged(*([np.array(column) for column in zip(*have, strict=True)] or [(), (), ()])))
    poses = [event for event in events if isinstance(event, Poses) and one.simulator.imu_rate]
    columns = [np.concatenate([some[at] for some in poses]) if poses else () for at in (0, 3, 4)]
    return Errors(of_frames[0], of_frames[1], judged(*columns), len(frames))


def main(seeds: range = SEEDS) -> None:
    logging.disable(logging.WARNING)
    found = []
    for seed in seeds:
        found.append(errors := errors_of(one := case(seed)))
        worst = [sigmas_off(rows).max(initial=0) for rows in errors[:3]]
        if max(worst[1:]) > MOST_SIGMAS or len(errors.smoothed) < 0.9 * len(errors.filtered):
            counts = f"{len(errors.filtered)} filtered and {len(errors.smoothed)} smoothed of {errors.frames}"
            print(f"{seed}: {np.round(worst, 1)} sigmas, {counts}; {one.faults}; {', '.join(one.traits)}", flush=True)
    frames, rows = sum(one.frames for one in found), []
    for at, name in enumerate(("`filtered_`", "`smoothed_`", "`--trajectory`, smoothed")):
        together = np.vstack([one[at] for one in found])
        over = sum(sigmas_off(one[at]).max(initial=0) > MOST_SIGMAS for one in found)
        median_arcsec = np.degrees(np.median(np.hypot(together[:, 1], together[:, 2]))) * 3600
        rows.append((name, f"{len(together) / frames:.1%}" if at < 2 else "", f'{median_arcsec:.1f}"', over))
    if seeds == SEEDS or print(rows):
        publish("smoothing_faults", (f"{len(seeds)} runs", "Frames", "Median error", "Runs over six sigmas"), rows)


if __name__ == "__main__":
    main(range(*map(int, sys.argv[1].split(":"))) if sys.argv[1:] else SEEDS)
