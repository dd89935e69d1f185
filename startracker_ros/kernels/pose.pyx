"""Attitude and lens from sighted stars, by robust weighted least squares in pixels."""

import numpy as np

from . import values

from libc.math cimport M_PI, cos, fabs, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from .geometry cimport in_frame, invert, lens_from, median, project, turn, unrotate
from .misfit cimport shared_variance_px2
from .sphere cimport viewpoint_from
from .terms cimport (ASPECT, FOCAL, TILT_X, boresight_slopes, corner_angle_rad, difference, lens_of, move, own_slopes,
                     slopes_at, typical_sizes)

cdef double OUTLIER_CHI2 = 8  # two degrees of freedom: 2% of good stars lose some weight
# Further terms are tried only if the stars scatter beyond their noise: by a little if the lens is fitted anyway, by a
# tenth of a pixel if it would stand.
cdef double SMOOTH_PX2 = 1e-4, ROUGH_SCALE = 1.3, ROUGH_PX2 = 0.01
cdef int STARS_PER_UNKNOWN = 2


cpdef double clear_chi2(int terms) noexcept nogil:
    """What chance exceeds, with this many degrees of freedom, once in about 6,000 times."""
    return 14 + 2 * terms


cdef void load_pose(Pose* pose, const double[:, ::1] matrix, object lens) except *:
    memset(pose, 0, sizeof(Pose))
    memcpy(pose.m, &matrix[0, 0], sizeof(pose.m))
    pose.lens, pose.unknowns = lens_from(lens), 3


cdef object matrix_of(const Pose* pose):
    matrix = np.empty((3, 3))
    cdef double[:, ::1] view = matrix
    memcpy(&view[0, 0], pose.m, sizeof(pose.m))
    return matrix


