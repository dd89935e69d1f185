rig_version: 1
imu_topic: /gyro/data
imu_to_rig: [0, 0, 0, 1]
parameters:
  exposure_time: 0.02
  gyro_noise: 0.2
fusion:
  body_frame: base_link
simulator:
  width: 384
heads:
  - name: fore
    mount: [0, 0.70710678, 0, 0.70710678]
  - name: aft
    image_topic: /tail/image_rect/compressed
    mount: [0, -0.70710678, 0, 0.70710678]
    parameters:
      exposure_time: 0.04
  - name: top
    true_mount: [0, 0, 0, 1]
    simulator:
      fov: 30
