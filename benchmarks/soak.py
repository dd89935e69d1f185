"""The node's memory over ten minutes at 10 Hz, with a 1 kHz IMU."""

from __future__ import annotations

from .node import memory_mb
from .pages import publish
from dds import Rig

MINUTES = (1, 2, 4, 6, 8, 10)


def main() -> None:
    rows = []
    with Rig() as rig:
        attitudes = rig.listen("/star_tracker/attitude", "geometry_msgs/QuaternionStamped")
        pid = rig.start("star_tracker", "--log-level", "warn", exposure_time=0.05).pid
        rig.start(
            "star_simulator",
            width=512,
            height=512,
            imu_rate=1000,
            slew=[0.5, 0.3, 0.1],
            vibration_peak=1,
            hot_pixels=100,
        )
        for before, minute in zip((0, *MINUTES), MINUTES, strict=False):
            rig.spin(60 * (minute - before))
            rows.append((minute, f"{memory_mb(pid, 'VmRSS'):.1f}", len(attitudes)))
    minutes, memory, counts = zip(*rows, strict=True)
    publish("soak", ("Minute", *map(str, minutes)), [("Resident MB", *memory), ("Attitudes so far", *counts)])
