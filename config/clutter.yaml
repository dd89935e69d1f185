# A cheap, uncalibrated camera under a poor sky: hot pixels, false stars, the Moon, scenery and barrel distortion.
/**/star_simulator:
  ros__parameters:
    calibrated: false
    distortion: [-0.25, 0.0, 0.0, 0.0, 0.0]
    hot_pixels: 420  # one pixel in 2,500
    false_stars: 15
    glare: 450000.0
    occlusion: 0.25
    slew: [0.5, 0.3, 0.0]
/**/star_tracker:
  ros__parameters:
    exposure_time: 0.05
