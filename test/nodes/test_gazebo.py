"""The simulator riding a body, with this process publishing what Gazebo's bridge would."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from startracker_ros.formats.messages.read import rotation_matrix, stamp_ns

from scenes import error_arcsec

ROOT = Path(__file__).parents[2]
BRIDGED = {
    entry["ros_topic_name"]: entry["ros_type_name"]
    for entry in yaml.safe_load((ROOT / "config/gazebo_bridge.yaml").read_text())
}
ODOMETRY = "/model/star_turntable/odometry"


def body(time_s):
    return Rotation.from_euler("ZY", [0.05 * time_s, 0.01 * np.sin(2 * time_s)]).as_matrix()


def test_the_model_the_bridge_and_the_parameters_agree():
    model = ElementTree.parse(ROOT / "models/star_turntable/model.sdf").find("model")
    world = ElementTree.parse(ROOT / "models/night.sdf").find("world/spherical_coordinates")
    parameters = yaml.safe_load((ROOT / "config/gazebo.yaml").read_text())["/**/star_simulator"]["ros__parameters"]
    assert f"/model/{model.get('name')}/odometry" in BRIDGED and model.findtext("plugin/dimensions") == "3"
    assert [float(world.findtext(name)) for name in ("latitude_deg", "longitude_deg", "elevation")] == parameters[
        "site"
    ]
    assert Rotation.from_quat(parameters["camera_to_body"]).apply([0, 0, 1]) == pytest.approx(
        [0.5, 0, 0.75**0.5], abs=1e-8
    )


def test_fast_paused_slow_and_reset(rig):
    from startracker_ros.nodes.interfaces import COMPOSE, message_class

    common = ("--params-file", ROOT / "config/gazebo.yaml")
    rig.start("star_simulator", *common, "-r", f"pose:={ODOMETRY}", use_sim_time=True)
    rig.start("star_tracker", *common, use_sim_time=True)
    attitudes = rig.listen("/star_tracker/attitude", "geometry_msgs/QuaternionStamped")
    clock, odometry = (rig.offer(topic, BRIDGED[topic]) for topic in ("/clock", ODOMETRY))
    rig.until(odometry.get_subscription_count)
    steps = [0]

    def run(speed, frames):
        attitudes.clear()

        def step():
            time_ns, message = steps[0] * 5_000_000, message_class(BRIDGED[ODOMETRY])()
            message.header, message.pose.pose.orientation = (
                COMPOSE.header(time_ns, "world"),
                COMPOSE.quaternion(body(time_ns * 1e-9)),
            )
            clock.publish(COMPOSE.make("rosgraph_msgs/Clock", clock=COMPOSE.time(time_ns)))
            odometry.publish(message)
            steps[0] += 1
            rig.spin(0.005 / speed)

        rig.until(lambda: [step() for _ in range(20)] and len(attitudes) >= frames)
        errors = [
            np.linalg.norm(error_arcsec(rotation_matrix(one.quaternion), body(stamp_ns(one) * 1e-9)))
            for one in attitudes
        ]
        assert np.median(errors) < 25 and attitudes[-1].header.frame_id == "enu"

    run(3, 25)
    rig.diagnosis(lambda message, _: "no messages" in message)  # paused: the frames stop
    run(0.3, 4)
    assert rig.diagnosis()["centroids"] == "gyro-aided"
    reached_ns, steps[0] = stamp_ns(attitudes[-1]), 0
    run(1, 8)
    assert stamp_ns(attitudes[-1]) < reached_ns and rig.diagnosis()["resets"] != "0"
