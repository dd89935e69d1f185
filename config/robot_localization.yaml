# robot_localization's ekf_node, with true heading from the tracker.
# Run the tracker with `reference_frame: enu` and `body_frame: base_link`.
ekf_filter_node:
  ros__parameters:
    frequency: 30.0
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom

    imu0: /star_tracker/imu
    # x, y, z; roll, pitch, yaw; their rates; accelerations. The tracker gives no acceleration.
    imu0_config: [false, false, false,
                  true,  true,  true,
                  false, false, false,
                  true,  true,  true,
                  false, false, false]
    # The yaw is absolute: zero is east, with no magnetic declination to add.
    imu0_differential: false
    imu0_relative: false
    imu0_queue_size: 20
