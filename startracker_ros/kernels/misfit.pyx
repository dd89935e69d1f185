"""Two signs that a model does not explain its whole frame.

Noise, cloud and scenery leave neither. Where the model is a little off, neighbouring stars share their residuals.
Where it is further off, predicted stars lack a spot while unnamed spots lie beside them.
"""

import numpy as np

from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, M_PI, lgamma, log, sqrt
from libc.string cimport memcpy

from .geometry cimport nth
from .pose cimport MOST_STARS

cdef enum:
    NEIGHBOURS = 3
    MOST_POINTS = 160  # of the stars, and of the spots
    LOCAL = 4  # the spots around a star that measure their density there
    MOST_VOTERS = 24

cdef double CLIP_SIGMAS = 3  # no residual counts for more than this in the test
cdef double LEAST_SIGMAS = 2, CLEAR_SIGMAS = 3.5  # of a correlation: between them, it counts in part
cdef double SPOILING_PX2 = 0.01  # a smaller error spoils no fit
cdef double LOG_CHANCE = log(1e-4)  # that near misses are believed at
cdef int LEAST_MISSES = 4
cdef int FEW_PAIRED = 20  # beside so few stars that have their spots, two that miss them are more than blends


cdef void keep_nearest(int* nearest, float* squares, int room, int item, float square) noexcept nogil:
    """Insert into a sorted list, whose last entry is further away."""
    cdef int i = room - 1
    while i and squares[i - 1] > square:
        nearest[i], squares[i] = nearest[i - 1], squares[i - 1]
        i -= 1
    nearest[i], squares[i] = item, square


cdef struct Correlation:  # sums over pairs of neighbours
    double score, spread, shared_px2, weights


cdef inline void add_pair(Correlation* sums, double weight, double cosine, double tested_px2,
                          double product_px2) noexcept nogil:
    sums.score += weight * tested_px2 * cosine
    sums.spread += (weight * tested_px2) ** 2 / 2
    sums.shared_px2 += weight * product_px2 * cosine / 2
    sums.weights += weight


cdef inline double believed_px2(const Correlation* sums) noexcept nogil:
    if not (sums.score > 0 and sums.shared_px2 > 0):
        return 0
    return sums.shared_px2 / sums.weights * min(
        max((sums.score / sqrt(sums.spread) - LEAST_SIGMAS) / (CLEAR_SIGMAS - LEAST_SIGMAS), 0), 1)


cdef double shared_variance_px2(const Sighting* stars, int count, double floor_px2) noexcept nogil:
    """The variance per axis of the error that each star has in common with its neighbours; 0 if none shows.

    Weighing the stars by their noise finds a slight error. One that spoils their fits shows only if all count alike.
    """
    cdef int nearest[MOST_STARS][NEIGHBOURS]
    cdef int keys[MOST_STARS]
    cdef float[MOST_STARS] x, y, apart
    cdef double[MOST_STARS] variance, length, clipped
    cdef Correlation weighed = Correlation(0, 0, 0, 0), alike = weighed
    cdef double cosine, product
    cdef int s, t, k, least
    for s in range(count):
        x[s], y[s], variance[s] = stars[s].xy[0], stars[s].xy[1], (stars[s].cov[0] + stars[s].cov[2]) / 2 + floor_px2
        length[s] = sqrt(stars[s].residual[0] ** 2 + stars[s].residual[1] ** 2) + 1e-12
        clipped[s] = min(length[s], CLIP_SIGMAS * sqrt(variance[s]))
    for s in range(count if count > 2 * NEIGHBOURS else 0):
        for t in range(count):
            apart[t] = (x[s] - x[t]) * (x[s] - x[t]) + (y[s] - y[t]) * (y[s] - y[t])
        # Distances sort as their bits do. With each star's number in the last bits, a vectorised minimum names it.
        memcpy(keys, apart, count * sizeof(float))
        for t in range(count):
            keys[t] = keys[t] & ~(MOST_STARS - 1) | t
        keys[s] = INT_MAX
        for k in range(NEIGHBOURS):
            least = INT_MAX
            for t in range(count):
                least = min(least, keys[t])
            nearest[s][k] = least & (MOST_STARS - 1)
            keys[nearest[s][k]] = INT_MAX
        for k in range(NEIGHBOURS):
            t = nearest[s][k]
            if max(length[s], length[t]) > 1e5 or (t < s and s in (nearest[t][0], nearest[t][1], nearest[t][2])):
                continue  # a star beyond the lens's reach, or a pair that has been counted
            cosine = ((stars[s].residual[0] * stars[t].residual[0] + stars[s].residual[1] * stars[t].residual[1])
                      / (length[s] * length[t]))
            # One misnamed star must not make the error large, but two neighbours that agree do.
            product = min(length[s], max(2 * length[t], clipped[s])) * min(length[t], max(2 * length[s], clipped[t]))
            add_pair(&weighed, 1 / (variance[s] + variance[t]), cosine, clipped[s] * clipped[t], product)
            add_pair(&alike, 1, cosine, product, product)
    return max(believed_px2(&weighed), believed_px2(&alike) if alike.shared_px2 > SPOILING_PX2 * alike.weights else 0)


