"""Make a SQLite bag file fit for `rosbags`, which reads its name as a URI and ignores its write-ahead log."""

from __future__ import annotations

import contextlib
import shutil
import sqlite3
from pathlib import Path

from ...support.errors import InputError, log
from ..files.access import one_line

_LOGS = ("-wal", "-journal")
_WAL_MARK_AT, _WAL_MARK = 18, b"\2\2"  # the header's write and read versions


def stage(file: Path, target: Path) -> None:
    """Put the file at `target`, with what a recorder that died had left in its log. The bag itself is not touched."""
    source = file.resolve()
    logs = {end: path for end in _LOGS if (path := Path(f"{source}{end}")).is_file() and path.stat().st_size}
    if not logs:
        target.symlink_to(source)
        if _had_log(source) and not (source.parent / "metadata.yaml").exists() and not Path(f"{source}-wal").exists():
            log.warning(
                "%s: if its recorder died, its last messages are in %s-wal; put that beside it", file, file.name
            )
        return
    try:
        for end, path in {"": source, **logs}.items():
            shutil.copyfile(path, f"{target}{end}")
    except OSError as error:
        raise InputError(
            f"{file}: cannot be copied to recover its last messages ({one_line(error)}); set TMPDIR to a larger disk"
        ) from None
    # Damage is met again, and reported, when the messages are read.
    with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(target)) as database:
        database.execute("PRAGMA journal_mode=DELETE")
    log.warning("%s was not closed by its recorder; all that it had committed is read, from its log too", file.name)


def _had_log(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(_WAL_MARK_AT + 2)[_WAL_MARK_AT:] == _WAL_MARK
