"""Write docs/parameters.md from the settings' declarations."""

from __future__ import annotations

import json
from pathlib import Path

from startracker_ros.nodes.settings import NodeSettings
from startracker_ros.sim.settings import SimSettings
from startracker_ros.support.declare import Declared

PAGE = Path(__file__).parents[1] / "docs" / "parameters.md"
OPENING = """# Parameters

The nodes take these as ROS parameters, and the command line takes them from `--params-file` or `-p NAME=VALUE`.
Those marked live may change while a node runs. Leave a list out rather than empty, since ROS cannot read `[]`.
`make docs` writes this page from the declarations in the source.
"""


def table(kind: type[Declared], first: str) -> str:
    declared = list(kind.declarations())
    at = [name for name, _ in declared].index(first)
    lines = ["| Name | Default | Range | Live | Meaning |", "| --- | --- | --- | --- | --- |"]
    for name, one in declared[at:] + declared[:at]:
        limits = f"{one.low:g} to {one.high:g}" if one.low is not None and one.high is not None else ""
        allowed = ", ".join(one.choices) or (
            one.unit if isinstance(one.default, tuple) else f"{limits} {one.unit}".strip()
        )
        default = f"`{json.dumps(one.default)}`" if one.default not in ((), "") else ""
        lines.append(f"| `{name}` | {default} | {allowed} | {'yes' if one.live else ''} | {one.help} |")
    return "\n".join(lines)


def page() -> str:
    return (
        f"{OPENING}\n## star_tracker\n\n{table(NodeSettings, 'exposure_time')}\n"
        f"\n## star_simulator\n\n{table(SimSettings, 'seed')}\n"
    )


if __name__ == "__main__":
    PAGE.write_text(page())
