"""Opening and replacing files, with errors that a user can act on."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...support.errors import InputError

FilePath = str | os.PathLike[str]
FITS_STARTS = (b"SIMPLE  =", b"\x1f\x8b")  # plain, or gzipped


def read_start(path: FilePath, size: int) -> bytes:
    """The first bytes of a file that exists, can be read and is not empty."""
    try:
        with open(path, "rb") as file:
            start = file.read(size)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder; name a file in it") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({one_line(error)}); check its permissions") from None
    if not start:
        raise InputError(f"{path}: the file is empty; save or copy it again")
    return start


def read_whole(path: FilePath, most_megabytes: int) -> bytes:
    limit_bytes = most_megabytes * 10**6
    # A pipe has no size until it has been read.
    if not (os.path.isfile(path) and os.path.getsize(path) > limit_bytes):
        data = read_start(path, limit_bytes + 1)
        if len(data) <= limit_bytes:
            return data
    raise InputError(f"{path}: is over the limit of {most_megabytes} MB for this kind of file; cut it down")


def one_line(error: BaseException) -> str:
    return " ".join(str(getattr(error, "strerror", None) or error).split())[:200] or type(error).__name__


@contextmanager
def replacing(path: FilePath, *, folder: bool = False) -> Iterator[Path]:
    """A draft of the same name to write, which replaces `path` only if the block completes."""
    if _is_stream(path):
        yield Path(path)
        return
    target, scratch = Path(path).resolve(), _scratch_folder(path, folder)
    try:
        yield scratch / target.name
        if target.is_dir():
            target.rename(scratch / f"{target.name}.old")
        (scratch / target.name).replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def check_outputs(
    outputs: Sequence[FilePath | None], inputs: Sequence[FilePath | None], *, folder: FilePath | None = None
) -> None:
    """Before any work, refuse an output that cannot be written, or that would replace an input or another output.

    `folder` is the one among them that is no file.
    """
    taken = {Path(path).resolve() for path in inputs if path}
    taken |= {above for parent in {path.parent for path in taken} for above in (parent, *parent.parents)}
    for output in filter(None, outputs):
        if (target := Path(output).resolve()) in taken and (output == folder or not target.is_dir()):
            raise InputError(f"{output}: would overwrite an input or another output; choose another name")
        if not _is_stream(output):
            _scratch_folder(output, output == folder).rmdir()
            taken |= {target, *target.parents}


def _is_stream(path: FilePath) -> bool:
    """Whether it is a device or a pipe, such as /dev/stdout, which cannot be replaced."""
    return Path(path).is_char_device() or Path(path).is_fifo()


def _scratch_folder(path: FilePath, folder: bool) -> Path:
    try:
        if (target := Path(path).resolve()).is_dir() and not folder:
            raise InputError(f"{path}: is a folder; name a file to write")
        return Path(tempfile.mkdtemp(prefix=".draft-", dir=target.parent))
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({one_line(error)}); choose an existing, writable folder"
        ) from None
