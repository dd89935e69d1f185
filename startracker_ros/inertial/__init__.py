"""Everything that the gyro contributes: blur paths, the attitude filter and self-calibration."""
