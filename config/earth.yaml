# A camera at rest on the turning Earth, looking north-east and 60 degrees up: true heading, and a position fix.
/**/star_simulator:
  ros__parameters:
    site: [52.2, 4.4, 0.0]
    pointing: [45.0, 60.0, 0.0]
/**/star_tracker:
  ros__parameters:
    exposure_time: 0.05
    reference_frame: enu
    site: [52.2, 4.4, 0.0]
