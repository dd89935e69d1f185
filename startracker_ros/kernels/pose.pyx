"""Attitude, focal length and radial distortion from sighted stars, by robust weighted least squares in pixels."""

import numpy as np

from . import values

from libc.math cimport M_PI, atan, atan2, cos, exp, fabs, hypot, log, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from .geometry cimport distort, in_frame, invert, lens_from, median, project, turn, unproject, unrotate
from .sphere cimport viewpoint_from

cdef double OUTLIER_CHI2 = 8  # two degrees of freedom: 2% of good stars lose some weight
cdef double LENS_CHI2 = 20  # three degrees of freedom: one good lens in 6,000 is corrected


cdef void load_pose(Pose* pose, const double[:, ::1] matrix, object lens) except *:
    memset(pose, 0, sizeof(Pose))
    memcpy(pose.m, &matrix[0, 0], sizeof(pose.m))
    pose.lens, pose.unknowns = lens_from(lens), 3


cdef object matrix_of(const Pose* pose):
    matrix = np.empty((3, 3))
    cdef double[:, ::1] view = matrix
    memcpy(&view[0, 0], pose.m, sizeof(pose.m))
    return matrix


cdef object lens_of(const Pose* pose):
    cdef const Lens* lens = &pose.lens
    return values.Lens(lens.width, lens.height, fabs(lens.fx), lens.fy, lens.cx, lens.cy, lens.k1, lens.k2, lens.p1,
                       lens.p2, lens.k3, lens.k4, lens.k5, lens.k6, lens.fisheye, lens.max_tangent, lens.fx < 0)


cdef double corner_tangent(const Lens* lens) noexcept nogil:
    """The tangent of the angle from the axis to the furthest corner."""
    cdef double xy[2]
    cdef double v[3]
    xy[0] = -0.5 if 2 * lens.cx > lens.width else lens.width - 0.5
    xy[1] = -0.5 if 2 * lens.cy > lens.height else lens.height - 0.5
    unproject(lens, xy, v)
    return hypot(v[0], v[1]) / v[2]


cdef inline double corner_r2(const Lens* lens) noexcept nogil:
    return ((lens.width / lens.fx) ** 2 + (lens.height / lens.fy) ** 2) / 4


cdef double distortion_share(const Lens* lens) noexcept nogil:
    """How much lenses of this field typically distort at the corner: under 1% at 10 degrees, several at 50."""
    return min(0.006 + 0.2 * corner_r2(lens), 0.1)


cdef inline bint linearise(const Pose* pose, const double* direction, double* xy, double* jx,
                        double* jy) noexcept nogil:
    """A star's pixel, and its slopes with the unknowns."""
    cdef const Lens* lens = &pose.lens
    cdef double v[3]
    cdef double right[2]
    cdef double down[2]
    unrotate(pose.m, direction, v)
    if not project(lens, v, xy):
        return False
    cdef double x = v[0] / v[2], y = v[1] / v[2], h = 1e-7, r2 = x * x + y * y, u = xy[0] - lens.cx, w = xy[1] - lens.cy
    distort(lens, x + h, y, right)
    distort(lens, x, y + h, down)
    cdef double a = (lens.fx * right[0] - u) / h, b = (lens.fx * down[0] - u) / h
    cdef double c = (lens.fy * right[1] - w) / h, d = (lens.fy * down[1] - w) / h
    jx[0], jx[1], jx[2] = a * x * y + b * (1 + y * y), -a * (1 + x * x) - b * x * y, a * y - b * x
    jy[0], jy[1], jy[2] = c * x * y + d * (1 + y * y), -c * (1 + x * x) - d * x * y, c * y - d * x
    if lens.fisheye and r2:
        h = atan2(sqrt(r2), 1)
        x, y, r2 = x * h / sqrt(r2), y * h / sqrt(r2), h * h
    jx[3], jx[4], jx[5] = u, lens.fx * x * r2, lens.fx * x * r2 * r2
    jy[3], jy[4], jy[5] = w, lens.fy * y * r2, lens.fy * y * r2 * r2
    return True


cdef inline double spread_of(const Pose* pose, const double* jx, const double* jy) noexcept nogil:
    cdef double total = 0
    cdef int n = pose.unknowns, i, j
    for i in range(n):
        for j in range(n):
            total += (jx[i] * jx[j] + jy[i] * jy[j]) * pose.cov[i * n + j]
    return total / 2


cdef double spread_px2(const Pose* pose, const double* direction, double* xy) noexcept nogil:
    """A star's pixel, and the variance per axis that the pose leaves it. Negative if it has no pixel."""
    cdef double jx[UNKNOWNS]
    cdef double jy[UNKNOWNS]
    return spread_of(pose, jx, jy) if linearise(pose, direction, xy, jx, jy) else -1


