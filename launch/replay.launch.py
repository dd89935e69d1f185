"""Play a bag to the tracker on simulated time, and stop when it ends."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, Shutdown
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

ROLES = ("image", "camera_info", "imu", "site", "odometry")
# The tracker's launch file declares these, and the player follows them.
TOPICS = {
    "image_topic": "camera/image_raw",
    "camera_info_topic": "camera/camera_info",
    "imu_topic": "imu/data",
    "fix_topic": "gps/fix",
    "odometry_topic": "odom",
}


def generate_launch_description() -> LaunchDescription:
    values = {"bag": ("bag", str), "rate": ("rate", float), "loop": ("loop", bool)}
    values |= {f"{role}_topic": (f"bag_{role}_topic", str) for role in ROLES}
    player = Node(
        package="startracker_ros",
        executable="star_bag_player",
        namespace=LaunchConfiguration("namespace"),
        parameters=[
            {
                name: ParameterValue(LaunchConfiguration(argument), value_type=kind)
                for name, (argument, kind) in values.items()
            }
        ],
        remappings=[(topic, LaunchConfiguration(name)) for name, topic in TOPICS.items()],
        output="screen",
        on_exit=Shutdown(),
    )
    tracker = PathJoinSubstitution([FindPackageShare("startracker_ros"), "launch", "tracker.launch.py"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="A rosbag2 folder or file, or a ROS 1 bag."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Speed, where 1 is as recorded."),
            DeclareLaunchArgument("loop", default_value="false", description="Start again at the end."),
            *(
                DeclareLaunchArgument(f"bag_{role}_topic", default_value="", description="If the bag has several.")
                for role in ROLES
            ),
            IncludeLaunchDescription(tracker, launch_arguments=[("use_sim_time", "true")]),
            player,
        ]
    )
