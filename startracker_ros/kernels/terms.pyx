"""The terms of a lens that stars can measure: their typical sizes, their slopes, and steps in them.

The camera's z stays the ray through one pixel, whatever the terms. So a lens's axis moves by a tilt, with the
principal point following, and a poorly known axis costs the attitude little.
"""

import numpy as np

from . import values

from libc.math cimport M_PI, acos, exp, fabs, log, sqrt
from libc.string cimport memset

from .geometry cimport (distort, lens_from, mirror, project, radial_gain, rotate, set_tilt, undistorted, unproject,
                        unrotate)

cdef enum:
    SHEAR = 3  # the turns between a frame's first row and its last

cdef double[3] BORESIGHT = [0, 0, 1]


cdef object lens_of(const Lens* lens):
    cdef Lens own = lens[0]
    if lens.fx < 0:
        mirror(&own)
    return values.Lens(own.width, own.height, own.fx, own.fy, own.cx, own.cy, own.k1, own.k2, own.p1, own.p2, own.k3,
                       own.k4, own.k5, own.k6, own.fisheye, own.max_radius, lens.fx < 0,
                       (own.tilt[0], own.tilt[1], own.tilt[2]))


cdef inline void furthest_corner(const Lens* lens, double* xy) noexcept nogil:
    xy[0] = -0.5 if 2 * lens.cx > lens.width else lens.width - 0.5
    xy[1] = -0.5 if 2 * lens.cy > lens.height else lens.height - 0.5


cdef double corner_radius(const Lens* lens) noexcept nogil:
    """Half the frame's diagonal, in focal lengths."""
    return sqrt((lens.width / lens.fx) ** 2 + (lens.height / lens.fy) ** 2) / 2


cdef double corner_angle_rad(const Lens* lens) noexcept nogil:
    """No pixel of the frame lies further from the boresight."""
    cdef double xy[2]
    cdef double v[3]
    cdef double w[3]
    furthest_corner(lens, xy)
    unproject(lens, xy, v)
    rotate(lens.to_lens, v, w)
    return acos(min(w[2], 1)) + acos(min(lens.to_lens[8], 1))


cdef void set_max_radius(Lens* lens) noexcept nogil:
    """Walk outwards until well past the frame's corners, or until the image all but stops growing."""
    cdef double xy[2]
    furthest_corner(lens, xy)
    cdef double end = 1.2 * sqrt(((xy[0] - lens.cx) / lens.fx) ** 2 + ((xy[1] - lens.cy) / lens.fy) ** 2)
    cdef double radius = 0, reached = 0, step, further
    cdef int _
    for _ in range(100):
        step = max(min(end, M_PI), radius) * (1 / 32.0)
        further = (radius + step) * radial_gain(lens, (radius + step) ** 2)
        if reached > end or not further - reached > 0.02 * step or (lens.fisheye and radius + step > M_PI):
            break
        radius, reached = radius + step, further
    lens.max_radius = radius


cdef void typical_sizes(const Lens* lens, double* sigmas) noexcept nogil:
    """How far each term of a real lens lies from a first guess."""
    cdef double radius = corner_radius(lens), r2 = radius * radius
    # At the corner, a pinhole distorts by under 1% at 10 degrees, and by several at 50.
    cdef double share = min(0.006 + 0.2 * r2, 0.1)
    if lens.fisheye:  # k1 runs from -0.04, for equal areas, to 0.33 for a pinhole, which is never very wide
        r2, share = min(max(r2, 1), 2.25), 0.15
    sigmas[FOCAL], sigmas[K1], sigmas[K2] = 30, share / r2, 0.4 * share / (r2 * r2)
    sigmas[K3], sigmas[K4] = 0.2 * share / (r2 * r2 * r2), 0.1 * share / (r2 * r2 * r2 * r2)
    sigmas[TILT_X] = sigmas[TILT_Y] = 0.04 * radius
    # Square pixels are so by design. Any other aspect may be a guess.
    sigmas[ASPECT] = min(0.01 + fabs(log(fabs(lens.fx / lens.fy))) / 2, 0.04)
    sigmas[P1] = sigmas[P2] = 0.002


