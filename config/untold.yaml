# What robots really carry, and a tracker that is told none of it: an uncalibrated barrel lens, a rolling shutter,
# automatic exposure, jittery stamps, and a filtered gyro that is mounted anyhow and stamps with its own uptime.
# The sensor reads a row in 50 microseconds. The IMU is a consumer MEMS part on a board that started three minutes ago.
/**/star_simulator:
  ros__parameters:
    width: 640
    height: 480
    distortion: [-0.05, 0.0, 0.0, 0.0, 0.0]
    calibrated: false
    star_electrons: 8000000.0
    readout_time: 0.024
    exposure_time: 0.04
    exposure_swing: 0.3
    stamp_jitter: 0.002
    frame_loss: 0.02
    rocking: [6.0, 6.0, 6.0]
    vibration_peak: 2.0
    imu_mounting: [0.18, -0.54, 0.72, 0.4]
    gyro_gain: [1.01, 0.99, 1.005]
    gyro_drift: 150.0
    gyro_walk: 0.17
    gyro_cutoff: 60.0
    gyro_noise_stated: false
    imu_uptime: 187.5
    imu_clock_drift: -35.0
/**/star_tracker:
  ros__parameters:
    format_version: 1
