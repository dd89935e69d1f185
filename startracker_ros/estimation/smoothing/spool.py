"""What a long recording leaves to be read again is kept on disk, so that memory does not grow with its length."""

from __future__ import annotations

import os
import pickle
import tempfile
from contextlib import suppress
from typing import Any

from ...support.errors import InputError


class Spool:
    """A scratch file with no name, so that it goes with the process however that ends."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._size = 0

    def close(self) -> None:
        self._file.close()

    def put(self, value: object) -> int:
        """Returns what `get` finds it by."""
        data, at = pickle.dumps(value, pickle.HIGHEST_PROTOCOL), self._size
        record = len(data).to_bytes(4, "little") + data
        with suppress(OSError):
            self._size += os.pwrite(self._file.fileno(), record, at)
        if self._size - at < len(record):
            raise InputError(f"{tempfile.gettempdir()} has no room for the smoother's scratch files; set TMPDIR")
        return at

    def get(self, at: int) -> Any:
        size = int.from_bytes(os.pread(self._file.fileno(), 4, at), "little")
        return pickle.loads(os.pread(self._file.fileno(), size, at + 4))
