"""The other launch files, each with what it needs around it."""

import sys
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
from startracker_ros.support.loopback import enter_own_domain

sys.path.insert(0, str(Path(__file__).parents[1]))  # `launch_test` reads none of pytest's settings
from dds import Rig
from rectified import check_as_replayed, write_rectified_bag

PAPER, BOAT = (str(Path(__file__).parents[2] / f"config/{name}.yaml") for name in ("paper", "boat"))


@pytest.mark.launch_test
@launch_testing.parametrize("name", ["tracker", "replay", "rectified", "boat", "gazebo"])
def generate_test_description(name):
    enter_own_domain()  # before the nodes start, so that they share it with the rig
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
    elif name == "rectified":
        bag = write_rectified_bag(Path(scratch.name))
        arguments = {"params_file": str(bag.with_name("params.yaml")), "bag": str(bag), "loop": "true"}
        arguments["imu_topic"] = "gyro"  # the player must follow the tracker's names
    elif name == "boat":
        arguments = {"params_file": BOAT, "bag": f"{scratch.name}/bag", "loop": "true", "odometry_topic": "speed_log"}
        main(["simulate", arguments["bag"], "--preset", "boat", "--duration", "3"])
    else:
        arguments = {"gazebo": "false", "pose_topic": "/body"}
    stem = "replay" if "bag" in arguments else name
    file = PathJoinSubstitution([FindPackageShare("startracker_ros"), "launch", f"{stem}.launch.py"])
    included = IncludeLaunchDescription(file, launch_arguments=[*arguments.items(), ("namespace", name)])
    return LaunchDescription([included, *around, ReadyToTest()]), {"scratch": scratch}


class TestRunning(unittest.TestCase):
    def test_the_tracker_tracks_with_the_gyro(self, name, scratch):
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
            if name == "rectified":
                check_as_replayed(attitudes, Path(scratch.name))
            elif name == "boat":
                rig.until(lambda: rig.node.count_subscribers("/boat/speed_log"))  # the tracker, as we do not listen yet
                speeds = rig.listen("/boat/speed_log", "nav_msgs/Odometry")
                rig.until(lambda: speeds)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_the_nodes_exit_cleanly(self, proc_info, scratch):
        scratch.cleanup()
        assertExitCodes(proc_info)
