"""How the estimator's variables move an attitude that the gyro has carried on. It runs for every IMU sample."""

import numpy as np

from .geometry cimport rotate, turn

cdef enum:  # the places of `inertial/variables.py`
    BIAS = 3
    GAIN = 6


def carry_slopes(turned, const double[:, ::1] to_gain_axes, const double[::1] rate_rad_s, int variables):
    """(3, variables): of the attitude at the end of a `Turn`, with that at its start, the bias and the gain."""
    cdef const double[:, ::1] matrix = turned.matrix, integral = turned.integral_s
    cdef double[3] rate
    cdef double per_rate
    cdef int i, j, k
    result = np.zeros((3, variables))
    cdef double[:, ::1] slopes = result
    rotate(&to_gain_axes[0, 0], &rate_rad_s[0], rate)
    for i in range(3):
        for j in range(3):
            per_rate = matrix[0, i] * integral[0, j] + matrix[1, i] * integral[1, j] + matrix[2, i] * integral[2, j]
            slopes[i, j], slopes[i, BIAS + j] = matrix[j, i], -per_rate
            for k in range(3):
                slopes[i, GAIN + 3 * j + k] = per_rate * rate[k]
    return result


def carried(const double[:, :] start, const double[:, ::1] turned, const double[:, ::1] slopes, const double[::1] mean,
            const double[:, :] covariance, double noise_rad2, stamp_rotvec=(0, 0, 0)):
    """The attitude after a turn and its covariance."""
    cdef int n = slopes.shape[1], i, j, k
    cdef double[3] rotvec = stamp_rotvec, mixed
    result = np.zeros((2, 3, 3))
    cdef double[:, :, ::1] out = result
    for i in range(3):
        out[1, i, i] = noise_rad2
        for k in range(3):
            rotvec[i] += slopes[i, k] * mean[k]
            for j in range(3):
                out[0, i, j] += start[i, k] * turned[k, j]
    turn(&out[0, 0, 0], rotvec)
    for k in range(n):
        if slopes[0, k] or slopes[1, k] or slopes[2, k]:
            mixed[:] = [0, 0, 0]
            for j in range(n):
                for i in range(3):
                    mixed[i] += covariance[k, j] * slopes[i, j]
            for i in range(3):
                for j in range(3):
                    out[1, i, j] += slopes[i, k] * mixed[j]
    return result[0], result[1]


def held_rate(const double[::1] held, const double[:] measured, double clear_rad2_s2):
    """`held`, but for the axes on which `measured` has left it by a square of more than `clear_rad2_s2`."""
    result = np.empty(3)
    cdef double[::1] out = result
    cdef int k
    for k in range(3):
        out[k] = measured[k] if (measured[k] - held[k]) ** 2 > clear_rad2_s2 else held[k]
    return result
