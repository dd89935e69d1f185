"""The formulas of `estimation/kalman.py` that every frame needs."""

from .matrix cimport Matrix, identity, matrix, zeros


def driven_covariance(covariance_before, int first, jacobian_by_state, noise):
    """After the numbers from `first` on have been replaced by `jacobian` times the state, plus noise."""
    cdef Matrix covariance = matrix(covariance_before), jacobian = matrix(jacobian_by_state)
    cdef Matrix rows = jacobian @ covariance
    covariance.paste(first, 0, rows)
    covariance.paste(0, first, rows.T)
    covariance.paste(first, first, rows @ jacobian.T + square(noise, jacobian.rows))
    return covariance.array()


def inflated_covariance(covariance_before, int first, int end, noise):
    cdef Matrix covariance = matrix(covariance_before)
    covariance.paste(first, first, covariance.block(first, end, first, end) + square(noise, end - first))
    return covariance.array()


cdef Matrix square(object covariance, int size):
    """A number stands for that variance on each axis."""
    return matrix(covariance) if getattr(covariance, "ndim", 0) else zeros(size, size).plus(identity(size), covariance)


def expected_of(covariance, residual_of_measurement, jacobian_by_state, noise):
    """A residual's covariance, the inverse of that, the inverse times the residual, and its chi-squared."""
    cdef Matrix residual = matrix(residual_of_measurement), jacobian = matrix(jacobian_by_state)
    cdef Matrix expected = jacobian @ matrix(covariance) @ jacobian.T + square(noise, jacobian.rows)
    cdef Matrix information = expected.solve(identity(expected.rows)), weighted = information @ residual
    return expected.array(), information.array(), weighted.vector(), residual.dot(weighted)


def corrected_covariance(covariance, gain_jacobian, gained_noise):
    return joseph(matrix(covariance), matrix(gain_jacobian), matrix(gained_noise)).array()


cdef Matrix joseph(Matrix covariance, Matrix gain_jacobian, Matrix gained_noise):
    """Joseph's form. It holds for any gain, and stays positive when the covariance shrinks a millionfold."""
    cdef Matrix kept = identity(covariance.rows) - gain_jacobian, after = kept @ covariance @ kept.T + gained_noise
    return zeros(after.rows, after.rows).plus(after + after.T, 0.5)


def aged(mean_before, covariance_before, rates, walks2_per_s, double interval_s):
    """The mean and covariance after each (quantity, its rate) of `rates` is integrated, and the walks are added."""
    cdef Matrix mean = matrix(mean_before), covariance = matrix(covariance_before), walks2 = matrix(walks2_per_s)
    cdef int n = mean.rows, at, rate, j
    for at, rate in rates:
        mean.row(at)[0] += interval_s * mean.row(rate)[0]
        for j in range(n):
            covariance.row(at)[j] += interval_s * covariance.row(rate)[j]
        for j in range(n):
            covariance.row(j)[at] += interval_s * covariance.row(j)[rate]
    for j in range(n):
        covariance.row(j)[j] += walks2.row(j)[0] * abs(interval_s) * (covariance.row(j)[j] > 0)
    return mean.vector(), covariance.array()
