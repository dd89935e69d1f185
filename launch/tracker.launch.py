"""The tracker alone, on a real camera's topics."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, PythonExpression
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

TOPICS = {
    "image_topic": "camera/image_raw",
    "camera_info_topic": "camera/camera_info",
    "imu_topic": "imu/data",
    "fix_topic": "gps/fix",
    "odometry_topic": "odom",
}


def generate_launch_description() -> LaunchDescription:
    default_file = PathJoinSubstitution([FindPackageShare("startracker_ros"), "config", "tracker.yaml"])
    # By ROS's convention, CameraInfo lies beside the image.
    beside = (
        "'/'.join('",
        LaunchConfiguration("image_topic"),
        "'.removesuffix('/compressed').split('/')[:-1] + ['camera_info'])",
    )
    defaults = TOPICS | {"camera_info_topic": PythonExpression(beside)}
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="Of the node and its topics."),
            DeclareLaunchArgument("params_file", default_value=default_file, description="A parameter file."),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Take time from /clock."),
            *(DeclareLaunchArgument(name, default_value=defaults[name], description="An input.") for name in TOPICS),
            Node(
                package="startracker_ros",
                executable="star_tracker",
                name="star_tracker",
                namespace=LaunchConfiguration("namespace"),
                parameters=[LaunchConfiguration("params_file"), {"use_sim_time": LaunchConfiguration("use_sim_time")}],
                remappings=[(topic, LaunchConfiguration(name)) for name, topic in TOPICS.items()],
                output="screen",
            ),
        ]
    )
