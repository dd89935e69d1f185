"""`rig.launch.py` with its own rig file and the simulator."""

import sys
import unittest
from pathlib import Path

import pytest

launch_testing = pytest.importorskip("launch_testing", reason="needs ROS 2's launch_testing, which is not on PyPI")

from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.substitutions import PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes
from scipy.spatial.transform import Rotation

from startracker_ros.formats.files.parameters import config_folder
from startracker_ros.stream.rig.file import read_rig
from startracker_ros.support.loopback import enter_own_domain

sys.path.insert(0, str(Path(__file__).parents[1]))  # `launch_test` reads none of pytest's settings
from dds import Rig


@pytest.mark.launch_test
def generate_test_description():
    enter_own_domain()  # before the nodes start, so that they share it with the rig
    file = PathJoinSubstitution([FindPackageShare("startracker_ros"), "launch", "rig.launch.py"])
    included = IncludeLaunchDescription(file, launch_arguments=[("simulate", "true"), ("namespace", "craft")])
    return LaunchDescription([included, ReadyToTest()])


class TestRunning(unittest.TestCase):
    def test_the_fusion_finds_the_true_mounts(self):
        with Rig() as rig:
            said = rig.diagnosis(lambda _, values: values["heads_fused"] == "3", "/craft/star_fusion")
        for head in read_rig(config_folder() / "rig.yaml").heads:
            found = Rotation.from_quat([float(part) for part in said[f"{head.name}/mount"].strip("[]").split(",")])
            assert (found.inv() * Rotation.from_matrix(head.true_mount)).magnitude() < 0.001  # drawn 0.007 off


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_the_nodes_exit_cleanly(self, proc_info):
        assertExitCodes(proc_info)
