# A 20 degree camera with a rolling shutter and a MEMS gyro, turning at 10 deg/s.
/**/star_simulator:
  ros__parameters:
    slew: [6.0, 7.8, 2.0]
    readout_time: 0.016
    vibration_random: 0.2
    gyro_drift: 150.0
    gyro_walk: 0.17
/**/star_tracker:
  ros__parameters:
    exposure_time: 0.05
    readout_time: 0.016
