"""Options and small helpers that several subcommands share."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import click

from ..formats.files.parameters import load_settings, unused_parameters
from ..support.declare import Declared
from ..support.errors import InputError

D = TypeVar("D", bound=Declared)
# Parameters that mean nothing to a command.
OF_THE_NODE = ("imu_reliable", "max_imu_rate", "calibration_output", "publish_clock", "real_time_factor")
F = TypeVar("F", bound=Callable[..., Any])


def parameter_options(command: F) -> F:
    command = click.option(
        "-p", "--param", "assignments", multiple=True, metavar="NAME=VALUE", help="Set one parameter."
    )(command)
    return click.option("--params-file", metavar="YAML", help="A ROS 2 parameter file.")(command)


def topic_options(*roles: str) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for role in reversed(roles):
            flag = f"--{role.replace('_', '-')}-topic"
            command = click.option(flag, role, metavar="TOPIC", help="If the bag has several.")(command)
        return command

    return decorate


def all_but(used: Collection[str]) -> list[str]:
    """The tracker's other parameters."""
    from ..stream.settings import StreamSettings

    return [name for name, _ in StreamSettings.declarations() if name not in used]


def settings_of(
    kind: type[D],
    node: str,
    file: str | Path | None,
    assignments: Sequence[str],
    unused: Collection[str] = OF_THE_NODE,
    **options: Any,
) -> D:
    """The file's values, then `-p`, then the options that were given. It warns of any among `unused`."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        if not (parts := re.fullmatch(r"(\w+):?=(.*)", assignment, re.DOTALL)):
            raise InputError(f"-p {assignment} sets nothing; write it like -p exposure_time=0.05")
        values[parts[1]] = parts[2]
    settings = load_settings(kind, node, file, values | {name: one for name, one in options.items() if one is not None})
    command = click.get_current_context().command_path.partition(" ")[2]
    for complaint in unused_parameters(settings, command, unused):
        click.echo(f"warning: {complaint}", err=True)
    return settings


def parse_size(text: str) -> tuple[int, int]:
    if not (size := re.fullmatch(r"\s*([1-9]\d{0,5})\s*[xX×*]\s*([1-9]\d{0,5})\s*", text)):  # noqa: RUF001
        raise InputError(f"--size {text} is no size; write it like 1024x768")
    return int(size[1]), int(size[2])


def files_in(names: Sequence[str], suffixes: tuple[str, ...]) -> Iterator[str]:
    """Each name, or for a folder its files of these kinds. A folder with none stays, to be reported."""
    for name in names:
        inside = sorted(Path(name).iterdir()) if name and Path(name).is_dir() else []
        files = [str(file) for file in inside if file.name.lower().endswith(suffixes) and not file.name.startswith(".")]
        yield from files or [name]


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yields `show(done, total)`. Without a terminal, it prints a line every five seconds."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    console, shown_s = Console(stderr=True), time.monotonic()
    if not console.is_terminal:  # even a disabled bar prints an empty line, before rich 14

        def tell(done: int, total: int) -> None:
            nonlocal shown_s
            if time.monotonic() - shown_s > 5:
                shown_s = time.monotonic()
                click.echo(f"{label}: {done} of {total}", err=True)

        yield tell
        return
    columns = (
        "{task.description}",
        BarColumn(),
        "{task.completed}/{task.total}",
        TimeElapsedColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(label)
        yield lambda done, total: bar.update(task, completed=done, total=total)
