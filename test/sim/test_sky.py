import numpy as np
import pytest

from startracker_ros.sim.settings import SimSettings
from startracker_ros.sim.simulator import Simulator
from startracker_ros.sim.weather import Weather, air_mass
from startracker_ros.support.errors import InputError

from papers import NO_NOISE
from scenes import Scene

TINY = {"width": 128, "height": 96, "sky_electrons": 0, "black_level": 0, "electrons_per_count": 1, "bits": 16}
GROUND = {"site": (30, 10, 0), "pointing": (70, 30, 0)}


def light(**settings):
    return Scene(**TINY | NO_NOISE | settings).shots[0].image.astype(float)


def test_oblong_pixels_keep_the_horizontal_field():
    camera = Scene(**TINY, fov=30, pixel_aspect=1.25).camera
    assert camera.fov_deg == pytest.approx(30) and camera.fy == pytest.approx(1.25 * camera.fx)


def test_extinction_grows_with_the_air_mass():
    assert air_mass(np.array([1, 0.5, 0])) == pytest.approx([1, 1.994, 37.9], rel=2e-3)
    share = light(**GROUND, fov=6, extinction=0.3).sum() / light(**GROUND, fov=6).sum()
    assert share == pytest.approx(10 ** (-0.4 * 0.3 * 2), rel=0.04)
    with pytest.raises(InputError, match="set site"):
        SimSettings(extinction=0.3)


def test_twinkling_keeps_the_mean_and_has_its_stated_size():
    rng = np.random.default_rng(0)
    shares = Weather(SimSettings(**GROUND, twinkle=0.2), rng).transmission(np.tile([0, 0, 1.0], (9999, 1)), 0, rng)
    assert shares.mean() == pytest.approx(1, abs=0.01) and shares.std() == pytest.approx(0.2, rel=0.05)


def test_cloud_covers_its_share_drifts_and_glows():
    rng = np.random.default_rng(0)
    weather, directions = Weather(SimSettings(cloud=0.3), rng), rng.standard_normal((5000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    now, soon, later = (weather.optical_depth(directions, time_s) for time_s in (0, 0.1, 30))
    assert (now > 0).mean() == pytest.approx(0.3, abs=0.04)
    assert np.corrcoef(now, soon)[0, 1] > 0.99 and np.corrcoef(now, later)[0, 1] < 0.4
    assert light(cloud=1, cloud_glow=1000) == pytest.approx(50)


def test_hits_are_sharp_and_never_repeat():
    first, second = (one.image > 100 for one in Scene(2, **TINY | NO_NOISE, hits=60, star_electrons=0).shots)
    assert 60 < first.sum() < 300 and (first & second).sum() < 10


@pytest.mark.parametrize(("settings", "weight"), [(GROUND | {"pressure": 0}, 9.793), ({"free_fall": True}, 0)])
def test_the_accelerometer_shows_gravity_without_air_and_nothing_in_free_fall(settings, weight):
    *_, sample = Simulator(SimSettings(**TINY, **settings)).imu_until(0.1)
    assert np.linalg.norm(sample.acceleration_m_s2) == pytest.approx(weight, abs=1e-3)
