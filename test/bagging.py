"""Write scenes as bags of every kind, and read results back."""

import csv

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from startracker_ros.formats.bags.reader import typestore
from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.sim.topics import messages

from scenes import error_arcsec


def records_of(scene):
    """[arrival, topic, message], to edit and then write."""
    return [
        [getattr(event, "ready_ns", event.stamp_ns), "/" + topic.replace("~", "star_simulator"), message]
        for event in scene.events
        for topic, message in messages(COMPOSE, scene.simulator, event)
    ]


def write_bag(path, records, storage="mcap", compression=None):
    """A message may be a (type, bytes) pair."""
    ros1 = path.suffix == ".bag"
    if ros1:
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    links = {}
    with writer:
        for arrival_ns, topic, message in sorted(records, key=lambda record: record[0]):
            kind = message[0] if isinstance(message, tuple) else message.__msgtype__
            data = message[1] if isinstance(message, tuple) else typestore().serialize_cdr(message, kind)
            if topic not in links:
                links[topic] = writer.add_connection(topic, kind, typestore=typestore(ros1))
            writer.write(links[topic], arrival_ns, typestore().cdr_to_ros1(data, kind) if ros1 else data)
    return path


def read_bag(path):
    found = {}
    with AnyReader([path]) as reader:
        for link, _, data in reader.messages():
            found.setdefault(link.topic, []).append(reader.deserialize(data, link.msgtype))
    return found


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def matrix_of(row, prefix=""):
    return (
        Rotation.from_quat([float(row[prefix + key]) for key in ("qx", "qy", "qz", "qw")]).as_matrix()
        if row[prefix + "qw"]
        else None
    )


def row_errors(rows, shots, prefix=""):
    return np.array(
        [
            error_arcsec(matrix_of(row, prefix), shot.matrix_camera_to_icrs)
            for row, shot in zip(rows, shots, strict=True)
        ]
    )
