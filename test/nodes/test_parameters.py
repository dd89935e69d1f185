"""The nodes' parameters as `ros2 param` meets them, and their logs."""

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="needs ROS 2: source one, or install the extra `ros`")

from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy import parameter

from startracker_ros import Settings
from startracker_ros.formats.messages.read import stamp_ns
from startracker_ros.nodes import parameters
from startracker_ros.nodes.interfaces import COMPOSE


def dump(rig, node):
    names = rig.call(ListParameters, f"{node}/list_parameters", ListParameters.Request()).result.names
    values = rig.call(GetParameters, f"{node}/get_parameters", GetParameters.Request(names=names)).values
    found = {name: parameter.parameter_value_to_python(value) for name, value in zip(names, values, strict=True)}
    found.pop("start_type_description_service", None)  # rclpy's own, and read-only
    return found


@pytest.mark.skipif(not hasattr(parameter, "parameter_dict_from_yaml_file"), reason="Humble's rclpy has no loader")
@pytest.mark.parametrize("name", ["star_tracker", "star_simulator"])
def test_a_node_loads_its_own_dump_and_starts_from_it(rig, tmp_path, name):
    node, file = f"/{name}", tmp_path / "dump.yaml"
    process = rig.start(name, epoch="2030-05-06T07:08:09.5+02:00", site=[1e-5, 4.4, 0.0], temperature=1e-5)
    before = dump(rig, node)
    assert before["epoch"].upper() == "2030-05-06T05:08:09.500000Z"
    file.write_text(yaml.dump({node: {"ros__parameters": before}}))
    loaded = parameter.parameter_dict_from_yaml_file(str(file), target_nodes=[node])
    request = SetParameters.Request(parameters=list(loaded.values()))
    results = rig.call(SetParameters, f"{node}/set_parameters", request).results
    assert [result.reason for result in results if not result.successful] == [] and dump(rig, node) == before

    assert not rig.set(node, "temperature", "warm").successful
    request = DescribeParameters.Request(names=["camera_to_body", "site", "temperature"])
    assert [one.type for one in rig.call(DescribeParameters, f"{node}/describe_parameters", request).descriptors] == [
        *[ParameterType.PARAMETER_DOUBLE_ARRAY] * 2,
        ParameterType.PARAMETER_DOUBLE,
    ]
    file.write_text(yaml.dump({f"/again{node}": {"ros__parameters": before}}))
    again = rig.start(name, "-r", "__ns:=/again", "--params-file", file)
    assert dump(rig, f"/again{node}") == before and "no parameter" not in rig.log(process) + rig.log(again)


def test_mistakes_and_faults_are_logged_at_their_level(rig):
    tracker = rig.start("star_tracker", exposure_tme=0.05, frame_rate=5.0)  # the second is the simulator's
    request = DescribeParameters.Request(names=["site"])
    (described,) = rig.call(DescribeParameters, "/star_tracker/describe_parameters", request).descriptors
    assert described.type == ParameterType.PARAMETER_DOUBLE_ARRAY

    def logged(level, text):
        return [line for line in rig.log(tracker).splitlines() if text in line and f"[{level}]" in line]

    assert logged("WARN", "exposure_tme (did you mean exposure_time?)") and "frame_rate" not in rig.log(tracker)
    images, blank = rig.offer("camera/image_raw", "sensor_msgs/Image"), np.zeros((64, 64), np.uint8)
    rig.until(lambda: images.publish(COMPOSE.image(1, "camera", blank)) or rig.spin(0.1) or logged("WARN", "blank"))
    rig.until(lambda: logged("ERROR", "no messages on /camera/image_raw"))
    assert rig.stop(tracker) == 0


def test_the_simulator_outlives_its_throttled_warnings(rig):
    """Each is triggered several times: rclpy raises at the second if it is given another clock."""
    simulator = rig.start("star_simulator", follow=True, width=64, height=64)
    truths = rig.listen("/star_simulator/truth", "geometry_msgs/QuaternionStamped")
    poses, seconds = rig.offer("pose", "geometry_msgs/PoseStamped"), iter(range(0, 10**6, 2))

    def leap():
        """Two seconds on, which is more than the simulator catches up with; then a pose that is none."""
        pose = COMPOSE.pose(next(seconds) * 10**9, "world", np.eye(3), np.eye(3))
        message = COMPOSE.make("geometry_msgs/PoseStamped", header=pose.header, pose=pose.pose.pose)
        poses.publish(message)
        message.pose.orientation.w = 0.0
        poses.publish(message)
        rig.spin(0.1)
        assert simulator.poll() is None
        return (np.diff([stamp_ns(truth) for truth in truths]) > 5e8).sum() >= 3

    rig.until(leap)
    assert "cannot keep up" in rig.log(simulator) and "skipped a pose" in rig.log(simulator)
    assert rig.stop(simulator) == 0


def test_on_humble_empty_text_is_shown_so_that_its_loader_reads_it(monkeypatch):
    """Its `ros2 param load` reads each text as YAML, and crashes on the None that empty text gives."""
    monkeypatch.setenv("ROS_DISTRO", "humble")
    shown, declared = parameters._parameter("mask", "").value, dict(Settings.declarations())["mask"]
    assert yaml.safe_load(shown) == "" and parameters._value("mask", declared, shown) == ""
