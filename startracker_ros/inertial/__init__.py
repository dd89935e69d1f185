"""Everything that the gyro contributes: blur paths, the filtered attitude, and the estimator of the sensor model."""
