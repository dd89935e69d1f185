"""Rotations and the integration of rates."""

import numpy as np
from scipy.spatial.transform import Rotation

from startracker_ros.estimation.buffer import GyroBuffer
from startracker_ros.kernels.geometry import (
    matrix_of_quaternion,
    matrix_of_rotvec,
    quaternion_of_matrix,
    rotvec_of_matrix,
)

from scenes import error_arcsec


def test_rotation_kernels_agree_with_scipy():
    for rotation in [
        *Rotation.random(200, random_state=0),
        Rotation.identity(),
        *Rotation.from_rotvec(3.1415926 * np.eye(3)),
    ]:
        matrix = rotation.as_matrix()
        np.testing.assert_allclose(matrix_of_quaternion(quaternion_of_matrix(matrix)), matrix, atol=1e-12)
        np.testing.assert_allclose(matrix_of_quaternion(rotation.as_quat()), matrix, atol=1e-12)
        np.testing.assert_allclose(rotvec_of_matrix(matrix), rotation.as_rotvec(), atol=1e-9)
        np.testing.assert_allclose(matrix_of_rotvec(rotation.as_rotvec()), matrix, atol=1e-12)


def test_integration_matches_the_closed_form_of_coning():
    # R(t) = Rz(a t) Rx(b t) turns at (b, a sin bt, a cos bt) in its own axes.
    a, b, gyro = 0.5, 30.0, GyroBuffer()
    for time_s in np.arange(-0.1, 1.1, 0.001):
        gyro.add(round(time_s * 1e9), (b, a * np.sin(b * time_s), a * np.cos(b * time_s)))
    turned = gyro.spline(np.eye(3), np.zeros(3), 0, 0, 1).turned(0, 1).matrix
    assert np.linalg.norm(error_arcsec(turned, Rotation.from_euler("ZX", [a, b]).as_matrix())) < 0.05
