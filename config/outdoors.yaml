# A rocking camera that looks 25 degrees up through real air and some cloud. The tracker is told no site and no weather.
/**/star_simulator:
  ros__parameters:
    site: [52.2, 4.4, 0.0]
    pressure: 1025.0
    temperature: 2.0
    pointing: [120.0, 25.0, 0.0]
    fov: 36.0
    width: 720
    height: 540
    magnitude_limit: 8.0
    sky_electrons: 450.0
    extinction: 0.3
    twinkle: 0.08
    cloud: 0.3
    cloud_glow: 2000.0
    rocking: [2.5, 2.5, 1.5]
    gyro_drift: 150.0
    gyro_walk: 0.17
    accelerometer_offset: 0.02
    accelerometer_noise: 0.02
/**/star_tracker:
  ros__parameters:
    exposure_time: 0.05
