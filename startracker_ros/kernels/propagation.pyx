"""How a filter's quantities move an attitude that the gyro has carried on. It runs for every IMU sample."""

import numpy as np

from .geometry cimport rotate, turn
from .matrix cimport Matrix, identity, matrix


def gain_matrices(const double[:] errors, gain):
    """(1 + errors) x `gain`, the inverse of (1 + errors), and the mean square of the first one's scales."""
    cdef Matrix corrected = identity(3), whole
    cdef double squares = 0
    cdef int k
    for k in range(9):
        corrected.row(k // 3)[k % 3] += errors[k]
    whole = corrected @ matrix(gain)
    for k in range(9):
        squares += whole.row(k // 3)[k % 3] ** 2
    return whole.array(), corrected.solve(identity(3)).array(), squares / 3


def attitude_jacobian(turned, const double[:, ::1] to_gain_axes, const double[::1] rate_rad_s, int size, int angle,
                      int bias, int gain):
    """(3, size): of the attitude at the end of a `Turn`, by the quantities that begin at these three places."""
    cdef const double[:, ::1] m = turned.matrix, integral = turned.integral_s
    cdef double[3] rate
    cdef double per_rate
    cdef int i, j, k
    result = np.zeros((3, size))
    cdef double[:, ::1] jacobian = result
    rotate(&to_gain_axes[0, 0], &rate_rad_s[0], rate)
    for i in range(3):
        for j in range(3):
            per_rate = m[0, i] * integral[0, j] + m[1, i] * integral[1, j] + m[2, i] * integral[2, j]
            jacobian[i, angle + j], jacobian[i, bias + j] = m[j, i], -per_rate
            for k in range(3):
                jacobian[i, gain + 3 * j + k] = per_rate * rate[k]
    return result


def propagated_attitude(const double[:, :] start, const double[:, ::1] turned, const double[:, ::1] jacobian,
                        const double[::1] angle_rad, const double[:, :] covariance, double noise_rad2, more_rotvec):
    """The attitude `start` x exp(`angle_rad`) after a turn, and its covariance."""
    cdef int n = jacobian.shape[1], i, j, k
    cdef double[3] rotvec = more_rotvec, mixed
    result = np.zeros((2, 3, 3))
    cdef double[:, :, ::1] out = result
    for i in range(3):
        out[1, i, i] = noise_rad2
        for k in range(3):
            rotvec[i] += turned[k, i] * angle_rad[k]
            for j in range(3):
                out[0, i, j] += start[i, k] * turned[k, j]
    turn(&out[0, 0, 0], rotvec)
    for k in range(n):
        if jacobian[0, k] or jacobian[1, k] or jacobian[2, k]:
            mixed[:] = [0, 0, 0]
            for j in range(n):
                for i in range(3):
                    mixed[i] += covariance[k, j] * jacobian[i, j]
            for i in range(3):
                for j in range(3):
                    out[1, i, j] += jacobian[i, k] * mixed[j]
    return result[0], result[1]


def held_rate(const double[::1] held, const double[:] measured, double clear_rad2_s2):
    """`held`, but for the axes on which `measured` has left it by a square of more than `clear_rad2_s2`."""
    result = np.empty(3)
    cdef double[::1] out = result
    cdef int k
    for k in range(3):
        out[k] = measured[k] if (measured[k] - held[k]) ** 2 > clear_rad2_s2 else held[k]
    return result
