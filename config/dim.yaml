# A small lens at 30 Hz: a frame shows one or two stars, so the tracker adds frames up.
/**/star_simulator:
  ros__parameters:
    fov: 25.0
    width: 640
    height: 512
    frame_rate: 30.0
    exposure_time: 0.01
    magnitude_limit: 7.0
    star_electrons: 80000.0
    sky_electrons: 300.0
    read_noise: 4.0
    electrons_per_count: 3.0
    rocking: [4.0, 4.0, 4.0]
    vibration_peak: 1.0
    gyro_drift: 200.0
    gyro_walk: 0.2
/**/star_tracker:
  ros__parameters:
    format_version: 1
    exposure_time: 0.01
