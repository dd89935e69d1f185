# Three heads and one IMU, for rig.launch.py and `startracker replay --rig`. docs/rig.md explains each key.
rig_version: 1
imu_topic: imu/data
# From the IMU's frame to the one that the mounts are drawn in. Without it, /tf_static or the stars tell.
imu_to_rig: [0.0, 0.0, 0.0, 1.0]

parameters:  # of every head's star_tracker
  exposure_time: 0.05
fusion:  # of star_fusion
  reference_frame: icrs
simulator:  # of star_simulator, with simulate:=true
  width: 512
  height: 384
  star_electrons: 8.0e+6
  rocking: [2.0, 2.0, 2.0]

heads:
  - name: fore  # its images are on fore/camera/image_raw, unless image_topic says otherwise
  - name: port
    mount: [0.0, -0.7071, 0.0, 0.7071]  # as drawn: from its optical frame to the first head's
    true_mount: [0.003, -0.7045, -0.002, 0.7097]  # only the simulator knows this
  - name: top
    mount: [0.7071, 0.0, 0.0, 0.7071]
    true_mount: [0.7092, 0.002, 0.003, 0.7050]
    simulator: {fov: 28.0, frame_rate: 7.0}
