"""The filter of a rig: several heads and one gyro. `stream/rig/` feeds it."""
