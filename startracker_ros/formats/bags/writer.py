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
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        if not (
            target.is_dir()
            and all(file.name == "metadata.yaml" or file.suffix in (".mcap", ".db3") for file in target.iterdir())
        ):
            raise InputError(f"{path}: exists and holds more than a bag; choose another name")
        if not overwrite:
            raise InputError(f"{path}: a bag is already there; choose another name, or pass --overwrite")
    links: dict[str, Any] = {}
    with (
        replacing(path, folder=True) as draft,
        rosbag2.Writer(draft, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer,
    ):

        def write(topic: str, message: Any, arrival_ns: int) -> None:
            if not 0 <= arrival_ns < LATEST_STAMP_NS:
                raise InputError(
                    f"{path}: a bag holds stamps from 1970 to January 2038 only; check the date, or write a CSV instead"
                )
            if topic not in links:
                name = "/" + topic.replace("~", node).lstrip("/")
                links[topic] = writer.add_connection(name, message.__msgtype__, typestore=typestore())
            writer.write(links[topic], arrival_ns, typestore().serialize_cdr(message, message.__msgtype__))

        yield write
