"""The camera model, and the camera that a CameraInfo describes."""
