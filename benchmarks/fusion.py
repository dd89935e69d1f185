"""A rig of 1 to 8 heads across a bad network: 10 s steady, a partition, and then each node killed and started again."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from rclpy.serialization import deserialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu

from startracker_ros.formats.messages.read import rotation_matrix, stamp_ns
from startracker_ros.sim.rig import RigSimulator
from startracker_ros.sim.settings import SimSettings
from startracker_ros.solution import ARCSEC_RAD
from startracker_ros.stream.rig.file import read_rig

from .network import Network
from .node import cpu_s
from .pages import publish

HEADS, DELAY_S, LOSS = (1, 2, 4, 8), 0.02, 0.05
STEADY_S, PARTITION_S, KILL_EVERY_S, PATIENCE_S = 10, 3, 2, 120
EXPOSURE_S = 0.05
SENSORS = {
    "width": 384, "height": 288, "bits": 8, "black_level": 10.0, "electrons_per_count": 10.0, "star_electrons": 8e6,
    "frame_rate": 5.0, "imu_rate": 100.0, "exposure_time": EXPOSURE_S, "rocking": [2.0, 2.0, 2.0],
}  # fmt: skip
AXES_DEG = [(0, 0, 0), (0, 90, 0), (90, 0, 0), (0, -90, 0), (-90, 0, 0), (0, 180, 0), (40, 40, 0), (-40, -40, 0)]


def write_rig(path: Path, count: int) -> None:
    """Its drawings are 0.3 degrees off about each axis."""
    true = Rotation.from_rotvec(AXES_DEG, degrees=True)
    drawn = true * Rotation.from_rotvec(np.random.default_rng(1).normal(0, 0.3, (8, 3)), degrees=True)
    heads = [{"name": "head0"}] + [
        {"name": f"head{at}", "mount": drawn[at].as_quat().tolist(), "true_mount": true[at].as_quat().tolist()}
        for at in range(1, count)
    ]
    shared = {"imu_to_rig": [0, 0, 0, 1], "parameters": {"exposure_time": EXPOSURE_S}, "simulator": SENSORS}
    path.write_text(yaml.safe_dump({"rig_version": 1, **shared, "heads": heads}))


def commands(path: Path) -> list[list[str]]:
    """Each head's, and last the fusion's."""
    rig, found = read_rig(path), []
    for head in rig.heads:
        values = {name: list(value) if isinstance(value, tuple) else value for name, value in head.parameters.items()}
        words = [word for usual, own in rig.inputs(head).items() for word in ("-r", f"{usual}:=/{own}")]
        words += [word for name, value in values.items() for word in ("-p", f"{name}:={value}")]
        found.append(("star_tracker", "-r", f"__ns:=/{head.name}", *words))
    found.append(("star_fusion", "-p", f"rig_file:={path}", "-r", "/diagnostics:=/fusion_diagnostics"))
    quiet = ("--ros-args", "--log-level", "error")
    return [[sys.executable, "-m", f"startracker_ros.nodes.{name}", *quiet, *words] for name, *words in found]


def recorded(record: Path, kind: str) -> list[tuple[int, str]]:
    lines = (line.split() for line in record.read_text().split("\n")[:-1])
    return [(int(at_ns), text) for name, at_ns, text in lines if name == kind]


def wait_for_all(record: Path, count: int) -> None:
    since_ns = time.time_ns() + 10**9
    while not any(at_ns > since_ns and int(fused) == count for at_ns, fused in recorded(record, "fused")):
        if time.time_ns() > since_ns + PATIENCE_S * 1e9:
            sys.exit(f"not all of {count} heads were fused in {PATIENCE_S} s; is the machine busy?")
        time.sleep(1)


def measure(count: int, folder: Path) -> tuple[object, ...]:
    path, record, start_ns = folder / "rig.yaml", folder / "record", time.time_ns()
    write_rig(path, count)
    record.write_text("")
    nodes, sensor = commands(path), [sys.executable, "-m", "benchmarks.fusion_host", str(path), str(start_ns)]
    with Network(count + 1, DELAY_S, LOSS) as network:
        for host, part in enumerate([*range(count), record]):
            network.start(host, [*sensor, str(part)])
        processes = [network.start(host, command) for host, command in enumerate(nodes)]
        wait_for_all(record, count)
        time.sleep(5)  # for discovery's traffic to end
        before = time.time_ns(), network.sent_bytes, cpu_s(processes[-1].pid)
        time.sleep(STEADY_S)
        after = time.time_ns(), network.sent_bytes, cpu_s(processes[-1].pid)
        network.cut = set(range((count + 1) // 2))
        time.sleep(PARTITION_S)
        network.cut = set()
        wait_for_all(record, count)
        for host, command in enumerate(nodes):
            if host == count:
                wait_for_all(record, count)
            processes[host].kill()
            processes[host].wait()
            killed_ns, processes[host] = time.time_ns(), network.start(host, command)
            time.sleep(KILL_EVERY_S)
        wait_for_all(record, count)
        time.sleep(2)
    return figures(count, RigSimulator(SimSettings(rig_file=str(path)), start_ns), record, before, after, killed_ns)


def figures(count: int, rig: RigSimulator, record: Path, before: tuple, after: tuple, killed_ns: int) -> tuple:
    imus = [(at_ns, deserialize_message(bytes.fromhex(text), Imu)) for at_ns, text in recorded(record, "imu")]
    heard_ns, stamps_ns = np.array([(at_ns, stamp_ns(one)) for at_ns, one in imus]).T
    found = Rotation.from_matrix([rotation_matrix(one.orientation) for _, one in imus])
    errors = (rig.motion.camera_to_icrs((stamps_ns - rig.start_ns) * 1e-9).inv() * found).as_rotvec()
    ratios = errors / np.sqrt([one.orientation_covariance[::4] for _, one in imus])
    steady, seconds = (before[0] < stamps_ns) & (stamps_ns < after[0]), (after[0] - before[0]) * 1e-9
    gaps_ns = np.diff(stamps_ns)[(stamps_ns[:-1] > killed_ns) | (stamps_ns[1:] < killed_ns)]
    poses_ms = [
        (at - int(of)) * 1e-6 - EXPOSURE_S * 500 for at, of in recorded(record, "pose") if before[0] < at < after[0]
    ]
    return (
        count,
        f'{np.sqrt(np.square(errors[steady]).sum(axis=1).mean()) / ARCSEC_RAD:.1f}"',
        f"{np.sqrt(np.mean(ratios**2)):.2f}, {np.abs(ratios).max():.1f}",
        f"{gaps_ns.max() * 1e-6:.0f} ms",
        f"{np.median((heard_ns - stamps_ns)[steady]) * 1e-6:.0f} ms",
        f"{np.median(poses_ms):.0f} ms",
        f"{(after[1] - before[1]) / seconds / 1e3:.0f} kB/s",
        f"{(after[2] - before[2]) / seconds:.1%}",
    )


def main() -> None:
    if os.geteuid() or not shutil.which("ip"):
        sys.exit("this benchmark makes network namespaces; run it as root, with iproute2 installed")
    rows = []
    for count in HEADS:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(measure(count, Path(folder)))
        print(*rows[-1], sep=" | ", flush=True)
    headings = ("Heads", "Error", "Error/sigma: RMS, worst", "Longest step of `~/imu`", "Latency of `~/imu`")
    publish("fusion", (*headings, "Of `~/pose`", "Network", "Fusion's share of a core"), rows)
