"""Videos and folders of images, with an IMU log, read as if they were a bag."""