cdef inline void lens_change(const Lens* lens, const Lens* given, double* change) noexcept nogil:
    change[0], change[1], change[2] = log(lens.fy / given.fy), lens.k1 - given.k1, lens.k2 - given.k2


cdef inline double chi2_of(const Sighting* star, double floor_px2) noexcept nogil:
    cdef double xx = star.cov[0] + floor_px2, xy = star.cov[1], yy = star.cov[2] + floor_px2
    cdef double u = star.residual[0], v = star.residual[1]
    return (yy * u * u - 2 * xy * u * v + xx * v * v) / (xx * yy - xy * xy)


cdef bint fit_step(Pose* pose, const Lens* given, Sighting* stars, int count, double floor_px2,
                   bint robust) noexcept nogil:
    """One Gauss-Newton step, which also renews the residuals and, if `robust`, the weights for the next."""
    cdef double[MOST_STARS][2][UNKNOWNS] slopes
    cdef double normal[UNKNOWNS * UNKNOWNS]
    cdef double gradient[UNKNOWNS]
    cdef double step[UNKNOWNS]
    cdef double change[3]
    cdef double prior[3]
    cdef double xy[2]
    cdef double xx, yy, scale, wx, wy, leverage
    cdef double* jx
    cdef double* jy
    cdef Sighting* star
    cdef int n = pose.unknowns, s, i, j
    memset(normal, 0, sizeof(normal))
    memset(gradient, 0, sizeof(gradient))
    memset(step, 0, sizeof(step))
    for s in range(count):
        star, jx, jy = &stars[s], slopes[s][0], slopes[s][1]
        if not linearise(pose, star.direction, xy, jx, jy):
            memset(slopes[s], 0, sizeof(slopes[s]))
            star.weight, star.residual[0], star.residual[1] = 0, 1e6, 1e6
            continue
        star.residual[0], star.residual[1] = star.xy[0] - xy[0], star.xy[1] - xy[1]
        xx, yy = star.cov[0] + floor_px2, star.cov[2] + floor_px2
        scale = star.weight / (xx * yy - star.cov[1] * star.cov[1])
        for i in range(n):
            wx, wy = scale * (yy * jx[i] - star.cov[1] * jy[i]), scale * (xx * jy[i] - star.cov[1] * jx[i])
            gradient[i] += wx * star.residual[0] + wy * star.residual[1]
            for j in range(n):
                normal[i * n + j] += wx * jx[j] + wy * jy[j]
    cdef double r2 = corner_r2(&pose.lens), share = distortion_share(&pose.lens)
    prior[0], prior[1], prior[2] = 1e-3, (r2 / share) ** 2, (r2 * r2 / (0.4 * share)) ** 2
    lens_change(&pose.lens, given, change)
    for i in range(3, n):
        normal[i * n + i] += prior[i - 3]
        gradient[i] -= prior[i - 3] * change[i - 3]
    if not invert(normal, n):
        return False
    memcpy(pose.cov, normal, sizeof(normal))
    for i in range(n):
        for j in range(n):
            step[i] += normal[i * n + j] * gradient[j]
    if not fabs(step[0]) + fabs(step[1]) + fabs(step[2]) + fabs(step[3]) < 1:
        return False
    turn(pose.m, step)
    if n > 3:
        pose.lens.fx *= exp(step[3])
        pose.lens.fy *= exp(step[3])
        pose.lens.k1 += step[4]
        pose.lens.k2 += step[5]
        pose.lens.max_tangent = 1.2 * min(corner_tangent(&pose.lens), 3 * sqrt(r2))
    for s in range(count):
        star, jx, jy = &stars[s], slopes[s][0], slopes[s][1]
        for i in range(n):
            star.residual[0] -= jx[i] * step[i]
            star.residual[1] -= jy[i] * step[i]
        star.chi2 = chi2_of(star, floor_px2)
        if robust:
            # A bright star pulls the fit onto itself; judge it by where the others would put it.
            leverage = star.weight * spread_of(pose, jx, jy) / ((star.cov[0] + star.cov[2]) / 2 + floor_px2)
            scale = OUTLIER_CHI2 * max(1 - leverage, 0.05) / (star.chi2 + 1e-30)
            star.weight = 1 if scale >= 1 else scale * sqrt(scale)
    return True


