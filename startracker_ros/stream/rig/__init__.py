"""Several heads and one IMU as one sensor. Start at `fusion.py`."""
