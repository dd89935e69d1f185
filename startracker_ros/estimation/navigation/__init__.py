"""Where on the Earth the camera is."""
