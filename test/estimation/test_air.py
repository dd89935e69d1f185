"""The air's strength and the attitude's correction, against astropy's refraction."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from startracker_ros import Camera
from startracker_ros.camera.model import lens_of
from startracker_ros.estimation.air.refraction import Expected, Refraction
from startracker_ros.estimation.air.vertical import Up
from startracker_ros.kernels.values import FittedPose, FittedStars
from startracker_ros.solution import Solution

from scenes import error_arcsec


def seen_through(pressure_hpa):
    """Stars around the Gemini twins as they set, in axes whose z is up."""
    from astropy import units as u
    from astropy.coordinates import AltAz, EarthLocation, SkyCoord

    stars = SkyCoord(*np.random.default_rng(1).uniform((103, 18), (127, 42), (60, 2)).T, unit="deg")
    air = {"pressure": pressure_hpa * u.hPa, "temperature": 10 * u.deg_C, "relative_humidity": 0.5}
    sky = AltAz(obstime="2019-03-01T02:10", location=EarthLocation(4, 52), obswl=0.55 * u.um, **air)
    return stars.transform_to(sky).cartesian.xyz.value.T.copy()


@pytest.mark.parametrize("pressure_hpa", [0, 700, 1013.25, 1050])
def test_one_exact_frame_gives_the_strength_and_the_true_attitude(pressure_hpa):
    catalog, seen, camera = seen_through(0), seen_through(pressure_hpa), Camera.from_fov(40, 1000, 1000)
    true = Rotation.align_vectors([catalog.mean(axis=0), (0, 0, 1)], [(0, 0, 1), (0.3, -1, 0)], [1e3, 1])[0].as_matrix()
    fitted = Rotation.align_vectors(catalog, seen @ true)[0].as_matrix()
    xy, rows, weights = camera.project(seen @ true), np.arange(60), np.tile([1e6, 0, 1e6], (60, 1))
    stars = FittedStars(rows, rows, xy, xy - camera.project(catalog @ fitted), weights, rows, rows, catalog)
    pose, solution = FittedPose(fitted, lens_of(camera), np.eye(3), stars), Solution("", "", fitted, None, camera)
    refraction, up = Refraction(), Up(np.array([0, 0, 1.0]), 1e-3, 1e-3)
    turn = refraction.learn(0, solution, pose, lens_of(camera), up, Expected(1.0, 0.06), 0.0)
    assert refraction.strength == pytest.approx(pressure_hpa / 1013.25, abs=0.02)
    assert np.abs(error_arcsec(fitted, true)).max() > pressure_hpa / 15 - 0.01
    assert np.abs(error_arcsec(fitted @ Rotation.from_rotvec(turn).as_matrix(), true)).max() < 2
