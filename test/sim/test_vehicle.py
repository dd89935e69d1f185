import erfa
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros.formats.bags.writer import COMPOSE
from startracker_ros.formats.messages.read import rotation_matrix
from startracker_ros.sim.events import GnssFix, Odometry
from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import Simulator
from startracker_ros.sim.topics import VEHICLE_TOPICS, messages, mounts_message
from startracker_ros.sky.earth import EARTH_RAD_S, Site, icrs_to_itrs
from startracker_ros.support.errors import InputError

from scenes import DATE_NS

ROUTE = {"site": (48, 179.999, 0), "width": 32, "height": 32, "heading": 70, "straight_time": 20, "turn_time": 100}


def under_way(vehicle, **settings):
    return Simulator(SimSettings(**ROUTE | {"vehicle": vehicle} | settings), DATE_NS)


def earth_fixed_m(positions):
    return erfa.gd2gc(1, np.radians(positions[..., 1]), np.radians(positions[..., 0]), positions[..., 2])


@pytest.mark.parametrize(
    ("vehicle", "settings"),
    [
        ("boat", {"wave_height": 2, "current": (1, -1), "rocking": (8, 8, 8)}),
        ("rover", {"speed": 2}),
        ("drone", {"speed": 200, "straight_time": 0, "current": (5, 5)}),
    ],
)
def test_the_accelerometer_agrees_with_newtons_law_in_the_earths_frame(vehicle, settings):
    simulator = under_way(vehicle, imu_position=(2, -1, 3), imu_mounting=(0.5, 0.1, 0.7, 0.5), **settings)
    # The track is interpolated between knots 0.1 s apart, which only the waves need to be finer than.
    motion, step_s = simulator.motion, 0.02 if vehicle == "boat" else 0.1
    for time_s in (3, 24, 45, 100, 115):
        times_s = time_s + step_s * np.arange(-2, 3)
        to_itrs = Rotation.from_matrix([icrs_to_itrs(DATE_NS + round(one * 1e9)) for one in times_s])
        camera = to_itrs * motion.camera_to_icrs(times_s)
        places_m = earth_fixed_m(motion.vehicle.position(times_s)) + (camera * motion.mount.inv()).apply([2, -1, 3])
        places_m -= places_m[2].copy()
        velocity, acceleration = [1, -8, 0, 8, -1] @ places_m / 12, [-1, 16, -30, 16, -1] @ places_m / 12
        site = Site(*motion.vehicle.position(times_s)[2] + (0, 0, 3))
        force = acceleration / step_s**2 + 2 * np.cross([0, 0, EARTH_RAD_S], velocity / step_s)
        force += site.gravity_m_s2 * site.itrs_to_enu[2]
        imu = camera[2] * Rotation.from_quat(simulator.settings.imu_mounting)
        assert imu.apply(simulator.imu.sample(times_s[2:3])[1][0]) == pytest.approx(force, abs=5e-5)


def test_a_rover_stops_and_turns_on_the_spot_while_its_wheels_slip():
    simulator = under_way("rover", speed=2, turn_angle=90, wheel_slip=0.1, odometry_noise=0, imu_rate=0)
    times_s = np.array([0.0, 20, 30, 110, 120])
    places_m = earth_fixed_m(simulator.motion.vehicle.position(times_s))
    assert np.linalg.norm(np.diff(places_m, axis=0), axis=1) == pytest.approx([40, 10, 0, 10], abs=1e-3)
    east, north, _ = simulator.motion.body_to_world(times_s).apply([1, 0, 0]).T
    assert np.degrees(np.arctan2(east, north)) == pytest.approx([70, 70, 70, 160, 160])
    speeds = np.array([one.speed_m_s for one in simulator.readings_until(120)])
    assert speeds[:100].min() >= 2 and 0.01 < speeds[:100].std() < 0.2 and not speeds[150:549].any()


def test_a_drone_circles_without_a_sideways_force():
    simulator = under_way("drone", speed=20, straight_time=0, turn_time=40)
    times_s = np.array([0.0, 20, 40])
    start_m, across_m, end_m = earth_fixed_m(simulator.motion.vehicle.position(times_s))
    assert np.linalg.norm([across_m - start_m, end_m - start_m], axis=1) == pytest.approx([800 / np.pi, 0], abs=0.05)
    assert simulator.motion.mount.apply(simulator.imu.sample(times_s)[1])[:, :2] == pytest.approx(0, abs=0.01)


def test_gnss_stops_and_is_spoofed_however_time_is_stepped():
    def readings(steps):
        simulator = under_way("boat", imu_rate=0, gnss_rate=1, gnss_outage=(5, 3), gnss_spoof=(10, 4, 3000, 4000))
        return simulator, [one for until_s in np.linspace(0, 20, steps) for one in simulator.readings_until(until_s)]

    (simulator, events), (_, stepped) = readings(2), readings(31)
    assert [one for one in events if isinstance(one, Odometry)] == [one for one in stepped if isinstance(one, Odometry)]
    fixes = {(one.stamp_ns - DATE_NS) / 1e9: one.position for one in stepped if isinstance(one, GnssFix)}
    assert list(fixes) == [1, 2, 3, 4, *range(8, 21)]
    times_s = np.array([9.0, 12, 20])
    off_m = earth_fixed_m(np.array([fixes[one] for one in times_s]))
    off_m -= earth_fixed_m(simulator.motion.vehicle.position(times_s))
    assert np.linalg.norm(off_m, axis=1) == pytest.approx([0, 2500, 5000], abs=10)


def test_a_vehicle_has_its_topics_and_mounts():
    simulator = under_way("boat", gnss_rate=5, pointing=(0, 0, 0), imu_position=(1, 2, 3))
    sent = {topic: one for event in simulator.advance(0.3) for topic, one in messages(COMPOSE, simulator, event)}
    assert set(sent) > set(VEHICLE_TOPICS) and sent["odom"].twist.twist.linear.x == pytest.approx(4, abs=0.3)
    camera, imu = mounts_message(COMPOSE, simulator).transforms
    assert rotation_matrix(camera.transform.rotation) == pytest.approx(np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]]))
    assert imu.child_frame_id == sent["imu/data"].header.frame_id and imu.transform.translation.z == 3


def test_a_vehicle_needs_a_site_and_survives_a_jump_of_the_clock():
    with pytest.raises(InputError, match="set site"):
        SimSettings(vehicle="boat")
    assert len(list(under_way("boat").advance(1e9, 1e9 - 0.2))) < 2000
