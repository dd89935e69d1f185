"""Write docs/parameters.md from the settings' declarations."""

from __future__ import annotations

import json
from pathlib import Path

from startracker_ros.nodes.settings import NodeSettings
from startracker_ros.sim.settings import SimSettings
from startracker_ros.stream.rig.settings import FusionSettings
from startracker_ros.support.declare import Declaration, Declared

PAGE = Path(__file__).parents[1] / "docs" / "parameters.md"
OPENING = """# Parameters

The nodes take these as ROS parameters, and the command line from `--params-file` or `-p NAME=VALUE`. Those marked † may
change while a node runs. A value out of range is refused, and the message gives the range. Leave a list out rather than
empty, since ROS cannot read `[]`. `make docs` writes this page from the source.
"""


def row(name: str, one: Declaration) -> str:
    default = f"`{json.dumps(one.default, separators=(',', ':'))}`" if one.default not in ((), "") else ""
    value, mark = f"{default} {one.unit}".strip(), "†" * one.live
    choices = f" Choose from {', '.join(one.choices)}." if one.choices else ""
    return f"| `{name}`{mark} | {value} | {one.help}{choices} |"


def section(node: str, kind: type[Declared], first: str, shared: tuple[str, ...] = ()) -> str:
    """Its table starts at `first`. The `shared` names are described for the tracker."""
    declared = list(kind.declarations())
    at = [name for name, _ in declared].index(first)
    rows = [row(name, one) for name, one in declared[at:] + declared[:at] if name not in shared]
    note = f"As the tracker does, it takes {', '.join(f'`{name}`' for name in shared)}.\n\n" if shared else ""
    return f"\n## {node}\n\n{note}| Name | Default | Meaning |\n| --- | --- | --- |\n" + "\n".join(rows) + "\n"


def page() -> str:
    tracker = dict(NodeSettings.declarations())
    of_fusion = tuple(name for name, _ in FusionSettings.declarations() if name in tracker)
    of_simulator = tuple(name for name, one in SimSettings.declarations() if one == tracker.get(name))
    return (
        OPENING
        + section("star_tracker", NodeSettings, "gyro_noise")
        + section("star_fusion", FusionSettings, "rig_file", of_fusion)
        + section("star_simulator", SimSettings, "seed", of_simulator)
    )


if __name__ == "__main__":
    PAGE.write_text(page())
