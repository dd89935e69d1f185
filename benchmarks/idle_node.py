"""A node that only subscribes to the tracker's inputs: the baseline for its use of the processor."""

import contextlib

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image, Imu, TimeReference

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("idle")
    # As the tracker takes them. A reliable IMU would stall, and then wake the node for whole batches only.
    fresh = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
    cameras = (Image, "camera/image_raw"), (CameraInfo, "camera/camera_info"), (TimeReference, "camera/exposure")
    for kind, topic in (*cameras, (Imu, "imu/data")):
        node.create_subscription(kind, topic, lambda message: None, fresh if kind is Imu else 5)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException, RuntimeError):  # Ctrl-C inside a take
        rclpy.spin(node)
