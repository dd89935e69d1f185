# A small lens at 30 Hz: a frame shows one or two stars, so the tracker adds frames up.
# It is an 8 mm lens at f/2 on a quarter-inch sensor, binned to pixels of 6 micrometres, beside a consumer MEMS gyro.
/**/star_simulator:
  ros__parameters:
    fov: 27.0
    width: 640
    height: 400
    frame_rate: 30.0
    exposure_time: 0.012
    magnitude_limit: 7.0
    star_electrons: 65000.0
    sky_electrons: 250.0
    read_noise: 3.6
    electrons_per_count: 2.5
    rocking: [4.0, 4.0, 4.0]
    vibration_peak: 0.8
    gyro_drift: 150.0
    gyro_walk: 0.17
/**/star_tracker:
  ros__parameters:
    format_version: 1
    exposure_time: 0.012
