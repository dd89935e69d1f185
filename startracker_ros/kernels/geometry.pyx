"""The shared geometry for Python callers. scipy's `Rotation` is too slow to import and to call per frame."""

import numpy as np

cdef int LARGE = 64  # rows of a matrix whose inverse takes long enough to let other threads run


def project_all(given, const double[:, ::1] directions):
    """Pixels of camera-frame directions; NaN where the lens model does not reach."""
    result = np.empty((directions.shape[0], 2))
    cdef double[:, ::1] xy = result
    cdef Py_ssize_t i
    cdef Lens lens = lens_from(given)
    cdef double nan = np.nan
    for i in range(directions.shape[0]):
        if not project(&lens, &directions[i, 0], &xy[i, 0]):
            xy[i, 0] = xy[i, 1] = nan
    return result


def unproject_all(given, const double[:, ::1] xy):
    result = np.empty((xy.shape[0], 3))
    cdef double[:, ::1] directions = result
    cdef Py_ssize_t i
    cdef Lens lens = lens_from(given)
    for i in range(xy.shape[0]):
        unproject(&lens, &xy[i, 0], &directions[i, 0])
    return result


def matrix_of_rotvec(rotvec):
    cdef double r[3]
    r[0], r[1], r[2] = rotvec[0], rotvec[1], rotvec[2]
    result = np.empty((3, 3))
    cdef double[:, ::1] m = result
    exponential(r, &m[0, 0])
    return result


def matrix_of_quaternion(xyzw):
    cdef double x = xyzw[0], y = xyzw[1], z = xyzw[2], w = xyzw[3], s = 2 / (x * x + y * y + z * z + w * w)
    return np.array((
        (1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)),
        (s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)),
        (s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)),
    ))


cdef void flatten(const double[:, :] matrix, double* m) noexcept:
    cdef int k
    for k in range(9):
        m[k] = matrix[k // 3, k % 3]


def quaternion_of_matrix(matrix):
    """(x, y, z, w) with w >= 0."""
    cdef double m[9]
    cdef double q[4]
    flatten(matrix, m)
    quaternion(m, q)
    return q[0], q[1], q[2], q[3]


def rotvec_of_matrix(matrix):
    cdef double m[9]
    cdef double r[3]
    flatten(matrix, m)
    logarithm(m, r)
    return np.array((r[0], r[1], r[2]))


def inverse_of_covariance(covariance):
    """numpy 1.26's own inverse wakes OpenBLAS's threads, which then spin on every other core."""
    result = np.array(covariance, float, order="C")
    cdef double[:, ::1] m = result
    cdef bint definite = m.shape[0] == m.shape[1]
    if definite and m.shape[0] > LARGE:
        with nogil:
            definite = invert(&m[0, 0], m.shape[0])
    elif definite:
        definite = invert(&m[0, 0], m.shape[0])
    if not definite:
        raise ValueError("the covariance is not positive definite")
    return result
