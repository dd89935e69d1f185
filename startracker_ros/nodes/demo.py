"""`make demo`: run the simulator and the tracker as two processes, and compare what they publish."""

from __future__ import annotations

import math
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import rclpy
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..formats.files.parameters import config_folder
from ..formats.messages.read import rotation_matrix, stamp_ns
from ..formats.pictures.annotate import write_picture
from ..kernels.geometry import rotvec_of_matrix
from ..solution import ARCSEC_RAD, ra_dec_roll_deg
from ..support.arrays import Floats
from ..support.loopback import enter_own_domain
from .client import call
from .interfaces import message_class

_SECONDS_EACH, _SECONDS_TO_SETTLE = 3, 6
_PICTURE = "demo.png"


class Watcher(Node):
    def __init__(self) -> None:
        super().__init__("demo")
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)
        self.truths: dict[int, Floats] = {}
        self.attitudes: dict[int, Floats] = {}
        self.pictures: list[Any] = []
        self.diagnosed: dict[str, str] = {}
        self.create_subscription(message_class("diagnostic_msgs/DiagnosticArray"), "/diagnostics", self._on_status, 10)
        for topic, kept in (("/star_simulator/truth", self.truths), ("/star_tracker/attitude", self.attitudes)):
            self.create_subscription(message_class("geometry_msgs/QuaternionStamped"), topic, partial(_keep, kept), 50)

    def _on_status(self, array: Any) -> None:
        self.diagnosed |= {pair.key: pair.value for entry in array.status for pair in entry.values}

    def spin_until(self, done: Callable[[], object], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not done() and time.monotonic() < deadline:
            self._spinner.spin_once(timeout_sec=0.05)
        return bool(done())

    def wait_for_attitudes(self) -> bool:
        for kept in (self.truths, self.attitudes, self.diagnosed):
            kept.clear()
        if not (heard := self.spin_until(lambda: self.attitudes.keys() & self.truths.keys(), 60)):
            print("error: no attitude arrived; see the nodes' messages above", file=sys.stderr)
        return heard

    def next_second(self) -> list[float]:
        """Each frame's boresight error in arcseconds."""
        self.attitudes.clear()
        self.spin_until(lambda: False, 1)
        pairs = [(self.truths[stamp], matrix) for stamp, matrix in self.attitudes.items() if stamp in self.truths]
        return [math.hypot(*rotvec_of_matrix(truth.T @ matrix)[:2]) / ARCSEC_RAD for truth, matrix in pairs]

    def watch(self, label: str) -> float:
        """Print a line a second. Returns the RMS boresight error in arcseconds."""
        errors: list[float] = []
        for _ in range(_SECONDS_EACH):
            if latest := self.next_second():
                errors += latest
                pointing = "{:9.4f} {:+9.4f} {:9.3f}".format(*ra_dec_roll_deg(self.attitudes[max(self.attitudes)]))
                print(f'{label:<12}{pointing}{len(latest):8}{_rms(latest):10.2f}"', flush=True)
        return _rms(errors)

    def save_picture(self) -> bool:
        subscription = self.create_subscription(
            message_class("sensor_msgs/Image"), "/star_tracker/image_annotated", self.pictures.append, 1
        )
        if self.spin_until(lambda: self.pictures, 10):
            image = self.pictures[0]
            write_picture(_PICTURE, np.frombuffer(image.data, np.uint8).reshape(image.height, image.width, 3))
        self.destroy_subscription(subscription)
        return bool(self.pictures)

    def switch_gyro_off(self) -> bool:
        client = self.create_client(SetParameters, "/star_tracker/set_parameters")
        request = SetParameters.Request(parameters=[Parameter("use_gyro", value=False).to_parameter_msg()])
        reply = call(self._spinner, client, request, 20)
        return reply is not None and bool(reply.results[0].successful)


def _keep(by_stamp: dict[int, Floats], message: Any) -> None:
    by_stamp[stamp_ns(message)] = rotation_matrix(message.quaternion)


def _rms(values: list[float]) -> float:
    return math.sqrt(np.mean(np.square(values))) if values else math.nan


def _compare(watcher: Watcher) -> bool:
    print("An 8 degree camera shakes at up to 3 deg/s. Waiting for the nodes...", flush=True)
    if not watcher.wait_for_attitudes():
        return False
    print(f"{'centroids':<12}{'RA':>9} {'Dec':>9} {'roll':>9}{'frames':>8}{'error':>11}")
    watcher.spin_until(lambda: len(watcher.attitudes) > 3, 5)
    aided = watcher.watch("gyro-aided")
    worked = watcher.save_picture() and watcher.switch_gyro_off()
    plain = watcher.watch("plain")
    print(f'RMS error against truth: {aided:.2f}" with the gyro, {plain:.2f}" without.')
    print(f"An annotated frame is in {_PICTURE}.")
    return worked and math.isfinite(aided + plain)


def _settle(watcher: Watcher) -> bool:
    print("\nNow a rolling shutter, automatic exposure, and an IMU that is mounted anyhow and has its own clock.")
    print("The tracker is told nothing. Waiting for the nodes...", flush=True)
    if not watcher.wait_for_attitudes():
        return False
    columns = {"exposure_s": 22, "readout_s": 24, "imu_rotation_deg": 36}
    print(f"{'second':<6}{'error':>9}" + "".join(f"{name:>{width}}" for name, width in columns.items()))
    watcher.attitudes.clear()
    watcher.spin_until(lambda: watcher.attitudes, 20)  # the first frame finds the lens, whose index is then built
    for second in range(1, _SECONDS_TO_SETTLE + 1):
        error = _rms(watcher.next_second())
        learned = "".join(f"{watcher.diagnosed.get(f'model/{name}', ''):>{width}}" for name, width in columns.items())
        print(f'{second:<6}{error:8.1f}"{learned}', flush=True)
    return math.isfinite(error)


@contextmanager
def _nodes(preset: str, statuses: list[int]) -> Iterator[None]:
    arguments = ["--ros-args", "--params-file", str(config_folder() / f"{preset}.yaml"), "--log-level", "error"]
    nodes = [
        subprocess.Popen([sys.executable, "-m", f"{__package__}.{name}", *arguments])
        for name in ("star_simulator", "star_tracker")
    ]
    try:
        yield
    finally:
        for node in nodes:
            node.send_signal(signal.SIGINT)
        statuses += [node.wait(20) for node in nodes]


def main() -> int:
    enter_own_domain()
    statuses: list[int] = []
    try:
        rclpy.init()
        watcher = Watcher()
        for preset, show in (("paper", _compare), ("untold", _settle)):
            with _nodes(preset, statuses):
                if not show(watcher):
                    return 1
            watcher.spin_until(lambda: False, 0.2)  # their last messages are not the next pair's
    except KeyboardInterrupt:
        return 130
    finally:
        rclpy.try_shutdown()
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main())
