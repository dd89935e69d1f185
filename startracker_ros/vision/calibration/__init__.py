"""Calibration from many solved frames."""
