"""The shared geometry for Python callers. scipy's `Rotation` is too slow to import and to call per frame."""

import numpy as np


def project_all(const double[::1] lens, const double[:, ::1] directions):
    """Pixels of camera-frame directions; NaN where the lens model does not reach."""
    result = np.empty((directions.shape[0], 2))
    cdef double[:, ::1] xy = result
    cdef Py_ssize_t i
    cdef double nan = np.nan
    for i in range(directions.shape[0]):
        if not project(<const Lens*>&lens[0], &directions[i, 0], &xy[i, 0]):
            xy[i, 0] = xy[i, 1] = nan
    return result


def unproject_all(const double[::1] lens, const double[:, ::1] xy):
    result = np.empty((xy.shape[0], 3))
    cdef double[:, ::1] directions = result
    cdef Py_ssize_t i
    for i in range(xy.shape[0]):
        unproject(<const Lens*>&lens[0], &xy[i, 0], &directions[i, 0])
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


def quaternion_of_matrix(const double[:, :] m):
    """(x, y, z, w) with w >= 0."""
    cdef double q[4]
    cdef double trace = m[0, 0] + m[1, 1] + m[2, 2], scale
    cdef int i = 0, j, k
    for j in range(1, 3):
        if m[j, j] > m[i, i]:
            i = j
    if trace > m[i, i]:
        q[0], q[1], q[2], q[3] = m[2, 1] - m[1, 2], m[0, 2] - m[2, 0], m[1, 0] - m[0, 1], 1 + trace
    else:
        j, k = (i + 1) % 3, (i + 2) % 3
        q[i], q[j], q[k], q[3] = 1 - trace + 2 * m[i, i], m[j, i] + m[i, j], m[k, i] + m[i, k], m[k, j] - m[j, k]
    scale = (1 if q[3] >= 0 else -1) / sqrt(dot(q, q) + q[3] * q[3])
    return q[0] * scale, q[1] * scale, q[2] * scale, q[3] * scale


def rotvec_of_matrix(matrix):
    cdef double x, y, z, w
    x, y, z, w = quaternion_of_matrix(matrix)
    cdef double sine = sqrt(x * x + y * y + z * z), scale = 2 * atan2(sine, w) / sine if sine > 1e-12 else 2
    return np.array((x * scale, y * scale, z * scale))