cdef double unexplained_px2(const Sighting* stars, int count, int unknowns) noexcept nogil:
    """The position variance that photon noise does not explain (lens, seeing, catalog), from the better half."""
    cdef double variances[MOST_STARS]
    cdef int s, used = 0
    cdef double inflation = 2.0 * count / max(2 * count - unknowns, 1), typical
    for s in range(count):
        variances[s] = stars[s].cov[0] + stars[s].cov[2]
    typical = median(variances, count) if count >= 16 else 1e30
    for s in range(count):
        if stars[s].cov[0] + stars[s].cov[2] <= typical:
            # The median of a two-dimensional squared error is 1.386 variances. The allowance of 1.5 keeps
            # chance from taking weight off the bright stars of a perfect camera.
            variances[used] = (inflation * (stars[s].residual[0] ** 2 + stars[s].residual[1] ** 2) / 1.386
                            - 1.5 * (stars[s].cov[0] + stars[s].cov[2]) / 2)
            used += 1
    return max(median(variances, used), 0)


cdef bint lens_is_wrong(const Pose* pose, const Lens* given, double variance_scale) noexcept nogil:
    cdef double block[9]
    cdef double change[3]
    cdef double chi2 = 0
    cdef int i
    lens_change(&pose.lens, given, change)
    for i in range(9):
        block[i] = pose.cov[(3 + i // 3) * UNKNOWNS + 3 + i % 3]
    if not invert(block, 3):
        return False
    for i in range(9):
        chi2 += change[i // 3] * block[i] * change[i % 3]
    return chi2 > LENS_CHI2 * variance_scale


cdef double variance_scale(const Sighting* stars, int count, int unknowns) noexcept nogil:
    """The residuals' variance over the stated one, drawn towards 1 where few stars measure it."""
    cdef double chi2 = 3, freedom = 3 - unknowns
    cdef int s
    for s in range(count):
        if stars[s].weight > 0.1:
            chi2 += min(stars[s].chi2, 1.5 * OUTLIER_CHI2)
            freedom += 2
    return chi2 / max(freedom, 3)


cdef double fit_pose(Pose* pose, const Lens* given, Sighting* stars, int count, double floor_px2,
                     bint fit_lens) noexcept nogil:
    """The final fit, from a pose within about sqrt(`floor_px2`). Returns the unexplained variance; negative on failure.

    The given lens stands unless the stars reject it, since every unknown costs accuracy.
    """
    cdef int s, attempt
    cdef double previous
    pose.unknowns = UNKNOWNS if fit_lens and count >= 4 else 3
    for s in range(count):
        stars[s].weight = 1
    for attempt in range(8):
        if not fit_step(pose, given, stars, count, floor_px2, True):
            return -1
        # Tighten by steps, so that one bad bright star cannot drag the fit before its weight falls.
        previous, floor_px2 = floor_px2, max(unexplained_px2(stars, count, pose.unknowns), floor_px2 / 30)
        if attempt >= 1 and (floor_px2 < 1e-5 or 0.6 * previous < floor_px2 < 1.6 * previous):
            break
    if (pose.unknowns > 3 and not lens_is_wrong(pose, given, variance_scale(stars, count, UNKNOWNS))) or not fit_lens:
        pose.lens, pose.unknowns = given[0], 3
    if not (fit_step(pose, given, stars, count, floor_px2, True)
            and fit_step(pose, given, stars, count, floor_px2, False)):
        return -1
    pose.variance_scale = variance_scale(stars, count, pose.unknowns)
    for s in range(UNKNOWNS * UNKNOWNS):
        pose.cov[s] *= pose.variance_scale
    return floor_px2


cdef void sort_rows(int* rows, int count) noexcept nogil:
    cdef int gap = count, i, j, row
    while gap > 1:  # Shell's sort: the rows come as short ascending runs
        gap = gap // 3 + 1 if gap > 2 else 1
        for i in range(gap, count):
            row, j = rows[i], i
            while j >= gap and rows[j - gap] > row:
                rows[j] = rows[j - gap]
                j -= gap
            rows[j] = row


cdef int stars_in_view(
    SphereMatrix sky, const Viewpoint* view, const Pose* pose, int wanted, int deepest_row, double margin_px,
    Sighting* out
) noexcept:
    """The brightest `wanted` catalog stars on the frame, and all others down to `deepest_row`, with their pixels."""
    cdef double centre[3]
    cdef double v[3]
    cdef double radius = atan(corner_tangent(&pose.lens) + margin_px / pose.lens.fy) + 0.002
    cdef double share = min(pose.lens.width * pose.lens.height / (pose.lens.fy * pose.lens.fy),
                            2 * M_PI * (1 - cos(radius)))
    cdef int limit = <int>min(max(1.3 * wanted * 4 * M_PI / share, deepest_row + 1), sky.count), gathered, found = 0, i
    cdef bint crowded = False
    cdef int* rows = <int*>malloc((8 * MOST_STARS + 1) * sizeof(int))
    centre[0], centre[1], centre[2] = pose.m[2], pose.m[5], pose.m[8]
    while rows:
        gathered, found = sky.gather(centre, radius, limit, rows, 8 * MOST_STARS), 0
        if gathered == 8 * MOST_STARS and limit > gathered:  # a catalog crowded into one area: cut by rank, not by cell
            limit, crowded = limit // 2, True
            continue
        sort_rows(rows, gathered)
        for i in range(gathered):
            if found == MOST_STARS or (found >= wanted and rows[i] > deepest_row):
                break
            sky.apparent(rows[i], view, out[found].direction)
            unrotate(pose.m, out[found].direction, v)
            if project(&pose.lens, v, out[found].xy) and in_frame(&pose.lens, out[found].xy, margin_px):
                out[found].row, out[found].spot = rows[i], -1
                found += 1
        if found >= wanted or limit >= sky.count or crowded or gathered > 2 * MOST_STARS:
            break
        limit = min(2 * limit, sky.count)
    free(rows)
    return found


cdef struct Row:  # of the one table that a result's columns are views of
    double xy[2]
    double residual[2]
    double information[3]
    double flux, magnitude
    double direction[3]


cdef object fitted_pose(const Pose* pose, Sighting* stars, int count, double floor_px2, SphereMatrix sky):
    """The result of `fit_pose`, which returned `floor_px2`."""
    cdef int kept = 0, s, k
    cdef double xx, xy, yy, scale
    covariance, names = np.empty((3, 3)), np.empty((2, count), np.intp)
    table = np.empty((count, sizeof(Row) // sizeof(double)))
    cdef double[:, ::1] covariance_view = covariance, table_view = table
    cdef Py_ssize_t[:, ::1] names_view = names
    cdef Row* row
    for k in range(9):
        covariance_view[k // 3, k % 3] = pose.cov[k // 3 * pose.unknowns + k % 3]
    for s in range(count):
        if stars[s].weight > 0.1 or stars[s].residual[0] ** 2 + stars[s].residual[1] ** 2 < 1:
            names_view[0, kept], names_view[1, kept] = stars[s].spot, stars[s].row
            row = <Row*>&table_view[kept, 0]
            row.xy, row.residual, row.direction = stars[s].xy, stars[s].residual, stars[s].direction
            row.flux, row.magnitude = stars[s].flux, sky.magnitudes[stars[s].row]
            xx, xy, yy = stars[s].cov[0] + floor_px2, stars[s].cov[1], stars[s].cov[2] + floor_px2
            scale = stars[s].weight / (pose.variance_scale * (xx * yy - xy * xy))
            row.information[:] = [scale * yy, -scale * xy, scale * xx]
            kept += 1
    return values.FittedPose(matrix_of(pose), lens_of(pose), covariance, values.FittedStars(
        spots=names[0, :kept], rows=names[1, :kept], xy=table[:kept, :2], residual_px=table[:kept, 2:4],
        information_per_px2=table[:kept, 4:7], flux=table[:kept, 7], magnitudes=table[:kept, 8],
        directions_icrs=table[:kept, 9:]))


def fit_spots(SphereMatrix sky, viewpoint, match, given, const double[:, :] xy, const double[:] flux, double sigma_px,
              bint fit_lens):
    """The pose of a match, from its spots' own positions; None if they fix no attitude."""
    cdef Viewpoint view = viewpoint_from(viewpoint)
    cdef Lens stated = lens_from(given)
    cdef Sighting stars[MOST_STARS]
    cdef Pose pose
    cdef const Py_ssize_t[:] named = match.spots, rows = match.rows
    cdef int count = named.shape[0], s
    load_pose(&pose, match.matrix_camera_to_icrs, match.lens)
    # Many stars show their own scatter; a few must take the stated one.
    cdef double variance = sigma_px * sigma_px / (1 + max(count - 3, 0) ** 2)
    for s in range(count):
        sky.apparent(rows[s], &view, stars[s].direction)
        stars[s].row, stars[s].spot, stars[s].flux = rows[s], named[s], flux[named[s]]
        stars[s].xy[0], stars[s].xy[1] = xy[named[s], 0], xy[named[s], 1]
        stars[s].cov[0], stars[s].cov[1], stars[s].cov[2] = variance, 0, variance
    cdef double floor_px2 = fit_pose(&pose, &stated, stars, count, 1.0, fit_lens)
    return None if floor_px2 < 0 else fitted_pose(&pose, stars, count, floor_px2, sky)
