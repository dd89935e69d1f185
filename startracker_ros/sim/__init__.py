"""Motion, IMU and image models."""
