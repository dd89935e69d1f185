# A real camera needs none of these: the tracker learns the lens, the exposure and the IMU from the stars.
# What is stated here is a first guess, which saves it a second or two. docs/parameters.md lists them all.
/**/star_tracker:
  ros__parameters:
    format_version: 1
    # Where the driver's stamp lies: middle, start or end of the middle row's exposure, first_row_start or
    # last_row_end. The stars cannot tell this, and the attitude holds at that instant.
    stamp_at: middle
    # The exposure, and a rolling shutter's delay from the top row to the bottom one, in seconds. 0 learns them.
    exposure_time: 0.0
    readout_time: 0.0
    # Used only without a calibrated CameraInfo. 0 finds the field of view from the stars.
    fov: 0.0

    # The service ~/save_calibration writes these as learned. Without the first, /tf_static gives the rotation.
    # imu_to_camera: [0.0, 0.0, 0.0, 1.0]
    # gyro_scale: [1.0, 1.0, 1.0]
    # time_offset: 0.0

    # icrs, true_of_date, itrs or enu. enu needs a site, or NavSatFix on gps/fix.
    reference_frame: icrs
    # site: [52.2, 4.4, 0.0]
    # body_frame: base_link
