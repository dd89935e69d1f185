"""The verification that every proposal passes.

1. Align the proposed pairs, which gives an attitude and a focal length.
2. Pair further stars with spots wherever the fit already predicts them tightly, refit, and repeat. The match
   grows outwards, and learns the lens's distortion on the way.
3. Bound the number of matches this good that a field of unrelated dots would yield, over every attitude, scale,
   lens and handedness that any method could have proposed. Accept it only if that is tiny.

The bound is of one step of a search: one list of spots, and one guess at the lens. It is loose enough to hold for the
best of all the steps too, which `benchmarks/false_solves.py` measures.
"""

import numpy as np

from .values import Match

from libc.math cimport INFINITY, M_PI, cos, fabs, lgamma, log, sin, sqrt
from libc.stdlib cimport free, malloc

from .geometry cimport chord, cross, lens_from, median, mirror, normalise, unproject
from .pose cimport MOST_STARS, fit_step, load_pose, matrix_of, spread_px2, stars_in_view
from .sphere cimport viewpoint_from
from .terms cimport (ASPECT, K1, K2, P1, TILT_X, UNKNOWNS, corner_angle_rad, corner_radius, lens_of, set_max_radius,
                     typical_sizes)

LOG10_FALSE_MATCH_LIMIT = -7.0
MOST_VERIFIED_SPOTS = MOST_SPOTS
cdef double LOG_LIMIT = LOG10_FALSE_MATCH_LIMIT * log(10)
cdef double TYPICAL_RANGE = 4  # standard deviations, from one end of a term's range to the other
cdef double JUDGE_S = 5e-6, VIEW_S = 2e-7, PAIR_S = 1e-8, FIT_S = 4e-8, BOUND_S = 1e-8  # see `work_s`
cdef double OBLONG = 0.02  # pixels that are further from square have their aspect fitted
# The share of stars that have a companion in each e-fold of separation, which is much the same for all (Opik's law).
# Hipparcos has up to 1.3% from 10 to 500 arcseconds.
cdef double COMPANION_SHARE = 0.01
cdef enum:
    CLUSTER_SIZES = 5  # each half as wide as the last, down to a few pixels: the Pleiades in a wide lens
cdef double[MOST_STARS + 1] LOG_FACTORIAL
LOG_FACTORIAL = np.r_[0, np.log(np.arange(1, MOST_STARS + 1)).cumsum()]


cdef inline double log_choose(int n, int k) noexcept nogil:
    return LOG_FACTORIAL[n] - LOG_FACTORIAL[k] - LOG_FACTORIAL[n - k]


cdef inline double log_ball(int dimensions, double squared_radius) noexcept nogil:
    return dimensions / 2.0 * log(M_PI * squared_radius) - lgamma(dimensions / 2.0 + 1)


cdef inline bint is_oblong(const Lens* lens) noexcept nogil:
    return fabs(fabs(lens.fx / lens.fy) - 1) > OBLONG


cdef inline int strip_of(float place) noexcept nogil:
    return STRIPS - 1 if place >= STRIPS else <int>place if place > 0 else 0


cdef void triad(const double* a, const double* b, double* axes) noexcept nogil:
    cdef int k
    for k in range(3):
        axes[k] = a[k] + b[k]
    normalise(axes)
    cross(a, b, axes + 3)
    normalise(axes + 3)
    cross(axes, axes + 3, axes + 6)


