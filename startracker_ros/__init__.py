"""A star tracker from a camera and an IMU. Importing it needs no ROS."""
