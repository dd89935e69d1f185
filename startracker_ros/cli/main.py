"""The `startracker` command. Each subcommand is imported only when it runs, to start quickly."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

import click

from ..formats.files.access import one_line
from ..support.errors import InputError, send_log_to

_COMMANDS = {
    "solve": "Find the attitude of photos or star lists.",
    "replay": "Run the tracker over a bag, a video or a folder of images.",
    "simulate": "Write a simulated bag with truth.",
    "calibrate": "Calibrate the lens or the IMU from stars.",
    "catalog": "Build, inspect and plot guide-star catalogs.",
}


class _Lazy(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(import_module(f".{cmd_name}", __package__), cmd_name) if cmd_name in _COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))


@click.group(cls=_Lazy, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="startracker_ros")
def startracker() -> None:
    """A star tracker for photos, bags and ROS 2. Exit status: 0 done, 1 not solved, 2 bad input."""


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        click.echo(prefix + record.getMessage(), err=True)


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Leave by an exception, as on Ctrl-C, so that drafts are removed. A signal that `nohup` ignores stays ignored."""
    # Only the main thread may handle signals, and launch_testing runs its tests in another.
    endings = (signal.SIGTERM, signal.SIGHUP) if threading.current_thread() is threading.main_thread() else ()
    numbers = [number for number in endings if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def main(arguments: list[str] | None = None) -> int:
    send_log_to(_Stderr())
    if hasattr(sys.stdout, "reconfigure"):  # a file's name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _unwinding_on_signals():
            return int(startracker.main(arguments, "startracker", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except InputError as error:
        click.echo(f"error: {error}", err=True)
        return 2
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        click.echo(f"error: {where}{one_line(error)}", err=True)
        return 2
