"""How bad input is reported: by one exception if it is unusable, and otherwise by a warning in one log."""

import difflib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger("startracker_ros")


class InputError(ValueError):
    """A file, message, argument or setting is unusable. The text is one line: the cause, then the fix."""


@contextmanager
def errors_in(source: object) -> Iterator[None]:
    """Put the name of a file, or of a place in it, before the text of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Suggest the known name that is most like this one. The text is empty if none is close."""
    close = difflib.get_close_matches(name, list(known), 1)
    return f"did you mean {close[0]}?" if close else ""


def send_log_to(handler: logging.Handler) -> None:
    log.handlers, log.level = [handler], logging.INFO