cdef inline double radial_slope(const Lens* lens, double r2, double gain) noexcept nogil:
    """Of `radial_gain` with r2."""
    cdef double slope = lens.k1 + r2 * (2 * lens.k2 + r2 * 3 * lens.k3)
    if lens.fisheye:
        return slope + 4 * lens.k4 * r2 * r2 * r2
    if lens.k4 or lens.k5 or lens.k6:
        return ((slope - gain * (lens.k4 + r2 * (2 * lens.k5 + r2 * 3 * lens.k6)))
                / (1 + r2 * (lens.k4 + r2 * (lens.k5 + r2 * lens.k6))))
    return slope


cdef bint own_slopes(const Lens* lens, const double* v, int unknowns, double* xy, double* jx,
                     double* jy) noexcept nogil:
    """With the principal point held."""
    cdef double w[3]
    cdef double u[2]
    cdef double at[2]
    cdef double tx[3]  # of the undistorted x with a turn about each of the lens's axes
    cdef double ty[3]
    cdef double ex, ey, around
    cdef int k
    w[0], w[1], w[2] = v[0], v[1], v[2]
    if lens.tilted:
        rotate(lens.to_lens, v, w)
    if not undistorted(lens, w, u):
        return False
    cdef double x = u[0], y = u[1], r2 = x * x + y * y
    if r2 > lens.max_radius * lens.max_radius:
        return False
    if lens.fisheye and r2 > 1e-12:
        ex, ey, around = x / sqrt(r2), y / sqrt(r2), w[2] * sqrt(r2 / (w[0] * w[0] + w[1] * w[1]))
        tx[0], tx[1] = (1 - around) * ex * ey, -ex * ex - around * ey * ey
        ty[0], ty[1] = ey * ey + around * ex * ex, (around - 1) * ex * ey
    else:
        tx[0], tx[1], ty[0], ty[1] = x * y, -1 - x * x, 1 + y * y, -x * y
    tx[2], ty[2] = y, -x
    distort(lens, x, y, at)
    xy[0], xy[1] = lens.fx * at[0] + lens.cx, lens.fy * at[1] + lens.cy
    cdef double gain = radial_gain(lens, r2), bend = 2 * radial_slope(lens, r2, gain)
    cdef double skew = bend * x * y + 2 * (lens.p1 * x + lens.p2 * y)
    cdef double wide = gain + bend * x * x + 2 * lens.p1 * y + 6 * lens.p2 * x
    cdef double high = gain + bend * y * y + 6 * lens.p1 * y + 2 * lens.p2 * x
    for k in range(3):
        jx[k], jy[k] = lens.fx * (wide * tx[k] + skew * ty[k]), lens.fy * (skew * tx[k] + high * ty[k])
    jx[FOCAL], jx[K1], jx[K2] = lens.fx * at[0], lens.fx * x * r2, lens.fx * x * r2 * r2
    jy[FOCAL], jy[K1], jy[K2] = lens.fy * at[1], lens.fy * y * r2, lens.fy * y * r2 * r2
    if unknowns > TILT_X:
        jx[TILT_X], jx[TILT_Y], jy[TILT_X], jy[TILT_Y] = -jx[0], -jx[1], -jy[0], -jy[1]
        jx[K3], jy[K3], jx[ASPECT], jy[ASPECT] = jx[K2] * r2, jy[K2] * r2, jx[FOCAL], 0
        if lens.fisheye:
            jx[K4], jy[K4] = jx[K3] * r2, jy[K3] * r2
            jx[P1] = jy[P1] = jx[P2] = jy[P2] = 0
        else:
            jx[K4] = jy[K4] = 0
            jx[P1], jy[P1] = lens.fx * 2 * x * y, lens.fy * (r2 + 2 * y * y)
            jx[P2], jy[P2] = lens.fx * (r2 + 2 * x * x), lens.fy * 2 * x * y
    if lens.tilted:
        tx[:], ty[:] = [jx[0], jx[1], jx[2]], [jy[0], jy[1], jy[2]]
        for k in range(3):
            jx[k] = tx[0] * lens.to_lens[k] + tx[1] * lens.to_lens[3 + k] + tx[2] * lens.to_lens[6 + k]
            jy[k] = ty[0] * lens.to_lens[k] + ty[1] * lens.to_lens[3 + k] + ty[2] * lens.to_lens[6 + k]
    return True