cdef struct Points:
    int count
    int ranks[MOST_POINTS]
    float x[MOST_POINTS]
    float y[MOST_POINTS]

cdef struct Found:
    double log_chance, sum_px2
    int count


cdef void unpaired(const double[:, :] xy, const double[:, :] others, double reach_px, Points* out) noexcept:
    cdef int i, j, near
    out.count = 0
    for i in range(min(xy.shape[0], MOST_POINTS)):
        near = 0
        for j in range(others.shape[0]):
            near += (xy[i, 0] - others[j, 0]) ** 2 + (xy[i, 1] - others[j, 1]) ** 2 < reach_px * reach_px
        if not near:
            out.ranks[out.count], out.x[out.count], out.y[out.count] = i, xy[i, 0], xy[i, 1]
            out.count += 1


cdef inline int brighter_than(const Points* points, int rank) noexcept nogil:
    cdef int count = 0
    while count < points.count and points.ranks[count] < rank:
        count += 1
    return count


cdef inline double log_choose(int n, int k) noexcept nogil:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)


cdef Found beside(const Points* stars, int star_count, const Points* spots, int spot_count, int least,
                  double area_px2) noexcept nogil:
    """Stars whose nearest spot is nearer than the density of the spots around it explains."""
    cdef double[MOST_POINTS] chances, ordered, squares_px2
    cdef int[MOST_POINTS] owners
    cdef float squares[LOCAL]
    cdef int nearest[LOCAL]
    cdef Found best = Found(0, 0, 0)
    cdef double chance, log_chance, most = 0
    cdef int s, t, k
    for t in range(spot_count):
        owners[t] = -1
    for s in range(star_count):
        for k in range(LOCAL):
            squares[k] = INFINITY
        for t in range(spot_count):
            squares_px2[s] = (stars.x[s] - spots.x[t]) ** 2 + (stars.y[s] - spots.y[t]) ** 2
            if squares_px2[s] < squares[LOCAL - 1]:
                keep_nearest(nearest, squares, LOCAL, t, squares_px2[s])
        # Lamps crowd where scenery hides the stars, so the frame's mean density is only the least that there is.
        chances[s] = max(1 - (1 - squares[0] / squares[LOCAL - 1]) ** (LOCAL - 1),
                         min(M_PI * squares[0] * spot_count / area_px2, 1))
        squares_px2[s], t = squares[0], owners[nearest[0]]
        if t >= 0 and squares_px2[t] <= squares_px2[s]:  # a spot is beside one star only
            chances[s] = 1
        else:
            owners[nearest[0]] = s
            if t >= 0:
                chances[t] = 1
    for s in range(star_count):
        ordered[s] = chances[s]
    for k in range(least, star_count + 1):
        chance = nth(ordered, star_count, k - 1)
        if chance >= 0.8 * k / star_count:
            continue
        # The binomial tail, by a geometric series from its first term.
        log_chance = (log_choose(star_count, k) + k * log(chance) + (star_count - k) * log(1 - chance)
                      - log(1 - chance * star_count / k))
        if log_chance < best.log_chance:
            best.log_chance, best.count, most = log_chance, k, chance
    for s in range(star_count):
        best.sum_px2 += squares_px2[s] if chances[s] <= most else 0
    best.log_chance += log(star_count) / 2  # the choice of k, whose neighbouring values are much alike
    return best


