"""Simulated recordings, and the errors of the tracker on them."""

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros import Settings, StarTracker
from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import ImuSample, Shot, Simulator

ARCSEC = np.pi / 180 / 3600
DATE_NS = 1_780_000_000 * 10**9
SMALL = {"width": 512, "height": 384, "star_electrons": 8e6}
PAPER = {
    "fov": 8, "width": 512, "height": 512, "psf_sigma": 0.45, "exposure_time": 0.025, "star_electrons": 1.5e7,
    "sky_electrons": 400, "vibration_peak": 3, "gyro_drift": 0.1, "gyro_walk": 0.002,
}  # fmt: skip
# The preset `dim`, on fewer pixels.
DIM = {
    "width": 384, "height": 288, "fov": 27, "frame_rate": 30, "exposure_time": 0.012, "star_electrons": 6.5e4,
    "sky_electrons": 250, "read_noise": 3.6, "electrons_per_count": 2.5, "magnitude_limit": 7,
    "gyro_drift": 150, "gyro_walk": 0.17,
}  # fmt: skip
MEMS = {"gyro_drift": 100, "gyro_walk": 0.2}


class Scene:
    def __init__(self, frames=1, start_ns=DATE_NS, **settings):
        self.simulator = Simulator(SimSettings(**settings), start_ns)
        self.settings, self.camera = self.simulator.settings, self.simulator.imager.camera
        longest_s = self.settings.exposure_time * (1 + self.settings.exposure_swing)
        end_s = 0.0501 + longest_s + self.settings.readout_time + (frames - 1) / self.settings.frame_rate
        self.events = [
            *self.simulator.advance(end_s),
            *self.simulator.imu_until(end_s + 0.05 + self.settings.imu_delay),
        ]
        self.shots = [event for event in self.events if isinstance(event, Shot)]
        self.samples = [
            (one.stamp_ns, one.rate_rad_s, one.rate_variance) for one in self.events if isinstance(one, ImuSample)
        ]

    def tracker(self, **settings):
        timing = {"exposure_time": self.settings.exposure_time, "readout_time": self.settings.readout_time}
        return StarTracker(self.camera, Settings(**timing | settings))

    def track(self, tracker=None, samples=None, **settings):
        """Each frame's solution. The gyro runs 0.25 s ahead of the frames, as if they had waited for it."""
        tracker, solutions = tracker or self.tracker(**settings), []
        waiting = list(reversed(self.samples if samples is None else samples))
        for shot in self.shots:
            while waiting and waiting[-1][0] < shot.stamp_ns + 250_000_000:
                tracker.add_gyro(*waiting.pop())
            solutions.append(tracker.track(shot.image, shot.stamp_ns))
        return solutions

    def play(self, tracker):
        """Yields each shot and its solution. Messages come in the order that they were sent, and frames wait 30 ms."""
        for event in sorted(self.events, key=lambda event: event.ready_ns + isinstance(event, Shot) * 30_000_000):
            if isinstance(event, Shot):
                yield event, tracker.track(event.image, event.stamp_ns)
            elif isinstance(event, ImuSample):
                tracker.add_gyro(event.stamp_ns, event.rate_rad_s, event.rate_variance)

    def errors(self, solutions):
        """(frames, 3) in arcseconds; NaN where there is no solution."""
        return np.array(
            [
                error_arcsec(one.matrix_camera_to_icrs, shot.matrix_camera_to_icrs)
                for one, shot in zip(solutions, self.shots, strict=True)
            ]
        )


def error_arcsec(matrix, truth):
    return np.full(3, np.nan) if matrix is None else Rotation.from_matrix(truth.T @ matrix).as_rotvec() / ARCSEC


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def boresight_rms(errors):
    return rms(np.asarray(errors)[..., :2]) * 2**0.5


def slew(rate_deg_s, heading_rad=0.9):
    axis = np.array([np.cos(heading_rad), np.sin(heading_rad), 0.2])
    return tuple(rate_deg_s * axis / np.linalg.norm(axis))
