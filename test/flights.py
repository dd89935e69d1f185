"""Drive the estimator with each exposure's true mean attitude, and no images."""

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros import Settings
from startracker_ros.estimation.estimator import Estimator
from startracker_ros.estimation.measurement import Measurement
from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import Simulator

from scenes import ARCSEC, DATE_NS, error_arcsec

EXPOSURE_S = 0.04
STAR_SIGMA_RAD = np.array([0.5, 0.5, 4]) * ARCSEC
ROCKING = {"rocking": (6, 6, 6)}


class Flight:
    """Frames at 10 Hz, each arriving 40 ms after its middle."""

    def __init__(self, told=(), **true):
        self.simulator = Simulator(SimSettings(width=32, height=32, **true), DATE_NS)
        self.settings = Settings(**{"exposure_time": EXPOSURE_S} | dict(told))
        self.estimator = Estimator(self.settings)
        self.filter, self.rng, self.now_s = self.estimator._filter, np.random.default_rng(true.get("seed", 0)), 0.1
        self.distort = lambda rate: rate

    def truth(self, time_s):
        return self.simulator.motion.camera_to_icrs(np.array([time_s])).as_matrix()[0]

    def listen(self, until_s):
        for sample in self.simulator.imu_until(until_s):
            self.estimator.add_gyro(sample.stamp_ns, self.distort(sample.rate_rad_s), sample.rate_variance)

    def fly(self, seconds, off_rad=(0, 0, 0)):
        within_s, true = ((np.arange(16) + 0.5) / 16 - 0.5) * EXPOSURE_S, self.simulator.settings
        times_s, covariance = self.now_s + np.arange(1, round(seconds * 10) + 1) / 10, np.diag(STAR_SIGMA_RAD**2)
        paths = self.simulator.motion.camera_to_icrs((times_s[:, None] + within_s).ravel())
        for number, self.now_s in enumerate(times_s):
            self.listen(self.now_s + 0.04 + true.imu_delay)
            noise = Rotation.from_rotvec(self.rng.normal(off_rad, STAR_SIGMA_RAD))
            seen = (paths[16 * number : 16 * number + 16].mean() * noise).as_matrix()
            plan = self.estimator.begin(self.stamp_ns(self.now_s + self.rng.normal(0, true.stamp_jitter)))
            measurement = plan and Measurement.of_mean(plan.model, plan.path, seen, covariance)
            self.estimator.end(plan and self.estimator.correction(plan, measurement), (seen, covariance))
        return self

    def stamp_ns(self, time_s):
        return DATE_NS + round(time_s * 1e9)

    def error(self, time_s):
        """The filter's in radians, and its estimate."""
        estimate = self.estimator.estimate(self.stamp_ns(time_s))
        return error_arcsec(estimate.matrix_camera_to_icrs, self.truth(time_s)) * ARCSEC, estimate

    def found(self, name):
        return next(one for one in self.estimator.calibration().findings if one.name == name)

    @property
    def offset_error_s(self):
        true = self.simulator.settings
        zero_ns = round(true.imu_uptime * 1e9) - DATE_NS if true.imu_uptime else 0
        true_s = true.imu_delay + true.imu_clock_drift * 1e-6 * self.now_s
        return (self.estimator.model.offset_ns - zero_ns) * 1e-9 - true_s
