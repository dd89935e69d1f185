"""An example for your own launch tests: start the simulation, and assert on the attitude's error."""

import time
import unittest

import pytest

launch_testing = pytest.importorskip("launch_testing", reason="needs ROS 2's launch_testing, which is not on PyPI")

import numpy as np
import rclpy
from geometry_msgs.msg import QuaternionStamped
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.substitutions import PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes
from scipy.spatial.transform import Rotation

from startracker_ros.support.loopback import enter_own_domain


@pytest.mark.launch_test
def generate_test_description():
    enter_own_domain()  # on loopback, and apart from any robot or other test
    simulation = PathJoinSubstitution([FindPackageShare("startracker_ros"), "launch", "simulation.launch.py"])
    arguments = {"preset": "paper", "namespace": "robot", "image_topic": "stars/image"}
    return LaunchDescription([IncludeLaunchDescription(simulation, launch_arguments=arguments.items()), ReadyToTest()])


class TestAttitude(unittest.TestCase):
    def test_the_boresight_is_within_an_arcsecond(self):
        rclpy.init()
        self.addCleanup(rclpy.shutdown)
        node, truths, attitudes = rclpy.create_node("judge"), {}, {}

        def collect(topic, by_stamp):
            def keep(message):
                stamp, q = message.header.stamp, message.quaternion
                by_stamp[stamp.sec, stamp.nanosec] = Rotation.from_quat([q.x, q.y, q.z, q.w])

            node.create_subscription(QuaternionStamped, topic, keep, 50)

        collect("/robot/star_simulator/truth", truths)
        collect("/robot/star_tracker/attitude", attitudes)
        deadline = time.monotonic() + 60
        while len(stamps := sorted(truths.keys() & attitudes.keys())) < 30:
            assert time.monotonic() < deadline, "too few attitudes"
            rclpy.spin_once(node, timeout_sec=0.1)
        # About the camera's x and y. The first frames may come before the gyro's samples.
        errors_rad = np.array([(truths[stamp].inv() * attitudes[stamp]).as_rotvec()[:2] for stamp in stamps[10:]])
        assert np.degrees(np.sqrt((errors_rad**2).sum(axis=1).mean())) * 3600 < 1


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_the_nodes_exit_cleanly(self, proc_info):
        assertExitCodes(proc_info)
