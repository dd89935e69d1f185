"""The other launch files, each with what it needs around it."""

import tempfile
import unittest
from pathlib import Path

import pytest

launch_testing = pytest.importorskip("launch_testing", reason="needs ROS 2's launch_testing, which is not on PyPI")

import numpy as np
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes

from startracker_ros.cli.main import main
from startracker_ros.nodes.interfaces import COMPOSE

from dds import Rig

PAPER = str(Path(__file__).parents[2] / "config/paper.yaml")


@pytest.mark.launch_test
@launch_testing.parametrize("name", ["tracker", "replay", "gazebo"])
def generate_test_description(name):
    scratch, around = tempfile.TemporaryDirectory(), []
    if name == "tracker":
        topics = {"image_topic": "/driver/image", "camera_info_topic": "/driver/info", "imu_topic": "/gyro"}
        arguments = {"params_file": PAPER, **topics}
        remappings = list(zip(("camera/image_raw", "camera/camera_info", "imu/data"), topics.values(), strict=True))
        around = [
            Node(package="startracker_ros", executable="star_simulator", parameters=[PAPER], remappings=remappings)
        ]
    elif name == "replay":
        arguments = {"params_file": PAPER, "bag": f"{scratch.name}/bag", "loop": "true"}
        main(["simulate", arguments["bag"], "--preset", "paper", "--duration", "3"])
    else:
        arguments = {"gazebo": "false", "pose_topic": "/body"}
    file = PathJoinSubstitution([FindPackageShare("startracker_ros"), "launch", f"{name}.launch.py"])
    included = IncludeLaunchDescription(file, launch_arguments=[*arguments.items(), ("namespace", name)])
    return LaunchDescription([included, *around, ReadyToTest()]), {"scratch": scratch}


class TestRunning(unittest.TestCase):
    def test_the_tracker_tracks_with_the_gyro(self, name):
        with Rig() as rig:
            attitudes, poses = (
                rig.listen(f"/{name}/star_tracker/attitude", "geometry_msgs/QuaternionStamped"),
                iter(range(10**6)),
            )
            body = rig.offer("/body", "geometry_msgs/PoseStamped")

            def move():
                pose = COMPOSE.pose(next(poses) * 10**7, "world", np.eye(3), np.eye(3))
                body.publish(COMPOSE.make("geometry_msgs/PoseStamped", header=pose.header, pose=pose.pose.pose))

            rig.node.create_timer(0.01, move)
            rig.until(lambda: len(attitudes) > 15)
            assert rig.diagnosis(lambda _, values: values.get("centroids") == "gyro-aided", f"/{name}/star_tracker")


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_the_nodes_exit_cleanly(self, proc_info, scratch):
        scratch.cleanup()
        assertExitCodes(proc_info)
