"""Seeded random rigs with random faults, judged by one rule: no output is over six sigmas off.

    python -m benchmarks.campaign [--seeds 0:500] [--processes 2] [--kind imu_frozen] [--publish]
    python -m benchmarks.campaign --seeds 17 --verbose [--sound]

CAMPAIGN_SEEDS and CAMPAIGN_PROCESSES set the defaults, for `make bench ARGS=campaign`.
"""

from __future__ import annotations

import argparse
import logging
import math
import multiprocessing
import os
import sys
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby

import numpy as np

from startracker_ros.sim.faults import KINDS
from startracker_ros.support.threads import use_one_blas_thread

from .campaign_cases import case
from .campaign_judge import MOST_SIGMAS, Judge, Output, Verdict


@dataclass(frozen=True)
class Result:
    seed: int
    groups: tuple[str, ...]  # its faults' kinds, and its traits in brackets
    failed: bool
    unobservably_off: bool
    availability: float
    processor_s: float
    summary: str


def run(seed: int, *, sound: bool = False, verbose: bool = False) -> Result:
    """A test calls this: `assert not (result := run(seed)).failed, result.summary`."""
    began_s, drawn = time.process_time(), case(seed, sound=sound)
    verdict = Judge(drawn).verdict()
    worst, blind = verdict.worst(), verdict.worst(unobservable=True)
    outcome = verdict.crash or (_described(worst) if worst else "no attitude")
    if verbose:
        for settings in (drawn.simulator, drawn.tracker):
            usual = {name: one.default for name, one in settings.declarations()}
            print({name: getattr(settings, name) for name in usual if getattr(settings, name) != usual[name]})
        _print_timeline(verdict)
        sys.stdout.flush()
    return Result(
        seed,
        (*drawn.kinds, *(f"({trait})" for trait in drawn.traits)),
        verdict.failed,
        bool(blind and blind.sigmas_off > MOST_SIGMAS),
        verdict.availability,
        time.process_time() - began_s,
        f"{outcome} | {drawn.faults} | {', '.join(drawn.traits)}",
    )


def _described(output: Output) -> str:
    name = output.name + f" of head {output.head}" * bool(output.head)
    arcsec = math.degrees(output.error_rad) * 3600
    return f'{name} at {output.sent_s:.2f} s is {output.sigmas_off:.1f} sigmas off ({arcsec:.0f}")'


def _print_timeline(verdict: Verdict) -> None:
    """Each frame, and the worst of each stretch of `~/imu`."""
    lines = [(sent_s, f"frame of head {head} at {sent_s:.2f} s is lost: {why}") for sent_s, head, why in verdict.lost]
    for is_imu, group in groupby(verdict.outputs, lambda one: (one.name == "~/imu") and (1 + one.unobservable)):
        for one in [max(group, key=lambda one: one.sigmas_off)] if is_imu else group:
            mark = "" if one.sigmas_off <= MOST_SIGMAS else " (unobservable)" if one.unobservable else "  <<< FAILS"
            lines.append((one.sent_s, f"{_described(one)} {one.note}{mark}"))
    print(*(line for _, line in sorted(lines, key=lambda pair: pair[0])), *verdict.warnings, sep="\n")


def _report(results: list[Result], seeds: str, *, into_docs: bool) -> None:
    runs = Counter(group for result in results for group in result.groups)
    print(f"\n{'':24}failed  attitude  seeds")
    for group in sorted(runs, key=lambda group: (group.startswith("("), group)):
        own = [result for result in results if group in result.groups]
        failing = [result.seed for result in own if result.failed]
        listed = "" if group.startswith("(") else " ".join(map(str, failing))
        print(f"{group:22}{len(failing):4}/{len(own):<4}{np.mean([one.availability for one in own]):8.0%}  {listed}")
    failed, blind = sum(one.failed for one in results), sum(one.unobservably_off for one in results)
    cells = {
        "Seeds": seeds,
        "Runs that break the rule": f"{failed} of {len(results)} ({failed / len(results):.1%})",
        "Runs that are off before any sensor can tell": blind,
        "Time with an attitude": f"{np.mean([one.availability for one in results]):.1%}",
    }
    print(*(f"{name}: {cell}" for name, cell in cells.items()), sep="\n")
    print(f"Processor time: {np.mean([one.processor_s for one in results]):.2f} s a run")
    if into_docs:
        from .pages import publish

        publish("campaign", list(cells), [list(cells.values())])


def _seeds(text: str) -> list[int]:
    """Such as `0:500`, which ends before 500, or `3,17,40:50`."""
    spans = [[int(end) for end in part.split(":", 1)] for part in text.split(",")]
    return [seed for span in spans for seed in (range(*span) if len(span) == 2 else span)]


def _quiet() -> None:
    logging.getLogger("startracker_ros").setLevel(logging.ERROR)


def main(arguments: Sequence[str] = ("--publish",)) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", default=os.environ.get("CAMPAIGN_SEEDS", "0:500"), help=_seeds.__doc__)
    parser.add_argument("--processes", type=int, default=os.environ.get("CAMPAIGN_PROCESSES", "1"))
    parser.add_argument("--kind", action="append", choices=KINDS, metavar="KIND", help="Only the seeds that have it.")
    parser.add_argument("--verbose", action="store_true", help="Print each run's settings and outputs.")
    parser.add_argument("--sound", action="store_true", help="The same runs without their faults.")
    parser.add_argument("--publish", action="store_true", help="Put the figures into the docs.")
    options = parser.parse_args(arguments)
    try:
        seeds = [seed for seed in _seeds(options.seeds) if not options.kind or set(options.kind) & {*case(seed).kinds}]
    except ValueError:
        seeds = []
    if not seeds or min(seeds) < 0 or options.processes < 1:
        parser.error("there is nothing to run; give seeds such as 0:500 or 3,17, and at least one process")
    results, one_run = [], partial(run, sound=options.sound, verbose=options.verbose)
    use_one_blas_thread()  # which holds for processes that start afresh
    with multiprocessing.get_context("spawn").Pool(options.processes, None if options.verbose else _quiet) as pool:
        for result in pool.imap(one_run, seeds):
            results.append(result)
            outcome = "FAILS" if result.failed else "holds"
            print(f"{result.seed} {outcome}, {result.availability:.0%}, {result.processor_s:.1f} s: {result.summary}")
            sys.stdout.flush()
    _report(results, options.seeds, into_docs=options.publish)


if __name__ == "__main__":
    main(sys.argv[1:])
