# The camera of models/star_turntable: it rides the body, tilted 60 degrees up from the body's x axis.
# Gazebo's world is east-north-up at the site, and its time zero is `epoch`.
/**:
  ros__parameters:
    epoch: "2026-01-02T00:00:00Z"  # the tracker warns of the default, as of a clock that was never set
/**/star_simulator:
  ros__parameters:
    follow: true
    camera_to_body: [-0.183012702, 0.183012702, -0.683012702, 0.683012702]
    site: [52.2, 4.4, 0.0]
    width: 640
    height: 512
    exposure_time: 0.03
    star_electrons: 8000000.0
/**/star_tracker:
  ros__parameters:
    exposure_time: 0.03
    reference_frame: enu
    site: [52.2, 4.4, 0.0]
    body_frame: base_link
    camera_to_body: [-0.183012702, 0.183012702, -0.683012702, 0.683012702]
