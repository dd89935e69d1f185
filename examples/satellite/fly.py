"""Run the closed loop without `ros2 launch`, in a DDS domain of its own, and plot the true pointing error."""

from __future__ import annotations

import argparse
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from matplotlib.figure import Figure
from rclpy.executors import SingleThreadedExecutor
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from stars import direction_icrs

from startracker_ros.nodes.transport import allow_large_images
from startracker_ros.support.errors import InputError
from startracker_ros.support.loopback import enter_own_domain
from startracker_ros.support.threads import use_one_blas_thread

HERE = Path(__file__).parent
ARCSEC_RAD = np.pi / 180 / 3600
HOLD_S = 6.0  # at the end, over which the figures are taken
STALLED_S = 60.0


def record(star: str, seconds: float, speed: float, controller: str) -> tuple[np.ndarray, np.ndarray]:
    """Rows of time and true quaternion, and rows of time and the boresight's stated sigma in radians."""
    enter_own_domain()
    allow_large_images()
    use_one_blas_thread()
    sensors = ["--ros-args", "--log-level", "error", "--params-file", str(HERE / "satellite.yaml")]
    commands = [
        ["-m", "startracker_ros.nodes.star_simulator", *sensors],
        ["-m", "startracker_ros.nodes.star_tracker", *sensors],
        [str(HERE / "physics.py"), "--ros-args", "-p", f"real_time_factor:={float(speed)}"],
        [controller, "--ros-args", "-p", f"star:='{star}'"],
    ]
    poses, sigmas = [], []

    def on_pose(message: PoseStamped) -> None:
        turn = message.pose.orientation
        poses.append([time_s(message), turn.x, turn.y, turn.z, turn.w])

    def on_imu(message: Imu) -> None:  # about the body's y and z
        sigmas.append([time_s(message), np.sqrt(message.orientation_covariance[[4, 8]].sum())])

    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    node, executor = rclpy.create_node("recorder"), SingleThreadedExecutor()
    node.create_subscription(PoseStamped, "pose", on_pose, 1000)
    node.create_subscription(Imu, "star_tracker/imu", on_imu, 1000)
    executor.add_node(node)
    processes, heard = [subprocess.Popen([sys.executable, *command]) for command in commands], (0, time.monotonic())
    try:
        while not poses or poses[-1][0] < seconds:
            executor.spin_once(timeout_sec=0.2)
            heard = heard if len(poses) == heard[0] else (len(poses), time.monotonic())
            if time.monotonic() - heard[1] > STALLED_S or any(process.poll() is not None for process in processes):
                raise InputError("a node has stopped or stalled; see its messages above")
    finally:
        for process in processes:
            process.send_signal(signal.SIGINT)
        for process in processes:
            process.wait()
        executor.shutdown()
        node.destroy_node()
        rclpy.try_shutdown()
    return np.array(poses), np.array(sigmas).reshape(-1, 2)


def time_s(message: Imu | PoseStamped) -> float:
    return message.header.stamp.sec + message.header.stamp.nanosec * 1e-9


def plot(path: str, star: str, times_s: np.ndarray, errors: np.ndarray, rates: np.ndarray, sigmas: np.ndarray) -> None:
    figure = Figure(figsize=(8, 5), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    above.semilogy(times_s, errors / ARCSEC_RAD, label=f"true angle from {star}")
    above.semilogy(sigmas[:, 0], sigmas[:, 1] / ARCSEC_RAD, linewidth=0.7, label="the tracker's stated sigma")
    above.set_ylabel("arcsec"), above.legend(), above.grid(alpha=0.3)
    below.plot(times_s[1:], np.degrees(rates))
    below.set_ylabel("true rate (deg/s)"), below.set_xlabel("seconds"), below.grid(alpha=0.3)
    figure.savefig(path, dpi=100, metadata={"Software": None} if path.endswith(".png") else None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--star", default="Vega", help="a name, or such as 'HIP 91262'")
    parser.add_argument("--seconds", type=float, default=24.0, help="of simulated time")
    parser.add_argument("--speed", type=float, default=10.0, help="the most simulated seconds in a real one")
    parser.add_argument("--controller", default=str(HERE / "controller.py"), help="your own script")
    parser.add_argument("--plot", default="pointing.png", help="the picture to write")
    options = parser.parse_args()
    if not (1 <= options.seconds <= 86_400 and options.speed > 0):
        parser.error("give --seconds from 1 to 86400, and a positive --speed")
    target = direction_icrs(options.star)
    poses, sigmas = record(options.star, options.seconds, options.speed, options.controller)
    times_s, body = poses[:, 0], Rotation.from_quat(poses[:, 1:])
    boresights = body.apply([1, 0, 0])
    errors = np.arctan2(np.linalg.norm(np.cross(boresights, target), axis=1), boresights @ target)
    rates = (body[:-1].inv() * body[1:]).magnitude() / np.diff(times_s)
    plot(options.plot, options.star, times_s, errors, rates, sigmas)
    held, stated = errors[times_s > times_s[-1] - HOLD_S], sigmas[sigmas[:, 0] > times_s[-1] - HOLD_S, 1]
    if not stated.size:
        raise InputError(f"the tracker had no attitude at the end; see {options.plot}")
    error, sigma = (np.sqrt(np.mean(values**2)) / ARCSEC_RAD for values in (held, stated))
    print(f"start: {np.degrees(errors[0]):.1f} deg from {options.star}, tumbling at {np.degrees(rates[0]):.1f} deg/s")
    print(f"last {HOLD_S:g} s: true error {error:.2f} arcsec RMS, stated sigma {sigma:.2f} arcsec; see {options.plot}")


if __name__ == "__main__":
    try:
        main()
    except (InputError, OSError) as fault:
        sys.exit(f"error: {fault}")
    except KeyboardInterrupt:
        sys.exit(130)
