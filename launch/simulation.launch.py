"""The simulator and the tracker. One parameter file serves both."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

SHARE = FindPackageShare("startracker_ros")
TOPICS = {
    "image_topic": "camera/image_raw",
    "camera_info_topic": "camera/camera_info",
    "imu_topic": "imu/data",
    "fix_topic": "gps/fix",
    "odometry_topic": "odom",
}


def generate_launch_description() -> LaunchDescription:
    preset_file = [SHARE, "/config/", LaunchConfiguration("preset"), ".yaml"]
    simulator = Node(
        package="startracker_ros",
        executable="star_simulator",
        name="star_simulator",
        namespace=LaunchConfiguration("namespace"),
        parameters=[LaunchConfiguration("params_file"), {"use_sim_time": LaunchConfiguration("use_sim_time")}],
        remappings=[
            *((topic, LaunchConfiguration(name)) for name, topic in TOPICS.items()),
            ("pose", LaunchConfiguration("pose_topic")),
        ],
        output="screen",
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=LaunchConfiguration("namespace"),
        arguments=["-d", PathJoinSubstitution([SHARE, "config", "tracker.rviz"])],
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "preset", default_value="paper", description="A file of config/, such as untold, outdoors or boat."
            ),
            DeclareLaunchArgument("params_file", default_value=preset_file, description="In place of a preset."),
            DeclareLaunchArgument("pose_topic", default_value="pose", description="What `follow` follows."),
            DeclareLaunchArgument("rviz", default_value="false", description="Also start RViz."),
            # This declares the namespace, the clock and the topics, which the simulator shares.
            IncludeLaunchDescription(PathJoinSubstitution([SHARE, "launch", "tracker.launch.py"])),
            simulator,
            rviz,
        ]
    )
