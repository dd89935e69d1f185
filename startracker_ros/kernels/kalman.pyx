"""The steps of `estimation/kalman.py` that touch only a few rows of the covariance, which numpy does slowly."""

import numpy as np


def driven_covariance(covariance_before, int first, const double[:, :] jacobian):
    """After the numbers from `first` on have been replaced by `jacobian` times the state."""
    cdef const double[:, :] covariance = covariance_before
    cdef int n = covariance.shape[0], count = jacobian.shape[0], i, j, k
    cdef double weight
    result = np.array(covariance_before, order="C")
    cdef double[:, ::1] out = result, block = np.zeros((count, count))
    for i in range(count):
        out[first + i, :] = 0
        for k in range(n):
            weight = jacobian[i, k]
            if weight:
                for j in range(n):
                    out[first + i, j] += weight * covariance[k, j]
        for j in range(count):
            for k in range(n):
                block[i, j] += out[first + i, k] * jacobian[j, k]
    for i in range(count):
        for j in range(n):
            out[j, first + i] = out[first + i, j]
    out[first : first + count, first : first + count] = block
    return result


def aged(mean_before, covariance_before, rates, const double[::1] walks2, double interval_s):
    """The mean and covariance after each (quantity, its rate) of `rates` is integrated, and the walks are added."""
    results = np.array(mean_before), np.array(covariance_before, order="C")
    cdef double[::1] mean = results[0]
    cdef double[:, ::1] covariance = results[1]
    cdef int n = mean.shape[0], at, rate, j
    for at, rate in rates:
        mean[at] += interval_s * mean[rate]
        for j in range(n):
            covariance[at, j] += interval_s * covariance[rate, j]
        for j in range(n):
            covariance[j, at] += interval_s * covariance[j, rate]
    for j in range(n):
        covariance[j, j] += walks2[j] * abs(interval_s) * (covariance[j, j] > 0)
    return results
