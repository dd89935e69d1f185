"""Gazebo moves a body; the star simulator renders what a camera on it sees, and the tracker solves that."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, GroupAction, IncludeLaunchDescription
from launch.conditions import IfCondition
from launch.substitutions import EnvironmentVariable, LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare


def shared(*parts: str) -> PathJoinSubstitution:
    return PathJoinSubstitution([FindPackageShare("startracker_ros"), *parts])


def generate_launch_description() -> LaunchDescription:
    gazebo = ExecuteProcess(
        cmd=["gz", "sim", "-s", "-r", LaunchConfiguration("world")],
        additional_env={
            "GZ_SIM_RESOURCE_PATH": [
                shared("models"),
                ":",
                EnvironmentVariable("GZ_SIM_RESOURCE_PATH", default_value=""),
            ]
        },
        output="screen",
    )
    bridge = Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        parameters=[{"config_file": LaunchConfiguration("bridge_file")}],
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument("gazebo", default_value="true", description="Start Gazebo's server and the bridge."),
            DeclareLaunchArgument("world", default_value=shared("models", "night.sdf"), description="An SDF world."),
            DeclareLaunchArgument(
                "bridge_file", default_value=shared("config", "gazebo_bridge.yaml"), description="The bridged topics."
            ),
            DeclareLaunchArgument(
                "params_file", default_value=shared("config", "gazebo.yaml"), description="For both nodes."
            ),
            DeclareLaunchArgument(
                "pose_topic", default_value="/model/star_turntable/odometry", description="The body's pose."
            ),
            GroupAction([gazebo, bridge], condition=IfCondition(LaunchConfiguration("gazebo"))),
            IncludeLaunchDescription(
                shared("launch", "simulation.launch.py"), launch_arguments=[("use_sim_time", "true")]
            ),
        ]
    )
