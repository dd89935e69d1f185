"""ROS messages, read and built without ROS."""