cdef Found shifted(const Points* stars, const Points* spots, double reach_px, double strain,
                   double area_px2) noexcept nogil:
    """Stars that one shift, of any length, puts on spots: the other part of a torn frame."""
    cdef float[MOST_VOTERS * MOST_VOTERS] dx, dy
    cdef int star_count = min(stars.count, MOST_VOTERS), spot_count = min(spots.count, MOST_VOTERS)
    cdef int count = star_count * spot_count, i, j, votes, around
    cdef Found best = Found(0, 0, 0)
    cdef float slack2, square
    cdef double expected, log_chance
    for i in range(count):
        dx[i] = spots.x[i % spot_count] - stars.x[i // spot_count]
        dy[i] = spots.y[i % spot_count] - stars.y[i // spot_count]
    for i in range(count):
        slack2, votes, around = (reach_px + strain * sqrt(dx[i] * dx[i] + dy[i] * dy[i])) ** 2, 0, 0
        for j in range(count):
            square = (dx[i] - dx[j]) * (dx[i] - dx[j]) + (dy[i] - dy[j]) * (dy[i] - dy[j])
            votes += square < slack2
        if votes < LEAST_MISSES:
            continue
        for j in range(count):
            around += (dx[i] - dx[j]) * (dx[i] - dx[j]) + (dy[i] - dy[j]) * (dy[i] - dy[j]) < 9 * slack2
        # Clusters of stars or of spots make votes by themselves, and as many for the shifts around this one.
        expected = max((around - votes) / 8.0, 2 * M_PI * slack2 * count / area_px2)
        votes = min(votes, distinct(dx, dy, i, slack2, star_count, spot_count))
        log_chance = log(count) + (votes - 1) * log(expected) - lgamma(votes) - expected / 2
        if votes >= max(LEAST_MISSES, 1 + 3 * expected) and log_chance < best.log_chance:
            best = Found(log_chance, votes * (dx[i] * dx[i] + dy[i] * dy[i]), votes)
    return best


cdef int distinct(const float* dx, const float* dy, int shift, float slack2, int star_count,
                  int spot_count) noexcept nogil:
    """The pairs that agree with a shift, with each star and each spot counted once."""
    cdef unsigned int used_stars = 0, used_spots = 0, star, spot
    cdef int j, pairs = 0
    for j in range(star_count * spot_count):
        star, spot = 1u << j // spot_count, 1u << j % spot_count
        if (dx[shift] - dx[j]) ** 2 + (dy[shift] - dy[j]) ** 2 < slack2 and not (used_stars & star or used_spots & spot):
            used_stars, used_spots, pairs = used_stars | star, used_spots | spot, pairs + 1
    return pairs


cdef inline double variance_px2(Found found, int paired) noexcept nogil:
    return found.sum_px2 / 2 / (found.count + paired) if found.log_chance < LOG_CHANCE else 0


def near_misses(const double[:, :] stars_xy, const double[:, :] spots_xy, double reach_px, lens):
    """The variance per axis by which predicted stars miss the spots; 0 unless more do so than chance explains.

    Both are brightest first. Those within `reach_px` of each other are paired, and count as no miss.
    """
    cdef double area_px2 = lens.width * lens.height
    # The share by which a turn's shift varies over the frame: by its roll, and by the perspective.
    cdef double strain = 0.03 + min(area_px2 / (lens.fx * lens.fy), 1) / 10
    cdef Points stars, spots
    cdef int depth = 6, total = min(spots_xy.shape[0], MOST_POINTS), star_count, spot_count
    unpaired(stars_xy, spots_xy, reach_px, &stars)
    unpaired(spots_xy, stars_xy, reach_px, &spots)
    cdef int least = 2 if total - spots.count <= FEW_PAIRED else LEAST_MISSES
    if min(stars.count, spots.count) < least:
        return 0.0
    cdef double worst = variance_px2(shifted(&stars, &spots, reach_px, strain, area_px2), total - spots.count)
    while depth < total:  # the faint spots may be noise, and the faint stars unseen
        depth = min(2 * depth, total)
        star_count, spot_count = brighter_than(&stars, depth + depth // 4), brighter_than(&spots, depth)
        if min(star_count, spot_count) >= least:
            worst = max(worst, variance_px2(
                beside(&stars, star_count, &spots, spot_count, least, area_px2), depth - spot_count))
    return worst


def nearest_of(const double[:, :] xy, const double[:, :] others):
    """For each point, the row of the nearest of the `others`, and its squared distance; 0 and infinity if none."""
    rows, apart_px2 = np.zeros(xy.shape[0], np.intp), np.full(xy.shape[0], INFINITY)
    cdef Py_ssize_t[::1] row = rows
    cdef double[::1] least = apart_px2
    cdef double square
    cdef int i, j
    for i in range(xy.shape[0]):
        for j in range(others.shape[0]):
            square = (xy[i, 0] - others[j, 0]) ** 2 + (xy[i, 1] - others[j, 1]) ** 2
            if square < least[i]:
                row[i], least[i] = j, square
    return rows, apart_px2
