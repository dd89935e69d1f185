"""PX4's binary log, through pyulog, with the columns of a table."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Generator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...support.clock import YEAR_2000_NS
from ...support.errors import InputError, log
from ..files.access import one_line
from .headings import RATES, chosen_roles, find_roles
from .log_table import BLOCK_ROWS, Block

ULOG_START = b"ULog\x01\x12\x35"
_GYROS = ("sensor_combined", "vehicle_angular_velocity", "sensor_gyro")  # as a rule, the first is logged fastest
_RECEIVERS = ("vehicle_gps_position", "sensor_gps")


class UlogTable:
    """The gyro's topic is held in memory, as pyulog reads it."""

    dated, assumed = False, ""

    def __init__(self, path: Path, chosen: Sequence[str] = ()) -> None:
        topics = _read_topics(path)
        for topic in (name for name in _GYROS if name in topics):
            fields = list(topics[topic])
            roles = chosen_roles(fields, chosen) if chosen else find_roles(fields)
            if roles and {"t", *RATES} <= roles.keys():
                break
        else:
            wanted = f"the fields {', '.join(chosen)}" if chosen else "rates"
            raise InputError(f"{path}: has none of {', '.join(_GYROS)} with {wanted}; log one of those topics")
        self.roles, self._columns = list(roles), [topics[topic][fields[at]] for at in roles.values()]
        self.labels = {role: f"{topic}.{fields[at]}" for role, at in roles.items()}
        self.headings = {"t": "us"} | dict.fromkeys(RATES, "rad/s")
        self.notes: dict[str, str] = {}
        self.date_ns: int | None = None  # of the first row
        for fixes in (topics[name] for name in _RECEIVERS if "time_utc_usec" in topics.get(name, ())):
            if (known := fixes["time_utc_usec"] > YEAR_2000_NS // 1000).any():
                boot_us = np.median(fixes["time_utc_usec"][known] - fixes["timestamp"][known])
                self.date_ns = (int(boot_us) + int(self._columns[0][0])) * 1000

    def blocks(self) -> Generator[Block, None, None]:
        for at in range(0, len(self._columns[0]), BLOCK_ROWS):
            values = np.column_stack([column[at : at + BLOCK_ROWS].astype(float) for column in self._columns])
            yield Block(list(range(at + 1, at + 1 + len(values))), values, [])


def _read_topics(path: Path) -> dict[str, dict[str, Any]]:
    """The fields of each topic's first instance."""
    try:
        pyulog = import_module("pyulog")
    except ImportError:
        raise InputError(f"{path}: PX4's logs need the extra `px4`; run: pip install pyulog") from None
    try:
        with path.open("rb") as file, contextlib.redirect_stdout(io.StringIO()):  # it prints its complaints
            content = pyulog.ULog(file, [*_GYROS, *_RECEIVERS])
    except Exception as error:  # it has no common exception
        raise InputError(f"{path}: is no readable ULog ({one_line(error)}); copy it again") from None
    if content.file_corruption:
        log.warning("%s is damaged; the samples that can be read are used", path)
    return {one.name: one.data for one in sorted(content.data_list, key=lambda one: -one.multi_id)}
