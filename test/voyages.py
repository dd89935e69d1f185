"""Scenes on the Earth through a stream, as the node would feed it, and voyages without images."""

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros.estimation.navigation.position import Height
from startracker_ros.estimation.navigation.samples import Samples
from startracker_ros.estimation.navigation.strapdown import Sighting
from startracker_ros.estimation.navigation.track import Track
from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.formats.messages.read import imu_reading
from startracker_ros.sim.events import ImuSample, Odometry
from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import Simulator
from startracker_ros.sim.topics import messages, mounts_message
from startracker_ros.stream.mounts import Mounts
from startracker_ros.stream.navigation import Navigation
from startracker_ros.stream.settings import StreamSettings
from startracker_ros.stream.stream import Stream

from bagging import records_of
from scenes import ARCSEC, DATE_NS

ROLES = {"/camera/image_raw": "image", "/camera/camera_info": "camera_info", "/odom": "odometry", "/gps/fix": "site"}


def streamed(scene, edit=lambda reading: reading, **told):
    """Yields the stream and each frame's result. `edit` changes each IMU reading."""
    stream = Stream(StreamSettings(exposure_time=scene.settings.exposure_time, **told), keep_every_frame=True)
    if scene.settings.vehicle != "none":
        stream.add("tf_static", mounts_message(COMPOSE, scene.simulator), 0)
    for at_ns, topic, message in sorted(records_of(scene), key=lambda record: record[0]):
        if topic == "/imu/data":
            stream.add_imu(edit(imu_reading(message)), at_ns * 1e-9)
        elif topic in ROLES:
            stream.add(ROLES[topic], message, at_ns * 1e-9)
        yield from ((stream, result) for result in stream.results(at_ns * 1e-9))
    yield from ((stream, result) for result in stream.results(at_ns * 1e-9, flush=True))


def times_force(factor):
    return lambda reading: reading._replace(acceleration_m_s2=tuple(factor * x for x in reading.acceleration_m_s2))


MEMS_ACCELEROMETER = {
    "imu_rate": 100, "gyro_drift": 100, "gyro_walk": 0.2, "accelerometer_offset": 0.02, "accelerometer_noise": 0.015,
    "accelerometer_scale_error": 0.003, "accelerometer_misalignment": 0.1, "imu_position": (1.0, 0.3, 1.5),
    "imu_mounting": (0.5, 0.1, -0.7, 0.5), "site": (43, -9, 0), "pointing": (0, 60, 0), "width": 32, "height": 32,
}  # fmt: skip
BOAT = {
    "vehicle": "boat", "speed": 4, "current": (0.4, -0.3), "wave_height": 1, "rocking": (5, 5, 5),
    "straight_time": 30, "turn_time": 120,
}  # fmt: skip
ROVER = {"vehicle": "rover", "speed": 1.5, "wheel_slip": 0.05, "straight_time": 30, "turn_time": 120}
DRONE = {
    "vehicle": "drone", "speed": 18, "straight_time": 0, "turn_time": 40, "current": (3, -2), "rocking": (2, 2, 2),
    "odometry_rate": 0,
}  # fmt: skip
STAR_SIGMAS_RAD = np.array([2, 2, 10]) * ARCSEC


class Voyage:
    """A vehicle's sensors, with the true attitude plus noise once a second in place of images."""

    def __init__(self, seconds, **settings):
        self.simulator = simulator = Simulator(SimSettings(**MEMS_ACCELEROMETER | settings), DATE_NS)
        self.readings, self.times_s = list(simulator.readings_until(seconds + 0.5)), np.arange(0.2, seconds)
        noise = np.random.default_rng(simulator.settings.seed).normal(0, STAR_SIGMAS_RAD, (len(self.times_s), 3))
        self.attitudes = (simulator.motion.camera_to_icrs(self.times_s) * Rotation.from_rotvec(noise)).as_matrix()
        self.places = simulator.motion.vehicle.position(self.times_s)

    def navigate(self, edit=lambda time_s, reading: reading, blind=(0, 0), *, tf=True, **told):
        """Returns the navigator, with its track, and its fixes. `edit` changes a reading, or drops it with None."""
        simulator, settings, mounts, samples = self.simulator, StreamSettings(**told), Mounts(), Samples(10_000)
        mounts.add(mounts_message(COMPOSE, simulator))
        navigation, camera, fixes = Navigation(mounts if tf else Mounts()), simulator.settings.camera_frame, []
        navigation.track, mounting, waiting = Track(), mounts.rotation("imu_link", camera), self.readings[::-1]
        gyro = mounting, mounting @ simulator.imu.gyro_bias_rad_s
        for time_s, matrix in zip(self.times_s, self.attitudes, strict=True):
            now_ns = DATE_NS + round(time_s * 1e9)
            while waiting[-1].ready_ns < now_ns + 50_000_000:
                one = edit(time_s, waiting.pop())
                if isinstance(one, ImuSample):
                    samples.add(one.stamp_ns, (*one.acceleration_m_s2, *one.rate_rad_s))
                elif isinstance(one, Odometry):
                    message = next(messages(COMPOSE, simulator, one))[1]
                    navigation.add_odometry(message, settings, camera, "imu_link", mounting)
                elif one:
                    navigation.add_gnss(next(messages(COMPOSE, simulator, one))[1])
            if not blind[0] < time_s < blind[1]:
                noise_rad2 = np.square(STAR_SIGMAS_RAD).mean()
                sighting = Sighting(now_ns, now_ns, 0, matrix, matrix[:, 2], noise_rad2, 0, mounting, 0, *gyro)
                fixes += filter(None, [navigation.add(settings, Height(0.0), samples, sighting)])
        return navigation, fixes

    def errors(self, fixes):
        """Rows of the seconds, the error in metres, the sigma in the worst direction, and the error in sigmas."""
        rows = []
        for fix in fixes:
            time_s = (fix.stamp_ns - DATE_NS) * 1e-9
            latitude, longitude = (np.interp(time_s, self.times_s, angles) for angles in self.places.T[:2])
            east = ((fix.longitude_deg - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
            error = np.array([east, fix.latitude_deg - latitude]) * 111_200
            sigmas = np.sqrt(error @ np.linalg.solve(fix.covariance_m2, error))
            rows.append((time_s, np.hypot(*error), fix.variance_m2**0.5, sigmas))
        return np.reshape(rows, (-1, 4))
