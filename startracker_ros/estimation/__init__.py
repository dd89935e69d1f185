"""The filter of the attitude and the sensor model, the health of the sensors, and position."""
