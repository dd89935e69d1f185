"""The node at 1024x1024, 20 Hz and a 200 Hz IMU, beside a node that only subscribes."""

from __future__ import annotations

import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.serialization import serialize_message

from startracker_ros.formats.files.parameters import config_folder
from startracker_ros.nodes.interfaces import COMPOSE, message_class
from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import Simulator
from startracker_ros.sim.topics import messages

from .faint import DIM
from .pages import publish
from dds import Rig

SECONDS, WARM_UP_S = 17, 2
SHAKEN = {"frame_rate": 20, "exposure_time": 0.025, "star_electrons": 8e6, "vibration_peak": 3, "slew": (0.5, 0, 0)}
SMALL = {"width": 640, "height": 512}
OTHER_CAMERAS = {
    "faint stars at 640x512 and 30 Hz": DIM | SMALL | {"rocking": (4, 4, 4), "vibration_peak": 1},
    "640x512 at 100 Hz, 1 kHz IMU": SHAKEN
    | SMALL
    | {"frame_rate": 100, "exposure_time": 0.008, "imu_rate": 1000, "magnitude_limit": 7},
    "a 4 kHz IMU": SHAKEN | {"imu_rate": 4000},
}


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid: int, kind: str = "VmHWM") -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{kind}:")[1].split()[0]) / 1024


def recording(settings: dict[str, Any]) -> list[tuple[float, str, bytes]]:
    simulator = Simulator(SimSettings(**settings))
    return [
        (event.ready_ns * 1e-9, topic, serialize_message(message))
        for event in simulator.advance(SECONDS)
        for topic, message in messages(COMPOSE, simulator, event)
        if topic != "~/truth"
    ]


def record(rig: Rig, topic: str, kind: str) -> Callable[[], list[tuple[bytes, dict[str, int]]]]:
    """The middleware keeps one of the tracker's topics until asked, so that this process leaves it both cores."""
    held = rig.node.create_subscription(message_class(kind), f"/star_tracker/{topic}", len, 40_000, raw=True)
    return lambda: list(iter(partial(held.handle.take_message, held.msg_type, True), None))


def load(rig: Rig, pid: int, played: list[tuple[float, str, bytes]], sent: Callable[[float], object] = float) -> float:
    """Play in real time, and tell `sent` of each message. Returns the share of a core that the process used."""
    rig.offer_sensors()
    rig.spin(4)  # for discovery
    start_s, warm = time.monotonic(), None
    for at_s, topic, data in played:
        time.sleep(max(start_s + at_s - time.monotonic(), 0))
        rig.publishers[topic].publish(data)
        sent(at_s)
        if warm is None and at_s >= WARM_UP_S:
            warm = cpu_s(pid)
    return (cpu_s(pid) - warm) / (SECONDS - WARM_UP_S)


def tracked(played: list[tuple[float, str, bytes]], exposure_s: float, idle: float = 0) -> tuple[str, ...]:
    frames = sum(topic == "camera/image_raw" for _, topic, _ in played)
    with Rig() as rig:
        attitudes = record(rig, "attitude", "geometry_msgs/QuaternionStamped")
        record(rig, "imu", "sensor_msgs/Imu")
        pid = rig.start("star_tracker", "--log-level", "warn", exposure_time=exposure_s).pid
        used = load(rig, pid, played)
        time.sleep(0.7)
        count = len(attitudes())
        told = rig.diagnosis(lambda _, values: "latency_p95_ms" in values)
        counts = f"{count} ({told['aided']}) of {frames}"
        cpu = f"{used:.1%}" + (f" = {used / idle:.2f}x" if idle else "")
        thinned = int(told["imu_thinned"]) / sum(topic == "imu/data" for _, topic, _ in played)
        return counts, f"{thinned:.0%}", cpu, f"{memory_mb(pid):.0f} MB", f"{told['latency_p95_ms']} ms"


def measure(transport: str) -> list[tuple[str, ...]]:
    if transport != "default":
        os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(config_folder() / "fastdds_large_images.xml")
    played = recording(SHAKEN)
    with Rig() as rig:
        idle = load(rig, rig.run([sys.executable, str(Path(__file__).with_name("idle_node.py"))]).pid, played)
    rows = [(transport, "only subscribes", "", "", f"{idle:.1%}", "", "")]
    rows.append((transport, "tracker", *tracked(played, SHAKEN["exposure_time"], idle)))
    for label, camera in OTHER_CAMERAS.items() if transport != "default" else ():
        rows.append((transport, label, *tracked(recording(camera), camera["exposure_time"])))
    return rows


def main() -> None:
    rows = []
    for transport in ("large segment", "default"):  # Fast DDS reads its profile once in a process
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows += pool.submit(measure, transport).result()
    heads = ("Fast DDS", "Node", "Attitudes (aided)", "`~/imu` thinned", "One core", "Peak memory", "Latency")
    publish("node", heads, rows)