cdef void boresight_slopes(const Lens* lens, int unknowns, double* jx, double* jy) noexcept nogil:
    """What to take from `own_slopes`, since no term may move the boresight's pixel."""
    cdef double xy[2]
    cdef int count = FOCAL
    if not (unknowns > (FOCAL if lens.tilted else TILT_X) and own_slopes(lens, BORESIGHT, unknowns, xy, jx, jy)):
        count = UNKNOWNS
    memset(jx, 0, count * sizeof(double))
    memset(jy, 0, count * sizeof(double))


cdef bint slopes_at(const Lens* lens, const double* v, int unknowns, double* xy, double* jx, double* jy) noexcept nogil:
    """The pixel of a unit camera direction, and its slopes with the first `unknowns`. False if it has no pixel."""
    cdef double cx[UNKNOWNS]
    cdef double cy[UNKNOWNS]
    cdef int k
    if not own_slopes(lens, v, unknowns, xy, jx, jy):
        return False
    boresight_slopes(lens, unknowns, cx, cy)
    for k in range(FOCAL, unknowns):
        jx[k] -= cx[k]
        jy[k] -= cy[k]
    return True


cdef void difference(const Lens* lens, const Lens* given, double* change) noexcept nogil:
    """The step from `given` to `lens`."""
    change[FOCAL], change[K1], change[K2] = log(lens.fy / given.fy), lens.k1 - given.k1, lens.k2 - given.k2
    change[TILT_X], change[TILT_Y] = lens.tilt[0] - given.tilt[0], lens.tilt[1] - given.tilt[1]
    change[K3], change[K4], change[ASPECT] = lens.k3 - given.k3, lens.k4 - given.k4, log(fabs(lens.fx / given.fx))
    change[ASPECT] -= change[FOCAL]
    change[P1], change[P2] = lens.p1 - given.p1, lens.p2 - given.p2


cdef void move(Lens* lens, const Lens* given, const double* step) noexcept nogil:
    """Take a step, and keep the boresight on the pixel where `given` has it."""
    cdef double wanted[2]
    cdef double found[2]
    lens.fx *= exp(step[FOCAL] + step[ASPECT])
    lens.fy *= exp(step[FOCAL])
    lens.k1, lens.k2, lens.k3, lens.k4 = lens.k1 + step[K1], lens.k2 + step[K2], lens.k3 + step[K3], lens.k4 + step[K4]
    lens.p1, lens.p2 = lens.p1 + step[P1], lens.p2 + step[P2]
    lens.tilt[0] += step[TILT_X]
    lens.tilt[1] += step[TILT_Y]
    set_tilt(lens)
    if project(given, BORESIGHT, wanted) and project(lens, BORESIGHT, found):
        lens.cx += wanted[0] - found[0]
        lens.cy += wanted[1] - found[1]
    set_max_radius(lens)


def bounded(given):
    """The lens with its `max_radius`."""
    cdef Lens lens = lens_from(given)
    set_max_radius(&lens)
    return lens_of(&lens)


def moved(given, const double[::1] change):
    """The lens after a step in its first terms."""
    cdef Lens start = lens_from(given), lens = start
    cdef double step[UNKNOWNS]
    cdef int k
    memset(step, 0, sizeof(step))
    for k in range(min(change.shape[0], UNKNOWNS - FOCAL)):
        step[FOCAL + k] = change[k]
    move(&lens, &start, step)
    return lens_of(&lens)


def step_between(start, end):
    """The inverse of `moved`."""
    cdef Lens first = lens_from(start), second = lens_from(end)
    cdef double[::1] change = np.zeros(UNKNOWNS)
    difference(&second, &first, &change[0])
    return np.asarray(change)[FOCAL:]


def term_sigmas(given):
    """How far each term of a real lens lies from a first guess."""
    cdef Lens lens = lens_from(given)
    cdef double[::1] sigmas = np.zeros(UNKNOWNS)
    typical_sizes(&lens, &sigmas[0])
    return np.asarray(sigmas)[FOCAL:]


