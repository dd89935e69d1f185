"""The camera model, its files and its calibration."""
