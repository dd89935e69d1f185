"""Collect frames, and smooth them along the gyro's samples."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np

from ...support.arrays import Floats
from ..noise import Noise
from ..settings import RigSettings
from .backward import smoothed_nodes
from .forward import ForwardSweep, Observation
from .gyro_log import GyroLog
from .history import History
from .spool import Spool

_UNKNOWN_NS = np.iinfo(np.int64).min


class Smoother:
    """Of a stretch in which the IMU's clock does not go back. Each head's frames come in their own order."""

    def __init__(self, gyro: GyroLog, heads: int, spool: Spool) -> None:
        self._gyro, self._spool = gyro, spool
        self._frames = [array("q") for _ in range(heads)]  # for each: its place in the spool, its time, if it is sure

    def add(self, one: Observation, place: int) -> None:
        """`place` is where the spool holds it."""
        result = one.result
        if result.matrix_camera_to_icrs is not None or one.rejects_gyro:
            imu_ns = result.stamp_ns + result.late_ns + result.clock.offset_ns
            self._frames[one.head].extend((place, imu_ns, result.gyro_fits))

    def history(
        self,
        settings: RigSettings,
        most_rad2: float,
        stated: Sequence[Floats | None],
        earlier: History | None,
        noise: Noise | None,
        count_frame: Callable[[], None],
    ) -> History:
        """`stated` are the mounts as drawn. An `earlier` history of the same frames knows them better."""
        self._gyro.finish()
        if not self._gyro:
            return History((), self._gyro, self._spool, most_rad2)
        with closing(Spool()) as steps:
            sweep = ForwardSweep(settings, len(stated), self._gyro, steps, noise)
            for head, (mount, _) in earlier.first_mounts.items() if earlier and 0 in earlier.first_mounts else ():
                sweep.know_mount(head, mount)
            for place, imu_ns in self._in_order():
                sweep.observe(imu_ns, self._spool.get(place), stated)
                count_frame()
            sweep.finish()
            nodes = smoothed_nodes(sweep.chains, steps, self._gyro, settings, len(stated))
            return History(nodes, self._gyro, self._spool, most_rad2)

    def _in_order(self) -> list[list[int]]:
        """A head that does not believe the gyro may have the wrong time, so such frames only keep their turn."""
        frames = []
        for own in self._frames:
            places, times_ns, sure = np.array(own, np.int64).reshape(-1, 3).T
            least_ns = np.maximum.accumulate(np.where(sure, times_ns, _UNKNOWN_NS))
            most_ns = np.minimum.accumulate(np.where(sure, times_ns, ~_UNKNOWN_NS)[::-1])[::-1]
            frames.append(np.column_stack([places, np.maximum(np.minimum(times_ns, most_ns), least_ns)]))
        merged = np.vstack(frames)
        return merged[np.argsort(merged[:, 1], kind="stable")].tolist()  # type: ignore[no-any-return]
