"""The closed loop: MuJoCo, the simulated star camera, the tracker and the controller."""

import sys
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

HERE = Path(__file__).parent


def generate_launch_description() -> LaunchDescription:
    def script(path: object, **parameters: object) -> Node:
        return Node(executable=sys.executable, arguments=[path], parameters=[parameters], output="screen")

    sensors = [
        Node(
            package="startracker_ros", executable=name, parameters=[LaunchConfiguration("params_file")], output="screen"
        )
        for name in ("star_simulator", "star_tracker")
    ]
    return LaunchDescription(
        [
            DeclareLaunchArgument("star", default_value="Vega", description="A name, or such as HIP 91262."),
            DeclareLaunchArgument("controller", default_value=str(HERE / "controller.py"), description="A script."),
            DeclareLaunchArgument(
                "params_file", default_value=str(HERE / "satellite.yaml"), description="The sensors."
            ),
            script(str(HERE / "physics.py"), real_time_factor=1.0),
            script(LaunchConfiguration("controller"), star=LaunchConfiguration("star")),
            *sensors,
        ]
    )
