"""Small dense algebra. numpy 1.26's own wakes OpenBLAS's threads, which then spin on every other core."""

import numpy as np

from libc.math cimport fabs, log


def solved(matrix, right):
    """x of `matrix` x = `right`, both two-dimensional, by elimination with row pivoting."""
    result = np.array(right, dtype=float, order="C")
    cdef double[:, ::1] a = np.array(matrix, dtype=float, order="C"), b = result
    cdef int n = a.shape[0], m = b.shape[1], i, j, k, best
    cdef double factor
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if fabs(a[i, k]) > fabs(a[best, k]):
                best = i
        if not fabs(a[best, k]) > 0:
            raise ValueError("the matrix is singular")
        for j in range(k, n):
            a[k, j], a[best, j] = a[best, j], a[k, j]
        for j in range(m):
            b[k, j], b[best, j] = b[best, j], b[k, j]
        for i in range(k + 1, n):
            factor = a[i, k] / a[k, k]
            subtract(&a[i, k], &a[k, k], factor, n - k)
            subtract(&b[i, 0], &b[k, 0], factor, m)
    for k in range(n - 1, -1, -1):
        for j in range(m):
            b[k, j] /= a[k, k]
        for i in range(k):
            subtract(&b[i, 0], &b[k, 0], a[i, k], m)
    return result


cdef inline void subtract(double* row, const double* other, double factor, int count) noexcept nogil:
    cdef int j
    for j in range(count):
        row[j] -= factor * other[j]


def observe(double[::1] mean, double[:, ::1] covariance, int first, const double[::1] values,
            const double[::1] variances):
    """Update a Gaussian in place with measurements of its variables from `first` on, each with its own variance.

    Returns their squared Mahalanobis distance beforehand, and the log determinant of the covariance behind that.
    """
    cdef int n = mean.shape[0], k, i, at
    cdef double[::1] column = np.empty(n)
    cdef double total, miss, chi2 = 0, log_volume = 0
    for k in range(values.shape[0]):
        at = first + k
        total, miss = max(covariance[at, at], 0) + variances[k], values[k] - mean[at]
        chi2, log_volume = chi2 + miss * miss / total, log_volume + log(total)
        for i in range(n):
            column[i] = covariance[i, at]
        for i in range(n):
            mean[i] += column[i] * miss / total
            subtract(&covariance[i, 0], &column[0], column[i] / total, n)
    return chi2, log_volume
