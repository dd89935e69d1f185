# From `startracker calibrate imu`.
/**/star_tracker:
  ros__parameters:
    format_version: 1
    exposure_time: 0.03
    imu_to_camera: [0.5, -0.1, 0.7, 0.5]
    gyro_scale: [0.98, 1.01, 1.0]
    time_offset: 0.087
