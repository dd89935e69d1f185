"""A node that only subscribes to the tracker's inputs: the baseline for its use of the processor."""

import contextlib

import rclpy
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import CameraInfo, Image, Imu

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("idle")
    for kind, topic in ((Image, "camera/image_raw"), (CameraInfo, "camera/camera_info"), (Imu, "imu/data")):
        node.create_subscription(kind, topic, lambda message: None, 200 if kind is Imu else 5)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException, RuntimeError):  # Ctrl-C inside a take
        rclpy.spin(node)
