import numpy as np
import pytest
from scipy.signal import welch
from scipy.spatial.transform import Rotation

from startracker_ros.kernels.render import add_stars
from startracker_ros.sim.motion import Poses
from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import ImuSample, Shot, Simulator

from papers import NO_NOISE
from scenes import SMALL, Scene

SIRIUS_ALONE = {
    "pointing": (101.2835, -16.7250, 0),
    "magnitude_limit": -1,
    "sky_electrons": 0,
    "black_level": 0,
    "star_electrons": 2e5,
}


def moments(light):
    y, x = np.indices(light.shape)
    weights = light.ravel() / light.sum()
    return np.array([x.ravel(), y.ravel()]) @ weights, np.cov([x.ravel(), y.ravel()], aweights=weights, ddof=0)


def test_a_star_keeps_its_flux_centre_and_width():
    light = np.zeros((30, 40), np.float32)
    add_stars(light, np.array([[[20.3, 12.8]]]), np.array([1000.0]), 1.2, np.ones((1, 30)))
    centre, covariance = moments(light)
    assert light.sum() == pytest.approx(1000, rel=1e-4) and centre == pytest.approx([20.3, 12.8], abs=1e-4)
    np.testing.assert_allclose(covariance, np.eye(2) * (1.2**2 + 1 / 12), atol=2e-3)


def test_a_streak_has_the_length_and_a_rolling_shutter_the_delay_of_the_closed_form():
    settings = SMALL | NO_NOISE | SIRIUS_ALONE | {"slew": (0, 20, 0), "pointing": (100, -20, 0)}
    scene, rolling = Scene(**settings), Scene(**settings, readout_time=0.02)
    (centre, covariance), speed_px_s = moments(scene.shots[0].image.astype(float)), np.radians(20) * scene.camera.fx
    assert np.sqrt(12 * (covariance[0, 0] - covariance[1, 1])) == pytest.approx(speed_px_s * 0.05, rel=0.01)
    # Its stamp is 10 ms later, and the star's row is early or late by its share of the readout.
    delay_s = 0.01 + (centre[1] / 383 - 0.5) * 0.02
    assert moments(rolling.shots[0].image.astype(float))[0][0] - centre[0] == pytest.approx(
        -speed_px_s * delay_s, rel=0.02
    )


@pytest.mark.parametrize("glare", [0, 1e-3])
def test_noise_is_shot_plus_read(glare):
    image = Scene(**SMALL, magnitude_limit=-2, sky_electrons=2000, electrons_per_count=0.5, glare=glare).shots[0].image
    assert image.mean() == pytest.approx(50 + 200, abs=0.2) and image.var() == pytest.approx(4 * (100 + 25), rel=0.02)


def test_bright_stars_saturate():
    image = Scene(**SMALL | SIRIUS_ALONE | {"star_electrons": 1e7}, bits=10).shots[0].image
    assert image.max() == 1023 and (image == 1023).sum() > 4


def test_vibration_and_the_gyro_have_their_stated_statistics():
    def rates_deg_s(**settings):
        return np.degrees(
            [
                one.rate_rad_s
                for one in Simulator(SimSettings(width=32, height=32, gyro_drift=0, **settings)).imu_until(20)
            ]
        )

    assert np.linalg.norm(rates_deg_s(vibration_peak=3, gyro_walk=0), axis=1).max() == pytest.approx(3, rel=0.15)
    assert rates_deg_s(gyro_walk=0.6).std() == pytest.approx(0.6 / 60 * np.sqrt(200), rel=0.03)
    random = rates_deg_s(vibration_random=0.5, vibration_band=(10, 30), gyro_walk=0)
    frequencies, power = welch(random, 200, axis=0)
    assert (
        random.std() == pytest.approx(0.5, rel=0.1)
        and power[(frequencies > 8) & (frequencies < 32)].sum() > 0.999 * power.sum()
    )


def test_a_gyro_on_the_ground_feels_the_earth_turn_and_gravity():
    *_, sample = Simulator(
        SimSettings(width=32, height=32, site=(30, 10, 0), pointing=(0, 30, 0), gyro_drift=0, gyro_walk=0)
    ).imu_until(1)
    # The camera looks at the pole.
    assert sample.rate_rad_s == pytest.approx([0, 0, 7.292e-5], abs=1e-8)
    assert sample.acceleration_m_s2 == pytest.approx([0, -9.7932 * np.cos(np.pi / 6), 9.7932 / 2], abs=1e-3)


def test_a_seed_gives_the_same_samples_however_time_is_stepped():
    def run(seed, steps):
        simulator = Simulator(SimSettings(width=64, height=64, seed=seed, vibration_peak=2, false_stars=2))
        events = [event for until_s in np.linspace(0, 0.52, steps) for event in simulator.advance(until_s)]
        return [one.image.tolist() for one in events if isinstance(one, Shot)], [
            one.rate_rad_s for one in events if isinstance(one, ImuSample)
        ]

    assert run(1, 2)[0] == run(1, 37)[0] != run(2, 2)[0]
    np.testing.assert_allclose(run(1, 2)[1], run(1, 37)[1], atol=1e-9)


def test_followed_poses_are_interpolated_smoothly_whatever_their_sign():
    def truth(times_s):
        return Rotation.from_rotvec(np.outer(times_s + 0.1 * np.sin(3 * times_s), [1, 2, 3]))

    poses, knots_s = Poses(), np.arange(0, 2, 0.01)
    for number, (time_s, quaternion) in enumerate(zip(knots_s, truth(knots_s).as_quat(), strict=True)):
        poses.add(time_s, quaternion * (-1) ** number)
    between_s = np.random.default_rng(0).uniform(0.05, poses.known_until_s, 100)
    assert (truth(between_s).inv() * poses.at(between_s)).magnitude().max() < 5e-6
