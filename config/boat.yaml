# A boat in waves and a current, with a MEMS IMU and a speed log but no GNSS. After 30 s it makes a full turn, which
# tells the accelerometer's bias from the position. The tracker is told no site.
/**/star_simulator:
  ros__parameters:
    site: [43.5, -9.8, 0.0]
    vehicle: boat
    speed: 3.6  # seven knots
    heading: 250.0
    straight_time: 30.0
    turn_time: 90.0
    current: [0.4, -0.3]
    wave_height: 1.0
    rocking: [5.0, 5.0, 5.0]
    pointing: [0.0, 60.0, 0.0]
    fov: 30.0
    width: 640
    height: 480
    magnitude_limit: 8.0
    star_electrons: 8000000.0
    frame_rate: 2.0
    exposure_time: 0.04
    extinction: 0.2
    twinkle: 0.05
    imu_rate: 100.0
    imu_position: [0.3, 0.0, -0.2]
    gyro_drift: 150.0
    gyro_walk: 0.17
    accelerometer_offset: 0.02
    accelerometer_noise: 0.01
    accelerometer_scale_error: 0.001
    accelerometer_misalignment: 0.02
/**/star_tracker:
  ros__parameters:
    exposure_time: 0.04
