"""A rig: a tracker for each head of a rig file, and the fusion. Each machine starts its own share with `nodes`."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

from startracker_ros.stream.rig.file import read_rig
from startracker_ros.support.errors import InputError

RESPAWN_S = 1.0


def nodes(context: LaunchContext) -> list[Node]:
    def argument(name: str) -> str:
        return LaunchConfiguration(name).perform(context).strip()

    path, namespace = str(Path(argument("rig_file")).expanduser().absolute()), argument("namespace").strip("/")
    rig, flags = read_rig(path), {name: argument(name).lower() in ("true", "1") for name in FLAGS}
    known = [*(head.name for head in rig.heads), "fusion"]
    wanted = argument("nodes").replace(",", " ").split() or known
    if unknown := set(wanted) - set(known):
        raise InputError(f"nodes names {', '.join(sorted(unknown))}; choose among {', '.join(known)}")

    def node(executable: str, values: dict, inside: str = "", topics: dict[str, str] | None = None) -> Node:
        return Node(
            package="startracker_ros",
            executable=executable,
            name=executable,
            namespace="/".join(filter(None, [namespace, inside])) or None,
            # ROS cannot read an empty list.
            parameters=[{name: value for name, value in values.items() if value != ()} | clock],
            remappings=[(usual, absolute(topic)) for usual, topic in (topics or {}).items()],
            respawn=flags["respawn"],
            respawn_delay=RESPAWN_S,
            output="screen",
        )

    def absolute(topic: str) -> str:
        return topic if topic.startswith("/") else "/" + "/".join(filter(None, [namespace, topic]))

    clock = {"use_sim_time": flags["use_sim_time"]}
    started = [
        node("star_tracker", head.parameters, head.name, rig.inputs(head)) for head in rig.heads if head.name in wanted
    ]
    others = {"star_fusion": "fusion" in wanted, "star_simulator": flags["simulate"]}
    return started + [node(executable, {"rig_file": path}) for executable, starts in others.items() if starts]


FLAGS = {
    "simulate": ("false", "Also start the simulator, which renders every head."),
    "respawn": ("true", "Start a node again if it dies."),
    "use_sim_time": ("false", "Take time from /clock."),
}


def generate_launch_description() -> LaunchDescription:
    default_file = PathJoinSubstitution([FindPackageShare("startracker_ros"), "config", "rig.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("rig_file", default_value=default_file, description="The heads and their settings."),
            DeclareLaunchArgument("namespace", default_value="", description="Of the nodes and their topics."),
            DeclareLaunchArgument("nodes", default_value="", description="Heads' names and `fusion`. Empty is all."),
            *(
                DeclareLaunchArgument(name, default_value=value, description=text)
                for name, (value, text) in FLAGS.items()
            ),
            OpaqueFunction(function=nodes),
        ]
    )
