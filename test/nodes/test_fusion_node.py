"""Three heads and the fusion as processes, each of which is killed and started again."""

import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra `ros`")

from scipy.spatial.transform import Rotation

from startracker_ros.formats.files.parameters import config_folder
from startracker_ros.formats.messages.read import rotation_matrix, stamp_ns
from startracker_ros.nodes.interfaces import COMPOSE
from startracker_ros.sim.rig import RigSimulator, topic_names
from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.topics import TOPICS
from startracker_ros.stream.rig import wire
from startracker_ros.stream.rig.file import read_rig

from scenes import ARCSEC, DATE_NS

IMU_HZ, STEP_S = 50, 0.1


class Flight:
    """Sensors that run no faster than the wall clock, and slower on a busy machine."""

    def __init__(self, dds):
        self.dds, self.path = dds, config_folder() / "rig.yaml"
        self.rig, self.time_s = read_rig(self.path), 0.0
        small = SimSettings(width=384, height=288, frame_rate=5, imu_rate=IMU_HZ, rig_file=str(self.path))
        self.simulator = RigSimulator(small, DATE_NS)
        for at in range(3):
            for usual, name in topic_names(self.rig, at).items():
                if "truth" not in name and name not in dds.publishers:
                    dds.offer(name, TOPICS[usual])

    def start(self, name):
        if name == "fusion":
            return self.dds.start("star_fusion", rig_file=self.path, imu_reliable=True)
        (head,) = (head for head in self.rig.heads if head.name == name)
        remaps = [word for usual, own in self.rig.inputs(head).items() for word in ("-r", f"{usual}:=/{own}")]
        values = {key: list(value) if isinstance(value, tuple) else value for key, value in head.parameters.items()}
        return self.dds.start("star_tracker", "-r", f"__ns:=/{name}", *remaps, **values)

    def step(self):
        end_s, self.time_s = time.monotonic() + STEP_S, self.time_s + STEP_S
        for head, event in self.simulator.advance(self.time_s):
            for topic, message in self.simulator.messages(COMPOSE, head, event):
                if topic in self.dds.publishers:
                    self.dds.publishers[topic].publish(message)
        self.dds.spin(max(end_s - time.monotonic(), STEP_S / 3))

    def until(self, done):
        return self.dds.until(lambda: self.step() or done(), 120)

    def until_said(self, wanted):
        self.dds.heard["/diagnostics"].clear()
        return self.until(lambda: self.dds.diagnosed(lambda _, values: wanted(values), "/star_fusion"))

    def errors_and_sigmas(self, messages):
        true = self.simulator.motion.camera_to_icrs(np.array([(stamp_ns(one) - DATE_NS) * 1e-9 for one in messages]))
        found = Rotation.from_matrix([rotation_matrix(one.orientation) for one in messages])
        sigmas = np.sqrt([one.orientation_covariance[::4] for one in messages])
        return (true.inv() * found).as_rotvec() / ARCSEC, sigmas / ARCSEC


def test_each_node_may_die_and_the_rest_carry_on(rig):
    flight, names = Flight(rig), ("fore", "port", "top")
    imus, poses = (
        rig.listen("/star_fusion/imu", "sensor_msgs/Imu", 5000),
        rig.listen("/star_fusion/pose", wire.FORECAST_TYPE),
    )
    results = {name: rig.listen(f"/{name}/star_tracker/{wire.RESULT_TOPIC}", wire.RESULT_TYPE) for name in names}
    forecasts = rig.listen(f"/top/star_tracker/{wire.FORECAST_TOPIC}", wire.FORECAST_TYPE)
    rig.listen("/diagnostics", "diagnostic_msgs/DiagnosticArray")
    junk = rig.offer(f"/port/star_tracker/{wire.RESULT_TOPIC}", wire.RESULT_TYPE)
    processes = {name: flight.start(name) for name in (*names, "fusion")}

    def kill(name):
        processes[name].kill()
        processes[name].wait()

    flight.until_said(lambda values: values["heads_fused"] == "3")
    for name in names:
        kill(name)
        if name == "fore":
            junk.publish(COMPOSE.make(wire.RESULT_TYPE))
            said = flight.until_said(lambda values: values["fore/state"] == "silent")
            assert "fore is silent" in said["message"] and (said["filter"], said["malformed"]) == ("running", "1")
        flight.step()
        results[name].clear()
        processes[name] = flight.start(name)
        flight.until(lambda name=name: len(results[name]) > 3)
    said = flight.until_said(lambda values: values["heads_fused"] == "3")
    assert [said[f"{name}/recalibrated"] for name in names] == ["0"] * 3

    kill("fusion")
    results["fore"].clear()
    flight.until(lambda: len(results["fore"]) > 1)  # the heads carry on
    lives, processes["fusion"] = [len(imus)], flight.start("fusion")
    forecasts.clear()
    flight.until_said(lambda values: values["heads_fused"] == "3")
    flight.until(lambda: len(imus) > lives[0] + 2 * IMU_HZ and forecasts)

    for life in imus[: lives[0]], imus[lives[0] :]:
        assert np.diff([stamp_ns(one) for one in life]).max() < 1.5e9 / IMU_HZ  # one for each sample
    errors, sigmas = flight.errors_and_sigmas(imus)
    assert np.abs(errors / sigmas).max() < 5 and 0.4 < np.sqrt(np.mean((errors / sigmas) ** 2)) < 1.6
    assert np.median(sigmas) < 12 and len(poses) > 20
    assert rig.stop(processes["fusion"]) == 0 and "Traceback" not in rig.log(processes["fusion"])


def test_the_fusion_says_what_it_lacks(rig):
    process = rig.start("star_fusion")
    assert process.wait(60) == 2 and "error: rig_file is not set" in rig.log(process)
