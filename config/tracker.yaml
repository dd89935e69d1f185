# The settings that a real camera needs. docs/parameters.md lists them all.
/**/star_tracker:
  ros__parameters:
    format_version: 1

    # The exposure in seconds. CameraInfo does not carry it, and the gyro aids centroiding only once it is set.
    exposure_time: 0.0
    # A rolling shutter's delay from the first row to the last, in seconds. 0 is a global shutter.
    readout_time: 0.0
    # Where in the exposure the driver's stamp lies: start, middle or end.
    stamp_at: middle

    # Used only without a calibrated CameraInfo. 0 finds the field of view from the stars.
    fov: 0.0

    # `startracker calibrate imu BAG` measures these three. Without the first, /tf_static gives the rotation.
    # imu_to_camera: [0.0, 0.0, 0.0, 1.0]
    # gyro_scale: [1.0, 1.0, 1.0]
    # time_offset: 0.0

    # icrs, true_of_date, itrs or enu. enu needs a site, or NavSatFix on gps/fix.
    reference_frame: icrs
    # site: [52.2, 4.4, 0.0]
    # body_frame: base_link