def pixel_slopes(given, const double[:, ::1] directions):
    """(n, 2, 13): of each unit camera direction's pixel, with a turn about the camera's axes and with the terms."""
    cdef Lens lens = lens_from(given)
    cdef double xy[2]
    cdef int i
    result = np.zeros((directions.shape[0], 2, UNKNOWNS))
    cdef double[:, :, ::1] slopes = result
    for i in range(directions.shape[0]):
        slopes_at(&lens, &directions[i, 0], UNKNOWNS, xy, &slopes[i, 0, 0], &slopes[i, 1, 0])
    return result


def lens_equations(pose, double turn_rad):
    """A fitted pose's normal equations in the lens's terms: the matrix and the gradient.

    Its attitude is eliminated, and so is a turn of about `turn_rad` from its first row to its last.
    """
    cdef Lens lens = lens_from(pose.lens)
    stars = pose.stars
    cdef const double[:, ::1] matrix = pose.matrix_camera_to_icrs
    cdef const double[:, :] directions = stars.directions_icrs, places = stars.xy, residuals = stars.residual_px
    cdef const double[:, :] weights = stars.information_per_px2
    # The columns are the shear's three turns, the unknowns of a fit, and the residual.
    cdef double[SHEAR + UNKNOWNS + 1] jx, jy, weighted_x, weighted_y
    cdef double[SHEAR + UNKNOWNS + 1][SHEAR + UNKNOWNS + 1] whole
    cdef double[3] v
    cdef double[2] xy
    cdef double row
    cdef int last = SHEAR + UNKNOWNS, own = SHEAR + FOCAL, s, i, j, k
    memset(whole, 0, sizeof(whole))
    for s in range(places.shape[0]):
        unrotate(&matrix[0, 0], &directions[s, 0], v)
        if not slopes_at(&lens, v, UNKNOWNS, xy, jx + SHEAR, jy + SHEAR):
            continue
        row = (places[s, 1] - residuals[s, 1]) / lens.height - 0.5  # as predicted: noise in it would pass for shear
        for k in range(SHEAR):
            jx[k], jy[k] = row * jx[SHEAR + k], row * jy[SHEAR + k]
        jx[last], jy[last] = residuals[s, 0], residuals[s, 1]
        for j in range(last + 1):
            weighted_x[j] = weights[s, 0] * jx[j] + weights[s, 1] * jy[j]
            weighted_y[j] = weights[s, 1] * jx[j] + weights[s, 2] * jy[j]
        for i in range(last):
            for j in range(last + 1):
                whole[i][j] += jx[i] * weighted_x[j] + jy[i] * weighted_y[j]
    for k in range(SHEAR):
        whole[k][k] += 1 / (turn_rad * turn_rad + 1e-12)
    eliminate(&whole[0][0], last, last + 1, own)
    result = np.empty((last - own + 1, last - own))
    cdef double[:, ::1] out = result
    for i in range(last - own + 1):
        for j in range(last - own):
            out[i, j] = whole[own + j][own + i]
    return result[:last - own], result[last - own]


cdef int eliminate(double* equations, int rows, int columns, int count) except -1:
    """Gauss's elimination of the first `count` unknowns from the rows below each."""
    cdef double factor
    cdef int i, j, k
    for k in range(count):
        if not equations[k * columns + k] > 0:
            raise ValueError("the normal equations are not positive definite")
        for i in range(k + 1, rows):
            factor = equations[i * columns + k] / equations[k * columns + k]
            for j in range(k, columns):
                equations[i * columns + j] -= factor * equations[k * columns + j]
    return 0


def explained_chi2(const double[:, :] normal, const double[:] gradient, const double[:] sigmas):
    """What freeing none, one, two and so on of the terms explains, if each has this sigma beforehand."""
    cdef double[UNKNOWNS * (UNKNOWNS + 1)] equations
    cdef int n = min(normal.shape[0], normal.shape[1], gradient.shape[0], sigmas.shape[0], UNKNOWNS), i, j
    for i in range(n):
        for j in range(n):
            equations[i * (n + 1) + j] = normal[i, j] + (i == j) / (sigmas[i] * sigmas[i])
        equations[i * (n + 1) + n] = gradient[i]
    eliminate(equations, n, n + 1, n)
    sums = [0.0]
    for i in range(n):
        sums.append(sums[i] + equations[i * (n + 1) + n] ** 2 / equations[i * (n + 1) + i])
    return sums
