"""Small dense algebra. numpy 1.26's own wakes OpenBLAS's threads, which then spin on every other core."""

import numpy as np

from libc.math cimport NAN, exp, fabs, isnan, log
from libc.string cimport memcpy, memset

from .turns cimport let_others_run

cdef enum:
    MOST = 48  # variables of a Gaussian


def solved(matrix, right):
    """x of `matrix` x = `right`, both two-dimensional, by elimination with row pivoting."""
    result = np.array(right, dtype=float, order="C")
    cdef double[:, ::1] a = np.array(matrix, dtype=float, order="C"), b = result
    cdef int n = a.shape[0], m = b.shape[1], i, j, k, best
    cdef double factor
    for k in range(n):
        if n > MOST:
            let_others_run()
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
        if n > MOST:
            let_others_run()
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
    cdef double[2] fit
    if mean.shape[0] > MOST:
        raise ValueError("too many variables")
    condition(&mean[0], &covariance[0, 0], mean.shape[0], first, &values[0], &variances[0], values.shape[0], 1, fit)
    return fit[0], fit[1]


cdef void condition(double* mean, double* covariance, int n, int first, const double* values, const double* variances,
                    int count, double scale, double* fit) noexcept nogil:
    """`observe`, with the variances times `scale`."""
    cdef double[MOST] column
    cdef double total, miss
    cdef int k, i, at
    fit[0] = fit[1] = 0
    for k in range(count):
        at = first + k
        total, miss = max(covariance[at * n + at], 0) + scale * variances[k], values[k] - mean[at]
        fit[0], fit[1] = fit[0] + miss * miss / total, fit[1] + log(total)
        for i in range(n):
            column[i] = covariance[i * n + at]
        for i in range(n):
            mean[i] += column[i] * miss / total
            subtract(covariance + i * n, column, column[i] / total, n)


def with_statements(double[::1] mean, double[:, ::1] covariance, statements, dict stated, double clear_log_odds):
    """Condition a Gaussian in place on each statement that is not clearly wrong, and add the doubt of that.

    A statement has a `name`, its `first` variable, a `tolerance2`, and the `log_odds` against it but for the Gaussian's
    density at its values, which are `stated` under its name, or None. Returns the names of the overruled ones.
    """
    cdef int n = mean.shape[0], first, count, i, j
    cdef double[MOST * MOST] doubt, narrowed
    cdef double[MOST] moved, exact, values, tolerances2
    cdef double[2] fit
    cdef double log_odds, chance, real
    if n > MOST:
        raise ValueError("too many variables")
    memset(doubt, 0, n * n * sizeof(double))
    for i in range(n):
        exact[i] = NAN
    overruled = []
    for statement in statements:
        given, first, log_odds = stated[statement.name], statement.first, statement.log_odds
        if given is None:
            continue
        count, tolerances2[0] = len(given), statement.tolerance2
        if not 0 <= first <= n - count:
            raise ValueError("the statement lies outside the Gaussian")
        for i in range(count):
            values[i], tolerances2[i] = given[i], tolerances2[0]
            moved[i] = mean[first + i]
            memcpy(narrowed + i * count, &covariance[first + i, first], count * sizeof(double))
        condition(moved, narrowed, count, 0, &values[0], &tolerances2[0], count, 1, fit)
        log_odds += (fit[0] + fit[1]) / 2
        if log_odds > clear_log_odds:
            overruled.append(statement.name)
            continue
        memcpy(moved, &mean[0], n * sizeof(double))
        memcpy(narrowed, &covariance[0, 0], n * n * sizeof(double))
        condition(&mean[0], &covariance[0, 0], n, first, &values[0], &tolerances2[0], count, 1e-8, fit)
        memcpy(exact + first, &values[0], count * sizeof(double))
        chance = 1 / (1 + exp(min(-log_odds, 50)))
        # A difference within the tolerance is no reason to overrule, but where it is real it is still an error.
        real = max(chance, 1 - 2 * count / (fit[0] + 1e-9))
        for i in range(n):
            moved[i] -= mean[i]
        for i in range(n):
            for j in range(n):
                doubt[i * n + j] += chance * (narrowed[i * n + j] - covariance[i, j]) + real * moved[i] * moved[j]
    for i in range(n):
        mean[i] = mean[i] if isnan(exact[i]) else exact[i]  # whatever the rounding
        for j in range(n):
            covariance[i, j] += doubt[i * n + j]
    return tuple(overruled)
