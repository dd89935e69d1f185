"""The formulas of `estimation/measurement.py`: a frame's normal equations, in terms of the filter's state."""

from .evidence_values import Extra

from libc.math cimport INFINITY, fabs, sqrt

from .geometry cimport exponential, logarithm
from .kalman cimport joseph
from .matrix cimport Matrix, identity, matrix, zeros

cdef int ZOOM = Extra.ZOOM
cdef double MOST_GROWTH = 1.1


cdef Matrix rotation_of(Matrix rotvec):
    cdef double[3] r = [rotvec.row(0)[0], rotvec.row(1)[0], rotvec.row(2)[0]]
    cdef double[9] m
    cdef Matrix result = zeros(3, 3)
    cdef int k
    exponential(r, m)
    for k in range(9):
        result.row(k // 3)[k % 3] = m[k]
    return result


cdef Matrix rotvec_of(Matrix rotation):
    cdef double[9] m
    cdef double[3] r
    cdef Matrix result = zeros(3, 1)
    cdef int k
    for k in range(9):
        m[k] = rotation.row(k // 3)[k % 3]
    logarithm(m, r)
    for k in range(3):
        result.row(k)[0] = r[k]
    return result


cdef class Equations:
    """The attitude's error is the state's first three numbers."""

    cdef Matrix drawn  # the state's mean that the path was drawn with
    cdef Matrix attitude, fit_rad2  # at the stamp, as the frame's fit gave them
    cdef Matrix information, pull  # the evidence
    cdef Matrix jacobian, noise  # of its unknowns by the state, and their covariance besides
    cdef Matrix shares  # how far the fitted attitude follows each unknown
    cdef Matrix by_state  # and each quantity
    cdef Matrix path_jacobian, path_noise, stamp_rotvec, wiggle
    cdef readonly object fitted_jacobian, fitted_rad2, reference

    def __init__(self, drawn, path, attitude, covariance_rad2, evidence):
        self.drawn, self.attitude, self.fit_rad2 = matrix(drawn), matrix(attitude), matrix(covariance_rad2)
        self.information, self.pull = matrix(evidence.information), matrix(evidence.pull)
        self.path_jacobian, self.path_noise = matrix(path.jacobian), matrix(path.noise)
        self.stamp_rotvec, self.wiggle = matrix(path.stamp_rotvec), matrix(path.wiggle)
        cdef int size = self.pull.rows, k
        self.jacobian = self.path_jacobian.block(0, size, 0, self.drawn.rows)
        cdef Matrix together = self.jacobian.block(0, size, 0, 3)  # a turn of the whole path
        cdef Matrix weights = together.T @ self.information, more_rad2 = zeros(3, 3)
        cdef Matrix own_rad2 = (<Matrix>(weights @ together)).solve(identity(3))
        self.shares = own_rad2 @ weights
        self.shares.paste(0, size + ZOOM, zeros(3, -ZOOM))  # what the lens and the PSF do is in the fit's covariance
        for k in range(3):  # the fit may know of more doubt than its stars' positions hold, as of the lens
            if not own_rad2.row(k)[k] > 0:
                raise ValueError("the covariance is not positive definite")
            more_rad2.row(k)[k] = max(self.fit_rad2.row(k)[k] - own_rad2.row(k)[k], 0)
        self.noise = self.path_noise.block(0, size, 0, size) + together @ more_rad2 @ together.T
        self.by_state = self.shares @ self.jacobian
        self.fitted_jacobian = self.by_state.array()
        self.fitted_rad2 = (<Matrix>(own_rad2 + self.shares @ self.noise @ self.shares.T)).array()
        self.reference = (<Matrix>(self.attitude @ rotation_of(-self.stamp_rotvec))).array()

    cdef Matrix apart(self, state):
        """A state's mean, less the values that the path and the fit stand for."""
        cdef Matrix mean = matrix(state.mean), apart = mean - self.drawn
        cdef Matrix turn = rotvec_of(self.attitude.T @ matrix(state.matrix_to_icrs))
        apart.paste(0, 0, mean.block(0, 3, 0, 1) + self.stamp_rotvec + turn)
        return apart

    def residual(self, state):
        """The fitted attitude less the state's, in radians."""
        return (<Matrix>(-(self.by_state @ self.apart(state)))).vector()

    def update(self, state, int watched):
        """The mean and covariance after the frame, about `reference`.

        Then this frame's pull and information on the quantity at `watched`, and the same on the size of the wiggles.
        None if rounding has ruined the gain, which shows in a variance that grows.
        """
        cdef Matrix mean = matrix(state.mean), covariance = matrix(state.covariance), apart = self.apart(state)
        cdef Matrix spread = covariance @ self.jacobian.T
        cdef Matrix damping = damping_of(self.information, self.jacobian @ spread + self.noise)
        cdef Matrix pull = damping @ (self.pull - self.information @ (self.jacobian @ apart))
        cdef Matrix gain = spread @ damping, taken = gain @ self.information
        # Built on the fitted attitude, the state's matrix gathers no rounding error from frame to frame.
        mean.paste(0, 0, apart.block(0, 3, 0, 1))
        mean = mean + spread @ pull
        cdef Matrix after = joseph(covariance, taken @ self.jacobian, taken @ (gain + taken @ self.noise).T)
        cdef int k
        for k in range(after.rows):
            if not after.row(k)[k] <= MOST_GROWTH * covariance.row(k)[k] + 1e-30:
                return None
        cdef Matrix column = self.jacobian.block(0, pull.rows, watched, watched + 1)
        return (mean.vector(), after.array(),
                (column.dot(pull), column.dot(damping @ (self.information @ column))),
                (self.wiggle.dot(pull), self.wiggle.dot(damping @ (self.information @ self.wiggle))))

    def own_attitude(self, model):
        """The frame's attitude at its stamp under a newer model, and its covariance."""
        cdef int size = self.pull.rows
        cdef Matrix jacobian = self.path_jacobian.block(size, size + 3, 0, self.drawn.rows) - self.by_state
        cdef Matrix carried = zeros(3, size + 3)  # from the unknowns, and the rotation at the stamp
        carried.paste(0, 0, -self.shares)
        carried.paste(0, size, identity(3))
        cdef Matrix attitude = self.attitude @ rotation_of(jacobian @ (matrix(model.mean) - self.drawn))
        cdef Matrix covariance = jacobian @ matrix(model.covariance) @ jacobian.T + carried @ self.path_noise @ carried.T
        return attitude.array(), covariance.plus(self.fit_rad2, 1).array()

    def knots_moved_rad(self, model, int knots):
        """How far a newer model would move the boresight at one knot against that at another."""
        cdef Matrix moves = self.jacobian @ (matrix(model.mean) - self.drawn)
        cdef double least, most, furthest = 0
        cdef int axis, knot
        for axis in range(2):
            least, most = INFINITY, -INFINITY
            for knot in range(min(knots, moves.rows // 3)):
                least, most = min(least, moves.row(3 * knot + axis)[0]), max(most, moves.row(3 * knot + axis)[0])
            furthest = max(furthest, most - least)
        return furthest


cdef Matrix damping_of(Matrix information, Matrix expected):
    """The inverse of (1 + information x expected). The information is singular, so it is never inverted itself."""
    cdef int n = expected.rows, i, j
    cdef Matrix system = identity(n) + information @ expected, scales = zeros(2, n)
    cdef double* scale = scales.row(0)  # radians stand beside square pixels
    cdef double* per_scale = scales.row(1)
    for i in range(n):
        scale[i] = sqrt(fabs(expected.row(i)[i]) + 1e-30)
        per_scale[i] = 1 / scale[i]
    for i in range(n):
        for j in range(n):
            system.row(i)[j] *= scale[i] * per_scale[j]
    system = system.solve(identity(n))
    for i in range(n):
        for j in range(n):
            system.row(i)[j] *= per_scale[i] * scale[j]
    return system