cdef class Verifier:
    """For one frame's spots (rows of x, y, brightest first), whose positions are good to about `sigma_px`.

    `work_s` counts what has been done for them, each kind of step at the seconds that it takes on a typical machine.
    """

    def __cinit__(self, SphereMatrix sky, viewpoint, lens, const double[:, :] spots, double sigma_px,
                  double least_focal_px, double most_focal_px):
        cdef int i
        cdef int* at
        self.sky, self.view, self.given = sky, viewpoint_from(viewpoint), lens_from(lens)
        self.count, self.sigma_px = min(spots.shape[0], MOST_SPOTS), sigma_px
        self.least_focal_px, self.most_focal_px, self.least_log10_false_match = least_focal_px, most_focal_px, INFINITY
        self.near_chord, self.sky_share = INFINITY, 1
        for i in range(self.count):
            self.x[i] = self.xy[i][0] = spots[i, 0]
            self.y[i] = self.xy[i][1] = spots[i, 1]
        self.strips_per_px = STRIPS / self.given.height
        for i in range(self.count):
            self.strip_starts[strip_of(self.y[i] * self.strips_per_px) + 2] += 1
        for i in range(STRIPS + 1):
            self.strip_starts[i + 1] += self.strip_starts[i]
        for i in range(self.count):
            at = &self.strip_starts[strip_of(self.y[i] * self.strips_per_px) + 1]
            self.strip_spots[at[0]], self.strip_x[at[0]], self.strip_y[at[0]] = i, self.x[i], self.y[i]
            at[0] += 1
        self.stars = <Sighting*>malloc(2 * MOST_STARS * sizeof(Sighting))
        if not self.stars:
            raise MemoryError
        self.matched = self.stars + MOST_STARS

    def __dealloc__(self):
        free(self.stars)

    def confine(self, direction, double radius_rad, double sky_share):
        """Take only proposals within a cone, which holds this share of the catalog. Fewer stars then suffice."""
        self.near[0], self.near[1], self.near[2] = direction
        self.near_chord, self.sky_share = 2 * sin(min(radius_rad, M_PI) / 2), sky_share

    cdef bint align(self, const int* spots, const int* rows, int count, bint mirrored) noexcept:
        """Set the pose from the two pairs that lie furthest apart. False if no allowed focal length suits them."""
        cdef double seen[2][3]
        cdef const double* known[2]
        cdef double camera_axes[9]
        cdef double sky_axes[9]
        cdef double longest = -1, length, scale
        cdef int a = 0, b = 1, i, j
        for i in range(count):
            for j in range(i):
                length = (self.x[spots[i]] - self.x[spots[j]]) ** 2 + (self.y[spots[i]] - self.y[spots[j]]) ** 2
                if length > longest:
                    longest, a, b = length, i, j
        if chord(&self.sky.directions[rows[0], 0], self.near) > self.near_chord:
            return False
        known[0], known[1] = &self.sky.directions[rows[a], 0], &self.sky.directions[rows[b], 0]  # `judge` refines it
        self.pose.lens = self.given
        if mirrored:
            mirror(&self.pose.lens)
        for i in range(5):
            unproject(&self.pose.lens, self.xy[spots[a]], seen[0])
            unproject(&self.pose.lens, self.xy[spots[b]], seen[1])
            scale = chord(seen[0], seen[1]) / (chord(known[0], known[1]) + 1e-12)
            if i == 4 or fabs(scale - 1) < 1e-3 or self.least_focal_px == self.most_focal_px:
                break
            self.pose.lens.fx *= scale
            self.pose.lens.fy *= scale
            if self.pose.lens.max_radius < INFINITY:
                set_max_radius(&self.pose.lens)
            if not 0.8 * self.least_focal_px < self.pose.lens.fy < 1.25 * self.most_focal_px:
                return False
        triad(seen[0], seen[1], camera_axes)
        triad(known[0], known[1], sky_axes)
        for i in range(3):
            for j in range(3):
                self.pose.m[3 * i + j] = (sky_axes[i] * camera_axes[j] + sky_axes[3 + i] * camera_axes[3 + j]
                                          + sky_axes[6 + i] * camera_axes[6 + j])
        return self.least_focal_px <= self.pose.lens.fy <= self.most_focal_px

    cdef int nearest(self, const double* xy, float* distance_px2) noexcept nogil:
        """The nearest spot, if it is nearer than the squared distance passed in; else -1."""
        cdef float x = xy[0], y = xy[1], reach = sqrt(distance_px2[0]), squared
        cdef int i, best = -1
        for i in range(self.strip_starts[strip_of((y - reach) * self.strips_per_px)],
                       self.strip_starts[strip_of((y + reach) * self.strips_per_px) + 1]):
            squared = (self.strip_x[i] - x) * (self.strip_x[i] - x) + (self.strip_y[i] - y) * (self.strip_y[i] - y)
            if squared < distance_px2[0]:
                distance_px2[0], best = squared, self.strip_spots[i]
        return best

    cdef void pair_up(self, const Lens* given, double variance_px2, bint last) noexcept:
        """Fill `matched` with one star for each spot. Until the `last` round, skip stars that chance could pair."""
        cdef int owner[MOST_SPOTS]
        cdef float distances[MOST_SPOTS]
        cdef double spread, chance_px2 = 0.25 * given.width * given.height / (M_PI * self.count)
        cdef float distance
        cdef Sighting* star
        cdef int s, spot
        self.work_s += PAIR_S * (self.count + self.star_count * (4 + self.pose.unknowns))
        for spot in range(self.count):
            owner[spot] = -1
        for s in range(self.star_count):
            star = &self.stars[s]
            spread = spread_px2(&self.pose, star.direction, star.xy)
            distance = 16 * (spread + variance_px2)
            if spread < 0 or (distance > chance_px2 and spread > variance_px2 and not last):
                continue
            distance = min(distance, max(chance_px2, 16 * variance_px2))
            spot = self.nearest(star.xy, &distance)
            # A blend goes to its brighter star, unless the fainter one fits clearly better.
            if spot >= 0 and (owner[spot] < 0 or distance + 4 * variance_px2 < distances[spot]):
                owner[spot], distances[spot] = s, distance
        self.matched_count = 0
        for spot in range(self.count):
            if owner[spot] >= 0:
                star = &self.matched[self.matched_count]
                star[0] = self.stars[owner[spot]]
                star.residual[0], star.residual[1] = self.xy[spot][0] - star.xy[0], self.xy[spot][1] - star.xy[1]
                star.xy[0], star.xy[1], star.spot, star.rank = self.xy[spot][0], self.xy[spot][1], spot, owner[spot]
                star.cov[0] = star.cov[1] = star.cov[2] = 0
                star.weight = 1 / (1 + distances[spot] / (16 * variance_px2))
                self.matched_count += 1

    cdef bint grow(self, const Lens* given) noexcept:
        cdef double squares[MOST_SPOTS]
        cdef double variance = self.sigma_px * self.sigma_px, least = variance / 4
        cdef int attempt, s, before, n
        for attempt in range(20 if self.pose.unknowns > TILT_X else 10):
            before = self.matched_count
            self.pair_up(given, variance, False)
            n = self.matched_count
            if n < 3:
                return False
            if n >= 12 and self.pose.unknowns == K2:
                self.pose.unknowns += 1
            self.work_s += FIT_S * (n + 30) * self.pose.unknowns
            if not (fit_step(&self.pose, given, self.matched, n, variance, True)
                    and fit_step(&self.pose, given, self.matched, n, variance, True)):
                return False
            for s in range(n):
                squares[s] = self.matched[s].residual[0] ** 2 + self.matched[s].residual[1] ** 2
            if n >= 6:
                variance = min(max(median(squares, n) / 1.386 * n / (n - 3), least), 36 * least)
            if n <= before or (attempt and n >= self.count - 1):
                break
        self.pair_up(given, max(variance, 2 * least), True)
        return self.matched_count >= 3

    cdef double log_lenses(self, double blur_px) noexcept:
        """The log of how many lenses the fit could choose from, that differ by more than `blur_px` at a corner."""
        cdef double sigmas[UNKNOWNS]
        cdef double radius = corner_radius(&self.pose.lens), r2 = radius * radius, total = 0
        cdef double[UNKNOWNS] levers
        cdef int k
        levers[:] = [0, 0, 0, 0, r2, r2 ** 2, radius, radius, r2 ** 3, r2 ** 4, 1, radius, radius]
        typical_sizes(&self.pose.lens, sigmas)
        for k in range(K1, self.pose.unknowns):
            total += log(1 + TYPICAL_RANGE * sigmas[k] * levers[k] * radius * self.pose.lens.fy / blur_px)
        return total

    cdef double log_density_near(self, const Sighting* star, double area_px2) noexcept:
        """Of stars about a matched one, per square pixel, as far as it lies in a cluster or is one of a double.

        Dots that come in knots or pairs would match those far more often than the frame's mean density says.
        """
        cdef int crowds[CLUSTER_SIZES]
        cdef double widest_px2 = area_px2 / 150, within_px2, apart_px2, density = 0, nearest_px2 = INFINITY
        cdef int j, size
        for size in range(CLUSTER_SIZES):
            crowds[size] = -1  # the star itself
        for j in range(min(self.star_count, 2 * star.rank + 12)):
            apart_px2 = (self.stars[j].xy[0] - star.xy[0]) ** 2 + (self.stars[j].xy[1] - star.xy[1]) ** 2
            size, within_px2 = 0, widest_px2
            while apart_px2 < within_px2 and size < CLUSTER_SIZES:
                crowds[size] += 1
                size, within_px2 = size + 1, within_px2 / 4
        for size in range(CLUSTER_SIZES):
            if crowds[size] > 1:
                density = max(density, crowds[size] * (1 << 2 * size) / (M_PI * widest_px2))
        for j in range(self.matched_count):
            if self.matched[j].rank < star.rank:
                apart_px2 = (self.matched[j].xy[0] - star.xy[0]) ** 2 + (self.matched[j].xy[1] - star.xy[1]) ** 2
                nearest_px2 = min(nearest_px2, apart_px2)
        return log(density + COMPANION_SHARE / (2 * M_PI * nearest_px2) + 1e-300)

    cdef double log_in_windows(self, int n, int m, int k, double total_px2, double window_px) noexcept:
        """The log of the chance that k of the n brightest spots fit stars among the m brightest, one window for each.

        A window gives its brightest spot, so a crowded frame fills them all. No density is therefore assumed: unrelated
        spots are in any of the windows, and anywhere within them. Their 2 k coordinates must lie within a ball, in the
        2 k - 3 dimensions that the attitude leaves, about some shift and roll that keeps the stars in their windows.
        """
        cdef double side_px = 2 * window_px + 1
        cdef double log_attitudes = 3 * log(sqrt(k) * side_px)
        return (log_choose(n, k) + log_choose(m, k) - log_choose(self.star_count, k)
                + log_attitudes + log_ball(2 * k - 3, total_px2) - 2 * k * log(side_px))

    cdef double false_match(self, double window_px) noexcept:
        """The log of the bound, at the best of several cuts on spot brightness, star brightness and distance.

        Take the n brightest spots and the m brightest stars on the frame, whose density is rho, or more where they
        cluster. Two spots fix attitude and scale. That k - 2 more fall on stars by chance, with squared distances that
        sum to S, has the probability of a ball in 2 (k - 2) dimensions: (rho pi S)^(k - 2) / (k - 2)!. The bound is
        that times the ways to choose the spots and the first two stars. `window_px` is zero unless tracking.
        """
        cdef double squares[MOST_SPOTS]
        cdef double log_local[MOST_SPOTS]
        cdef int order[MOST_SPOTS]
        # A fisheye's stars may keep to a circle within the frame.
        cdef double area = min(self.given.width * self.given.height,
                               2 * M_PI * (1 - cos(min(corner_angle_rad(&self.pose.lens), M_PI))) * self.pose.lens.fy ** 2)
        cdef double best = INFINITY, hypotheses, log_density, log_densities, total, bound
        cdef int i, j, n = 3, m, k, cuts = 0
        cdef const Sighting* star
        # The share of a star's neighbours that lie at a separation which an allowed focal length can explain.
        cdef double scales = (1 - (self.least_focal_px / self.most_focal_px) ** 2) * self.sky_share
        self.work_s += BOUND_S * self.matched_count * (self.star_count + 100)
        for i in range(self.matched_count):
            star = &self.matched[i]
            squares[i] = star.residual[0] ** 2 + star.residual[1] ** 2 + 0.01
            log_local[i] = 0 if window_px else self.log_density_near(star, area)
            j = i
            while j and squares[order[j - 1]] > squares[i]:
                order[j] = order[j - 1]
                j -= 1
            order[j] = i
        while n < self.count or not cuts:
            n, m = min(2 * n, self.count), 4
            while True:
                m = min(2 * m, self.star_count)
                cuts += 1
                # Any star of this depth and any other on its frame, in either hand.
                log_density, hypotheses = log(m / area), log(2.0 * m * max((self.stars[m - 1].row + 1) * scales, 1))
                k, total, log_densities = 0, 0, -2 * log_density
                for j in range(self.matched_count if best > 3 * LOG_LIMIT else 0):  # a better cut would change nothing
                    i = order[j]
                    if self.matched[i].spot >= n or self.matched[i].rank >= m:
                        continue
                    k, total, log_densities = k + 1, total + squares[i], log_densities + max(log_density, log_local[i])
                    if k < 3 or (k < self.matched_count and k > 12 and k % 4):
                        continue
                    if window_px:
                        best = min(best, self.log_in_windows(n, m, k, total, window_px))
                        continue
                    # A fit to all k has more room than one to two, and so has each distortion term.
                    bound = (hypotheses + log_choose(n, k) + log_densities + (k - 2) * log(M_PI * total)
                             - LOG_FACTORIAL[k - 2] + log(k * k / 8.0))
                    if bound < best:
                        best = min(best, bound + self.log_lenses(sqrt(total)))
                if m == self.star_count:
                    break
        return best + log(cuts * min(self.matched_count, 12 + self.matched_count // 4))

    cdef object judge(self, const int* spots, const int* rows, int count, bint mirrored):
        """The match that an aligned proposal grows into, if it holds."""
        cdef Lens given = self.given
        cdef Sighting* star
        cdef double variance = self.sigma_px * self.sigma_px, chi2 = 0
        cdef int i, deepest = 0, wanted = min(max(3 * self.count // 2, 48), 300)
        self.work_s += JUDGE_S
        if mirrored:
            mirror(&given)
        for i in range(count):
            star = &self.matched[i]
            self.sky.apparent(rows[i], &self.view, star.direction)
            star.xy[0], star.xy[1], star.weight = self.xy[spots[i]][0], self.xy[spots[i]][1], 1
            star.cov[0] = star.cov[1] = star.cov[2] = 0
            deepest = max(deepest, rows[i])
        self.matched_count = count
        self.pose.unknowns = (3 if self.least_focal_px == self.most_focal_px else P1 if is_oblong(&given)
                              else ASPECT if given.fisheye else K2)
        for i in range(1 + given.fisheye):  # a guess at a fisheye may be too far off for one step
            if not fit_step(&self.pose, &given, self.matched, count, variance, False):
                return None
        for i in range(count):
            chi2 += self.matched[i].chi2
        if chi2 > 12 * max(2 * count - 5, 1):
            return None
        # Most proposals are false; the stars as bright as their own show that at a fraction of the cost.
        for i in range(wanted <= 60, 2):
            self.star_count = stars_in_view(
                self.sky, &self.view, &self.pose, wanted if i else 24, deepest, 3 * self.sigma_px, self.stars)
            self.work_s += VIEW_S * (self.star_count + 30)
            if not i:
                self.pair_up(&given, variance, False)
                if self.matched_count < min(count, 4) + 2:
                    return None
                self.matched_count = count
        if not self.grow(&given) or not 0.97 * self.least_focal_px <= self.pose.lens.fy <= 1.03 * self.most_focal_px:
            return None
        return self.accepted(0)

    cdef object accepted(self, double window_px):
        cdef double bound = self.false_match(window_px)
        cdef int i
        self.least_log10_false_match = min(self.least_log10_false_match, bound / log(10))
        if not bound < LOG_LIMIT:
            return None
        names = np.empty((2, self.matched_count), np.intp)
        cdef Py_ssize_t[:, ::1] view = names
        for i in range(self.matched_count):
            view[0, i], view[1, i] = self.matched[i].spot, self.matched[i].row
        return Match(matrix_of(&self.pose), lens_of(&self.pose.lens), names[0], names[1], bound / log(10))

    def verify(self, spots, rows, bint mirrored):
        """The match if the proposal that these spots are these catalog rows holds, else None."""
        cdef const int[::1] spot_view = np.asarray(spots, np.intc), row_view = np.asarray(rows, np.intc)
        cdef int count = spot_view.shape[0], i
        for i in range(count):
            if not (0 <= spot_view[i] < self.count and 0 <= row_view[i] < self.sky.count):
                return None
        if not 2 <= count <= MOST_SPOTS or not self.align(&spot_view[0], &row_view[0], count, mirrored):
            return None
        return self.judge(&spot_view[0], &row_view[0], count, mirrored)

    def extend(self, const double[:, ::1] matrix, lens, const double[:, :] xy, const Py_ssize_t[:] rows):
        """Grow a match of other spots, these catalog rows at these pixels, over this field and with a freer lens."""
        cdef Lens given = lens_from(lens)
        cdef Sighting* star
        cdef int count = min(rows.shape[0], MOST_SPOTS), i
        load_pose(&self.pose, matrix, lens)
        self.pose.unknowns = P1 if is_oblong(&given) else ASPECT
        for i in range(count):
            star = &self.matched[i]
            self.sky.apparent(rows[i], &self.view, star.direction)
            star.xy[0], star.xy[1], star.weight = xy[i, 0], xy[i, 1], 1
            star.cov[0] = star.cov[1] = star.cov[2] = 0
        for i in range(6):  # loosely at first, as the lens has changed
            if not fit_step(&self.pose, &given, self.matched, count, self.sigma_px ** 2 * 4.0 ** max(4 - i, 1), i > 1):
                return None
        for i in range(3):  # a better lens puts other stars on the frame
            self.matched_count = 0
            self.star_count = stars_in_view(self.sky, &self.view, &self.pose, max(2 * self.count, 48), -1, 0, self.stars)
            if self.count < 3 or not self.grow(&given):
                return None
        return self.accepted(0)

    def verify_prediction(self, const double[:, ::1] matrix, lens, int windows, double window_px):
        """The same for spots found within `window_px` of the `windows` brightest stars of a predicted attitude."""
        if self.count < 3:
            return None
        load_pose(&self.pose, matrix, lens)
        self.star_count = stars_in_view(self.sky, &self.view, &self.pose, windows, 0, 0, self.stars)
        # Start as loose as the windows and tighten, so that a stray spot in one of them loses its weight.
        cdef double variance = window_px * window_px / 8
        self.pair_up(&self.pose.lens, variance, True)
        while True:
            if self.matched_count < 3 or not fit_step(
                    &self.pose, &self.pose.lens, self.matched, self.matched_count, variance, True):
                return None
            if variance < self.sigma_px * self.sigma_px:
                break
            variance /= 4
        return self.accepted(window_px) if self.grow(&self.pose.lens) else None
