"""Scenes on the Earth, through a stream as the node would feed it."""

from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.formats.messages.read import imu_reading
from startracker_ros.sim.topics import mounts_message
from startracker_ros.stream.settings import StreamSettings
from startracker_ros.stream.stream import Stream

from bagging import records_of

ROLES = {"/camera/image_raw": "image", "/camera/camera_info": "camera_info", "/odom": "odometry", "/gps/fix": "site"}


def streamed(scene, edit=lambda reading: reading, **told):
    """Yields the stream and each frame's result. `edit` changes each IMU reading."""
    stream = Stream(StreamSettings(exposure_time=scene.settings.exposure_time, **told), keep_every_frame=True)
    if scene.settings.vehicle != "none":
        stream.add("tf_static", mounts_message(COMPOSE, scene.simulator), 0)
    for at_ns, topic, message in sorted(records_of(scene), key=lambda record: record[0]):
        if topic == "/imu/data":
            stream.add_imu(edit(imu_reading(message)), at_ns * 1e-9)
        elif topic in ROLES:
            stream.add(ROLES[topic], message, at_ns * 1e-9)
        yield from ((stream, result) for result in stream.results(at_ns * 1e-9))
    yield from ((stream, result) for result in stream.results(at_ns * 1e-9, flush=True))


def times_force(factor):
    return lambda reading: reading._replace(acceleration_m_s2=tuple(factor * x for x in reading.acceleration_m_s2))
