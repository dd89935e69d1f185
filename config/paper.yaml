# The camera of Lyu et al.: 8 degrees, 512x512, a PSF of 0.45 px, 25 ms, shaken at up to 3 deg/s.
# The paper gives no noise; the sensor's and the gyro's random walk are our choice.
/**/star_simulator:
  ros__parameters:
    fov: 8.0
    width: 512
    height: 512
    psf_sigma: 0.45
    exposure_time: 0.025
    star_electrons: 15000000.0
    sky_electrons: 400.0
    magnitude_limit: 10.0
    vibration_peak: 3.0
    slew: [0.04, 0.04, 0.0]
    imu_rate: 200.0
    gyro_drift: 0.1
    gyro_walk: 0.002
/**/star_tracker:
  ros__parameters:
    exposure_time: 0.025