cdef Trust trust_from(object given) except *:
    cdef Trust trust
    cdef const double[:, :] covariance = given.covariance
    cdef int terms = given.terms, k
    trust.unknowns, trust.most_unknowns = FOCAL + terms, FOCAL + given.most_terms
    trust.guessed = terms > 0 and given.covariance is None
    for k in range(0 if trust.guessed else terms * terms):
        trust.cov[k] = covariance[k // terms, k % terms]
    return trust


cdef inline bint linearise(const Pose* pose, const double* direction, double* xy, double* jx,
                           double* jy) noexcept nogil:
    """A star's pixel, and its slopes with the unknowns."""
    cdef double v[3]
    unrotate(pose.m, direction, v)
    return slopes_at(&pose.lens, v, pose.unknowns, xy, jx, jy)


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


cdef inline double chi2_of(const Sighting* star, double floor_px2) noexcept nogil:
    cdef double xx = star.cov[0] + floor_px2, xy = star.cov[1], yy = star.cov[2] + floor_px2
    cdef double u = star.residual[0], v = star.residual[1]
    return (yy * u * u - 2 * xy * u * v + xx * v * v) / (xx * yy - xy * xy)


cdef inline double product(const double* a, const double* b, int count) noexcept nogil:
    """Of an even count. Two sums halve the wait for each addition."""
    cdef double first = 0, second = 0
    cdef int half = count // 2, i
    for i in range(half):
        first += a[i] * b[i]
        second += a[half + i] * b[half + i]
    return first + second


cdef void find_leverages(const Pose* pose, const double* slopes, int count, double* out) noexcept nogil:
    """Twice each star's `spread_of`. `slopes` has a row for each unknown, of the stars' x and then their y."""
    cdef double mixed[2 * MOST_STARS]
    cdef const double* row
    cdef double factor
    cdef int n = pose.unknowns, i, j, s
    memset(out, 0, count * sizeof(double))
    for i in range(n):
        memset(mixed, 0, 2 * count * sizeof(double))
        for j in range(i + 1):
            row, factor = slopes + 2 * count * j, pose.cov[i * n + j] * (2 if j < i else 1)
            for s in range(2 * count):
                mixed[s] += factor * row[s]
        row = slopes + 2 * count * i
        for s in range(count):
            out[s] += mixed[s] * row[s] + mixed[count + s] * row[count + s]


cdef bint fit_step(Pose* pose, const Lens* given, Sighting* stars, int count, double floor_px2,
                   bint robust) noexcept nogil:
    """One Gauss-Newton step, which also renews the residuals and, if `robust`, the weights for the next."""
    cdef double slopes[2 * MOST_STARS * (UNKNOWNS + 1)]  # as for `find_leverages`, with the residuals as a last row
    cdef double[2 * MOST_STARS] weighted
    cdef double[MOST_STARS] wxx, wxy, wyy
    cdef double normal[UNKNOWNS * UNKNOWNS]
    cdef double[UNKNOWNS] gradient, step, change, sigmas, jx, jy, held_x, held_y
    cdef double[3] v
    cdef double[2] xy
    cdef double xx, yy, scale, leverage
    cdef Sighting* star
    cdef int n = pose.unknowns, rows = 2 * count, s, i, j
    cdef double* residuals = slopes + n * rows
    cdef const double* row
    memset(normal, 0, sizeof(normal))
    memset(step, 0, sizeof(step))
    boresight_slopes(&pose.lens, n, held_x, held_y)
    for s in range(count):
        star = &stars[s]
        unrotate(pose.m, star.direction, v)
        if own_slopes(&pose.lens, v, n, xy, jx, jy):
            residuals[s], residuals[count + s] = star.xy[0] - xy[0], star.xy[1] - xy[1]
        else:
            star.weight, residuals[s], residuals[count + s] = 0, 1e6, 1e6
            jx, jy = held_x, held_y
        for i in range(n):
            slopes[i * rows + s], slopes[i * rows + count + s] = jx[i] - held_x[i], jy[i] - held_y[i]
        xx, yy = star.cov[0] + floor_px2, star.cov[2] + floor_px2
        scale = star.weight / (xx * yy - star.cov[1] * star.cov[1])
        wxx[s], wxy[s], wyy[s] = scale * yy, -scale * star.cov[1], scale * xx
    for i in range(n):
        row = slopes + i * rows
        for s in range(count):
            weighted[s] = wxx[s] * row[s] + wxy[s] * row[count + s]
            weighted[count + s] = wxy[s] * row[s] + wyy[s] * row[count + s]
        gradient[i] = product(weighted, residuals, rows)
        for j in range(i + 1):
            normal[i * n + j] = normal[j * n + i] = product(weighted, slopes + j * rows, rows)
    if n > FOCAL:
        typical_sizes(&pose.lens, sigmas)
        difference(&pose.lens, given, change)
    for i in range(FOCAL, n):
        for j in range(FOCAL, n):
            scale = pose.known[(i - FOCAL) * (n - FOCAL) + j - FOCAL] if pose.known else (i == j) / sigmas[i] ** 2
            normal[i * n + j] += scale
            gradient[i] -= scale * change[j]
    if not invert(normal, n):
        return False
    memcpy(pose.cov, normal, sizeof(normal))
    for i in range(n):
        for j in range(n):
            step[i] += normal[i * n + j] * gradient[j]
    if not fabs(step[0]) + fabs(step[1]) + fabs(step[2]) + fabs(step[3]) < 1:
        return False
    turn(pose.m, step)
    if n > FOCAL:
        move(&pose.lens, given, step)
    for i in range(n):
        for s in range(rows):
            residuals[s] -= slopes[i * rows + s] * step[i]
    if robust:
        find_leverages(pose, slopes, count, weighted)
    for s in range(count):
        star = &stars[s]
        star.residual[0], star.residual[1] = residuals[s], residuals[count + s]
        star.chi2 = chi2_of(star, floor_px2)
        if robust:
            # A bright star pulls the fit onto itself; judge it by where the others would put it.
            leverage = star.weight * weighted[s] / (star.cov[0] + star.cov[2] + 2 * floor_px2)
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


cdef bint terms_differ(const Pose* pose, const Lens* other, int first, const double* other_cov,
                       double variance_scale) noexcept nogil:
    """Whether the unknowns from `first` on clearly differ from those of another lens."""
    cdef double block[UNKNOWNS * UNKNOWNS]
    cdef double change[UNKNOWNS]
    cdef double chi2 = 0
    cdef int n = pose.unknowns - first, i
    difference(&pose.lens, other, change)
    for i in range(n * n):
        block[i] = variance_scale * pose.cov[(first + i // n) * pose.unknowns + first + i % n]
        block[i] += other_cov[i] if other_cov else 0
    if not invert(block, n):
        return False
    for i in range(n * n):
        chi2 += change[first + i // n] * block[i] * change[first + i % n]
    return chi2 > clear_chi2(n)


cdef double variance_scale(const Sighting* stars, int count, int unknowns) noexcept nogil:
    """The residuals' variance over the stated one, drawn towards 1 where few stars measure it."""
    cdef double chi2 = 3, freedom = 3 - unknowns
    cdef int s
    for s in range(count):
        if stars[s].weight > 0.1:
            chi2 += min(stars[s].chi2, 1.5 * OUTLIER_CHI2)
            freedom += 2
    return chi2 / max(freedom, 3)


cdef double settle(Pose* pose, const Lens* given, Sighting* stars, int count, double floor_px2) noexcept nogil:
    """Iterate until the weights and the unexplained variance hold still. Returns that; negative on failure."""
    cdef int s, attempt
    cdef double previous
    for s in range(count):
        stars[s].weight = 1
    for attempt in range(8):
        if not fit_step(pose, given, stars, count, floor_px2, True):
            return -1
        # Tighten by steps, so that one bad bright star cannot drag the fit before its weight falls.
        previous, floor_px2 = floor_px2, max(unexplained_px2(stars, count, pose.unknowns), floor_px2 / 30)
        if attempt >= 1 and (floor_px2 < 1e-5 or 0.6 * previous < floor_px2 < 1.6 * previous):
            break
    return floor_px2


cdef bint take_on_terms(Pose* pose, const Lens* given, int most_unknowns, Sighting* stars, int count,
                        double* floor_px2) noexcept nogil:
    """Free each further group of terms that the stars demand. Returns whether there was one."""
    cdef int[2] groups = [ASPECT, UNKNOWNS]
    cdef int before = pose.unknowns, k
    cdef double trial_px2
    cdef Pose trial
    for k in range(2):
        if pose.unknowns < groups[k] <= min(most_unknowns, count // STARS_PER_UNKNOWN):
            trial = pose[0]
            trial.unknowns = groups[k]
            trial_px2 = settle(&trial, given, stars, count, 4 * floor_px2[0])
            if trial_px2 >= 0 and terms_differ(
                    &trial, given, pose.unknowns, NULL, variance_scale(stars, count, trial.unknowns)):
                pose[0], floor_px2[0] = trial, trial_px2
    return pose.unknowns > before


cdef double fit_pose(Pose* pose, const Lens* given, const Trust* trust, Sighting* stars, int count,
                     double floor_px2, bint fit_lens) noexcept nogil:
    """The final fit, from a pose within about sqrt(`floor_px2`). Returns the unexplained variance; negative on failure.

    What is known of the given lens stands unless the stars reject it, since every unknown costs accuracy.
    """
    cdef double known[UNKNOWNS * UNKNOWNS]
    cdef double change[UNKNOWNS]
    cdef int s, terms = trust.unknowns - FOCAL
    cdef double scale
    cdef bint is_free = fit_lens and count >= 4, rejected = False
    pose.unknowns = max(trust.unknowns, TILT_X) if is_free else FOCAL
    if is_free:  # the terms that this fit holds are the given ones, whatever the search made of them
        difference(given, &pose.lens, change)
        memset(change, 0, pose.unknowns * sizeof(double))
        move(&pose.lens, given, change)
    floor_px2 = settle(pose, given, stars, count, floor_px2)
    if floor_px2 < 0:
        return -1
    if is_free:
        scale = variance_scale(stars, count, pose.unknowns)
        rejected = trust.guessed or terms_differ(pose, given, FOCAL, <double*>trust.cov if terms else NULL, scale)
        if floor_px2 > (SMOOTH_PX2 if rejected else ROUGH_PX2) or (rejected and scale > ROUGH_SCALE):
            rejected |= take_on_terms(pose, given, trust.most_unknowns, stars, count, &floor_px2)
    if not rejected and (is_free or not fit_lens or (terms and not trust.guessed)):
        pose.lens, pose.unknowns = given[0], FOCAL
        memcpy(known, trust.cov, sizeof(known))
        if terms and not trust.guessed and invert(known, terms):
            pose.unknowns, pose.known = trust.unknowns, known
    cdef bint holds = fit_step(pose, given, stars, count, floor_px2, True) and fit_step(
        pose, given, stars, count, floor_px2, False)
    pose.known = NULL
    if not holds:
        return -1
    pose.variance_scale = variance_scale(stars, count, pose.unknowns)
    for s in range(UNKNOWNS * UNKNOWNS):
        pose.cov[s] *= pose.variance_scale
    return floor_px2


cdef void sort_rows(int* rows, int count, int limit) noexcept nogil:
    """Rows below `limit`, by one byte after another. A sort that compares would mispredict most of its branches."""
    cdef int[8 * MOST_STARS] ordered
    cdef int[257] starts
    cdef int shift = 0, i, digit
    while shift < 32 and limit >> shift:
        memset(starts, 0, sizeof(starts))
        for i in range(count):
            starts[(rows[i] >> shift & 255) + 1] += 1
        for digit in range(256):
            starts[digit + 1] += starts[digit]
        for i in range(count):
            digit = rows[i] >> shift & 255
            ordered[starts[digit]] = rows[i]
            starts[digit] += 1
        memcpy(rows, ordered, count * sizeof(int))
        shift += 8


cdef int stars_in_view(
    SphereMatrix sky, const Viewpoint* view, const Pose* pose, int wanted, int deepest_row, double margin_px,
    Sighting* out
) noexcept:
    """The brightest `wanted` catalog stars on the frame, and all others down to `deepest_row`, with their pixels."""
    cdef double centre[3]
    cdef double v[3]
    cdef double radius = min(corner_angle_rad(&pose.lens) + margin_px / pose.lens.fy + 0.002, M_PI)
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
        sort_rows(rows, gathered, limit)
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
    cdef double xx, xy, yy, scale, information = 0, misfit_px2 = shared_variance_px2(stars, count, floor_px2)
    covariance, per_px2, names = np.empty((3, 3)), np.empty((3, 3)), np.empty((2, count), np.intp)
    table = np.empty((count, sizeof(Row) // sizeof(double)))
    cdef double[:, ::1] covariance_view = covariance, per_px2_view = per_px2, table_view = table
    cdef Py_ssize_t[:, ::1] names_view = names
    cdef Row* row
    for s in range(count):
        if stars[s].weight > 0.1 or stars[s].residual[0] ** 2 + stars[s].residual[1] ** 2 < 1:
            names_view[0, kept], names_view[1, kept] = stars[s].spot, stars[s].row
            row = <Row*>&table_view[kept, 0]
            row.xy, row.residual, row.direction = stars[s].xy, stars[s].residual, stars[s].direction
            row.flux, row.magnitude = stars[s].flux, sky.magnitudes[stars[s].row]
            xx, xy, yy = stars[s].cov[0] + floor_px2, stars[s].cov[1], stars[s].cov[2] + floor_px2
            scale = stars[s].weight / (pose.variance_scale * (xx * yy - xy * xy))
            row.information[:] = [scale * yy, -scale * xy, scale * xx]
            information += scale * (xx + yy) / 2
            kept += 1
    for k in range(9):  # an error that the stars share does not average out: it acts as if they were one star
        scale = pose.cov[k // 3 * pose.unknowns + k % 3]
        per_px2_view[k // 3, k % 3] = scale * information
        covariance_view[k // 3, k % 3] = scale * (1 + information * misfit_px2)
    return values.FittedPose(matrix_of(pose), lens_of(&pose.lens), covariance, values.FittedStars(
        spots=names[0, :kept], rows=names[1, :kept], xy=table[:kept, :2], residual_px=table[:kept, 2:4],
        information_per_px2=table[:kept, 4:7], flux=table[:kept, 7], magnitudes=table[:kept, 8],
        directions_icrs=table[:kept, 9:]), pose.unknowns - FOCAL, floor_px2, misfit_px2, per_px2)


def predicted_xy(SphereMatrix sky, viewpoint, const double[:, ::1] matrix, lens, int wanted):
    """(n, 2): the pixels of the brightest catalog stars on the frame."""
    cdef Viewpoint view = viewpoint_from(viewpoint)
    cdef Sighting stars[MOST_STARS]
    cdef Pose pose
    load_pose(&pose, matrix, lens)
    cdef int count = stars_in_view(sky, &view, &pose, wanted, -1, 0, stars), s
    xy = np.empty((count, 2))
    cdef double[:, ::1] places = xy
    for s in range(count):
        places[s, 0], places[s, 1] = stars[s].xy[0], stars[s].xy[1]
    return xy


def fit_spots(SphereMatrix sky, viewpoint, match, given, const double[:, :] xy, const double[:] flux, double sigma_px,
              bint fit_lens):
    """The pose of a match, from its spots' own positions; None if they fix no attitude."""
    cdef Viewpoint view = viewpoint_from(viewpoint)
    cdef Lens stated = lens_from(given)
    cdef Sighting stars[MOST_STARS]
    cdef Pose pose
    cdef Trust trust = trust_from(match.trust)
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
    cdef double floor_px2 = fit_pose(&pose, &stated, &trust, stars, count, max(sigma_px * sigma_px, 1), fit_lens)
    return None if floor_px2 < 0 else fitted_pose(&pose, stars, count, floor_px2, sky)
