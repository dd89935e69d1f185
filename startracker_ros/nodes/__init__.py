"""The ROS 2 nodes. Nothing else imports rclpy."""

from ..support.threads import use_one_blas_thread

use_one_blas_thread()
