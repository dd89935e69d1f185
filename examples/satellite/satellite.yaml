# The satellite's star camera and gyro, and their tracker.
/**:
  ros__parameters:
    use_sim_time: true
    exposure_time: 0.05
    camera_to_body: [-0.5, 0.5, -0.5, 0.5]
/**/star_simulator:
  ros__parameters:
    follow: true
    width: 512
    height: 384
    frame_rate: 5.0
    star_electrons: 8.0e+6
    imu_rate: 100.0
    gyro_walk: 0.1
/**/star_tracker:
  ros__parameters:
    format_version: 1
