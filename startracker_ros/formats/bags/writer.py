"""Write a rosbag2 folder, as MCAP."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...support.clock import LATEST_STAMP_NS
from ...support.errors import InputError
from ..files.access import FilePath, replacing
from ..messages.compose import Composer
from .reader import rosbag2, typestore

COMPOSE = Composer(lambda kind, **fields: typestore().types[kind.replace("/", "/msg/")](**fields))


@contextmanager
def writing_bag(path: FilePath, node: str, *, overwrite: bool) -> Iterator[Callable[[str, Any, int], None]]:
    """Yields `write(topic, message, arrival_ns)`. Topics resolve as they would for a node of this name."""
    target = Path(path)
    files = list(target.iterdir()) if target.is_dir() else []
    other_files = [file for file in files if file.name != "metadata.yaml" and file.suffix not in (".mcap", ".db3")]
    if other_files or (target.exists() and not target.is_dir()):
        raise InputError(f"{path}: exists and holds more than a bag; choose another name")
    if files and not overwrite:
        raise InputError(f"{path}: a bag is already there; choose another name, or pass --overwrite")
    connections: dict[str, Any] = {}
    with (
        replacing(path, folder=True) as draft,
        rosbag2.Writer(draft, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer,
    ):

        def write(topic: str, message: Any, arrival_ns: int) -> None:
            if not 0 <= arrival_ns < LATEST_STAMP_NS:
                raise InputError(
                    f"{path}: a bag holds stamps from 1970 to January 2038 only; check the date, or write a CSV instead"
                )
            if topic not in connections:
                name = "/" + topic.replace("~", node).lstrip("/")
                connections[topic] = writer.add_connection(name, message.__msgtype__, typestore=typestore())
            writer.write(connections[topic], arrival_ns, typestore().serialize_cdr(message, message.__msgtype__))

        yield write
