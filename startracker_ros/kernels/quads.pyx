"""Geometric hashing of four-star patterns.

Each star forms a quad with every three of its nearest *brighter* neighbours. Bright stars so make wide quads and
faint ones narrow quads: one index serves every scale, and a frame's spots make the same quads whatever the field of
view or the part of the sky that is hidden. A quad's code is its five shorter sides over its longest, sorted, which
neither rotation, scale nor a mirror changes.
"""

from itertools import combinations, permutations

import numpy as np

from libc.math cimport INFINITY, M_PI, fabs, sqrt
from libc.stdint cimport uint8_t, uint32_t, uint64_t

from .geometry cimport chord, in_frame, project, unproject, unrotate
from .lanes cimport prefetch
from .sphere cimport SphereMatrix
from .turns cimport let_others_run
from .verify cimport MOST_SPOTS, Verifier

cdef enum:
    NEIGHBOURS = 10
    FEWER_FROM_ROW = 36000  # fainter stars use 8 neighbours, which halves the largest index
    MOST_SPOT_NEIGHBOURS = 18
    PROGRESS_ROWS = 8192
    MOST_CELLS = 1296  # the greatest slack spans fewer than 6 in each ratio
    MOST_FOUND = 96  # candidates that are gathered before they are tried
    BLOCK = 32  # entries that are compared at once
    BIN_SHIFT = 3  # a cell is 8 steps of a one-byte ratio wide, in each of the first four ratios

cdef struct Apart:
    float by[MOST_SPOT_NEIGHBOURS + 1][MOST_SPOT_NEIGHBOURS + 1]

cdef struct Run:  # of the entries of one cell
    uint32_t start, end
    int first_bin

cdef struct Entry:
    uint32_t code  # a byte for each ratio but the first, from the lowest up
    uint32_t name  # 22 bits of row, 7 of neighbour triple, and the 3 of the first ratio that its cell leaves open

MOST_ROWS = 1 << 22
# Triples ordered by their furthest member, so that those among the k nearest come first.
cdef int[816][3] TRIPLES
TRIPLES = sorted(combinations(range(MOST_SPOT_NEIGHBOURS), 3), key=lambda triple: triple[::-1])
cdef int[24][4] ORDERS
ORDERS = list(permutations(range(4)))
SIDE_LIST = list(combinations(range(4), 2))
cdef int[6][2] SIDES
SIDES = SIDE_LIST
# For each order, bit 6 x i + j says that it takes the stars' side i to the spots' side j.
cdef uint64_t[24] SIDES_OF_ORDER
SIDES_OF_ORDER = [sum([2 ** (6 * i + SIDE_LIST.index(tuple(sorted((one[a], one[b])))))
                       for i, (a, b) in enumerate(SIDE_LIST)]) for one in permutations(range(4))]
cdef double QUAD_S = 1e-6, ENTRY_S = 1.5e-9, PROPOSAL_S = 5e-8, ALIGN_S = 5e-7  # for the verifier's `work_s`


cdef inline int triples_among(int count) noexcept nogil:
    return count * (count - 1) * (count - 2) // 6


cdef inline void order(float* sides, int i, int j) noexcept nogil:
    sides[i], sides[j] = min(sides[i], sides[j]), max(sides[i], sides[j])


cdef inline float encode(const Apart* apart, const int* triple, int* code) noexcept nogil:
    """The code of the quad of point 0 and three others, given all their distances. Returns its longest side."""
    cdef float s[6]
    cdef int a = triple[0] + 1, b = triple[1] + 1, c = triple[2] + 1, k
    s[0], s[1], s[2] = apart.by[0][a], apart.by[0][b], apart.by[0][c]
    s[3], s[4], s[5] = apart.by[a][b], apart.by[a][c], apart.by[b][c]
    order(s, 0, 5); order(s, 1, 3); order(s, 2, 4); order(s, 1, 2); order(s, 3, 4); order(s, 0, 3)
    order(s, 2, 5); order(s, 0, 1); order(s, 2, 3); order(s, 4, 5); order(s, 1, 2); order(s, 3, 4)
    for k in range(5):
        code[k] = <int>(255 * s[k] / (s[5] + <float>1e-20) + <float>0.5)
    return s[5]


cdef inline int cell_of(int a, int b, int c, int d) noexcept nogil:
    return ((a * 32 + b) * 32 + c) * 32 + d


cdef inline int gap2(int ratio, int bin) noexcept nogil:
    """The squared distance from a ratio to a cell's range of it."""
    cdef int gap = max((bin << BIN_SHIFT) - ratio, ratio + 1 - ((bin + 1) << BIN_SHIFT), 0)
    return gap * gap


cdef int keep_nearest(int* nearest, double* distances, int count, int room, int item, double distance) noexcept nogil:
    """Insert into a list sorted by distance; returns its new length."""
    cdef int i = min(count, room - 1)
    if count == room and distance >= distances[i]:
        return count
    while i and distances[i - 1] > distance:
        nearest[i], distances[i] = nearest[i - 1], distances[i - 1]
        i -= 1
    nearest[i], distances[i] = item, distance
    return min(count + 1, room)


cdef void fill_distances(const double* directions, const int* points, int count,
                         Apart* apart) noexcept nogil:
    cdef int i, j
    for i in range(count):
        for j in range(i + 1):
            apart.by[i][j] = apart.by[j][i] = chord(directions + 3 * points[i], directions + 3 * points[j])


def build_index(SphereMatrix sky, int rows, progress=None):
    """The arrays of the index of the `rows` brightest stars. `progress(done, total)` is told now and then."""
    arrays = {"stars": np.full((rows, NEIGHBOURS + 1), -1, np.intc), "starts": np.zeros(32 ** 4 + 2, np.uint32)}
    cdef int[:, ::1] stars = arrays["stars"]  # each star, then its neighbours
    cdef uint32_t[::1] starts = arrays["starts"]
    cdef int[::1] found = np.empty(rows + 1, np.intc), known = np.zeros(rows, np.intc)
    cdef uint8_t[:, ::1] entries
    cdef Apart apart
    cdef double distances[NEIGHBOURS]
    cdef int code[5]
    cdef double radius
    cdef int row, count, i, cell, filling
    cdef Entry* entry
    for row in range(rows):
        let_others_run()
        if progress and row % PROGRESS_ROWS == 0:
            progress(row, 3 * rows)
        radius = sqrt(6.0 * NEIGHBOURS / (row + 1))
        while True:
            count = sky.gather(&sky.directions[row, 0], radius, row, &found[0], rows)
            if count >= min(NEIGHBOURS, row):
                break
            radius *= 1.5
        stars[row, 0] = row
        for i in range(count):
            known[row] = keep_nearest(&stars[row, 1], distances, known[row], NEIGHBOURS, found[i],
                                      chord(&sky.directions[row, 0], &sky.directions[found[i], 0]))
    for filling in range(2):  # a counting sort: count each cell's quads, then place them
        for row in range(rows):
            let_others_run()
            if progress and row % PROGRESS_ROWS == 0:
                progress((1 + filling) * rows + row, 3 * rows)
            fill_distances(&sky.directions[0, 0], &stars[row, 0], known[row] + 1, &apart)
            for i in range(triples_among(known[row] if row < FEWER_FROM_ROW else min(known[row], 8))):
                encode(&apart, TRIPLES[i], code)
                cell = cell_of(code[0] >> BIN_SHIFT, code[1] >> BIN_SHIFT, code[2] >> BIN_SHIFT, code[3] >> BIN_SHIFT)
                if filling:
                    entry = <Entry*>&entries[starts[cell + 1], 0]
                    entry.code = code[1] | code[2] << 8 | code[3] << 16 | <uint32_t>code[4] << 24
                    entry.name = <uint32_t>row << 10 | i << 3 | code[0] & 7
                starts[cell + 2 - filling] += 1
        if not filling:
            np.cumsum(arrays["starts"], out=arrays["starts"])
            entries = arrays["entries"] = np.zeros((starts[32 ** 4 + 1] + 1, sizeof(Entry)), np.uint8)
    return arrays


cdef inline int find_near(const Entry* entries, int count, const int* code, int first_bin, int limit,
                          int* near) noexcept nogil:
    """Lists those of up to BLOCK entries of one cell whose code is within a squared distance. Floats vectorise."""
    cdef float squares[BLOCK]
    cdef float c0 = code[0] - (first_bin << BIN_SHIFT), c1 = code[1], c2 = code[2], c3 = code[3], c4 = code[4]
    cdef float a, b, c, d, e, most = limit
    cdef int i, found = 0, any_near = 0
    for i in range(count):
        a, b = <int>(entries[i].name & 7) - c0, <int>(entries[i].code & 255) - c1
        c, d = <int>(entries[i].code >> 8 & 255) - c2, <int>(entries[i].code >> 16 & 255) - c3
        e = <int>(entries[i].code >> 24) - c4
        squares[i] = a * a + b * b + c * c + d * d + e * e
        any_near += squares[i] <= most
    for i in range(count if any_near else 0):
        near[found] = i
        found += squares[i] <= most
    return found


cdef inline bint scale_is_known(Verifier field) noexcept:
    return field.most_focal_px < 2 * field.least_focal_px


cdef inline double deepest_row(Verifier field, int spot, double focal_px) noexcept:
    """A spot this high in the list is no fainter a star, unless nine tenths of the brighter ones are hidden."""
    return 10 * (spot + 5) * 4 * M_PI * focal_px * focal_px / (field.given.width * field.given.height)


cdef class QuadIndex:
    cdef const int[:, ::1] stars
    cdef const uint32_t[::1] starts
    cdef const uint8_t[:, ::1] entries

    def __init__(self, arrays):
        self.stars, self.starts, self.entries = arrays["stars"], arrays["starts"], arrays["entries"]

    def search(self, Verifier field, int most_spots, int neighbours, int tried_spots, int tried_neighbours,
               double most_work_s, double within_px=INFINITY):
        """Try the quads of the brightest spots `within_px` of the centre, but for those of a smaller search."""
        cdef double directions[MOST_SPOTS][3]
        cdef Apart apart
        cdef double distances[MOST_SPOT_NEIGHBOURS]
        cdef int points[MOST_SPOT_NEIGHBOURS + 1]
        cdef int chosen[MOST_SPOTS]
        cdef int spot, rank = -1, count, i
        for spot in range(field.count):
            if (field.x[spot] - field.given.cx) ** 2 + (field.y[spot] - field.given.cy) ** 2 > within_px * within_px:
                continue
            rank += 1
            if rank == most_spots:
                break
            unproject(&field.given, field.xy[spot], directions[spot])
            chosen[rank], points[0], count = spot, spot, 0
            for i in range(rank):
                count = keep_nearest(points + 1, distances, count, neighbours, chosen[i],
                                     chord(directions[spot], directions[chosen[i]]))
            fill_distances(&directions[0][0], points, count + 1, &apart)
            for i in range(triples_among(min(count, tried_neighbours)) if rank < tried_spots else 0,
                           triples_among(count)):
                let_others_run()
                match = self.look_up(field, &apart, points, TRIPLES[i])
                if match is not None or (rank > 8 and field.work_s > most_work_s):
                    return match
        return None

    cdef object look_up(self, Verifier field, const Apart* apart, const int* points, const int* triple):
        cdef int code[5]
        cdef int low[4]
        cdef int high[4]
        cdef float longest = encode(apart, triple, code)
        cdef double size_px = longest * field.given.fy
        if size_px < (40 if points[0] < 12 else 70) * field.sigma_px:  # too small to have a shape
            return None
        # Rounding, then distortion and a wrong focal length, which grow with the quad, then the centroids' noise.
        # With a known scale candidates are cheap to dismiss, so the few quads of the brightest spots get more room.
        cdef double room = 1.1 + 14.0 / (points[0] + 4) if scale_is_known(field) else 1.1
        cdef double radius2 = min(2 + room * room * (
            (4 * size_px / field.given.width) ** 2 + (255 * 2.2 * field.sigma_px / size_px) ** 2), 40 * room * room)
        cdef int slack = <int>(0.8 * sqrt(radius2)), limit = <int>radius2, a, b, c, d, k, left, cell, count, found, cells = 0
        # The fainter a star, the nearer its brighter neighbours: a quad this large cannot be that deep.
        cdef int deepest = <int>min(500 * (field.most_focal_px / size_px) ** 2,
                                    deepest_row(field, points[0], field.most_focal_px), 1e9)
        cdef uint32_t at, end
        cdef const Entry* entries = <const Entry*>&self.entries[0, 0]
        cdef const int* family
        cdef const int* members
        cdef uint32_t names[MOST_FOUND]
        cdef Run runs[MOST_CELLS + 1]
        cdef int near[BLOCK]
        cdef float sides[6]
        cdef int[4] local = [0, triple[0] + 1, triple[1] + 1, triple[2] + 1]
        cdef int[4] spots = [points[0], points[local[1]], points[local[2]], points[local[3]]]
        for k in range(6):
            sides[k] = apart.by[local[SIDES[k][0]]][local[SIDES[k][1]]] / longest
        field.work_s += QUAD_S
        for k in range(4):
            low[k], high[k] = max(code[k] - slack, 0) >> BIN_SHIFT, min(code[k] + slack, 255) >> BIN_SHIFT
        for a in range(low[0], high[0] + 1):
            for b in range(low[1], high[1] + 1):
                for c in range(low[2], high[2] + 1):
                    left = limit - gap2(code[0], a) - gap2(code[1], b) - gap2(code[2], c)
                    for d in range(low[3], high[3] + 1 if left >= 0 else 0):
                        cell = cell_of(a, b, c, d)
                        runs[cells] = Run(self.starts[cell], self.starts[cell + 1], a)
                        prefetch(entries + runs[cells].start)
                        prefetch(entries + runs[cells].start + 8)
                        cells += left >= gap2(code[3], d)
        # Most of the time is spent waiting for memory, so each stage asks for what the next one will read.
        cell = 0
        while cell < cells:
            found = 0
            while cell < cells and found <= MOST_FOUND - BLOCK:
                at, end = runs[cell].start, runs[cell].end
                if at == end or <int>(entries[at].name >> 10) > deepest:  # they are in order of brightness
                    cell += 1
                    continue
                count = min(<int>(end - at), BLOCK)
                runs[cell].start += count
                field.work_s += count * ENTRY_S
                for k in range(find_near(entries + at, count, code, runs[cell].first_bin, limit, near)):
                    names[found] = entries[at + near[k]].name
                    prefetch(&self.stars[names[found] >> 10, 0])
                    prefetch(&self.stars[names[found] >> 10, NEIGHBOURS])
                    found += <int>(names[found] >> 10) <= deepest
            for k in range(found):
                family, members = &self.stars[names[k] >> 10, 0], TRIPLES[names[k] >> 3 & 127]
                prefetch(&field.sky.directions[family[0], 0])
                for a in range(3):
                    prefetch(&field.sky.directions[family[members[a] + 1], 0])
            for k in range(found):
                match = self.propose(field, spots, sides, longest, (sqrt(radius2) + 1) / 255,
                                     &self.stars[names[k] >> 10, 0], TRIPLES[names[k] >> 3 & 127])
                if match is not None:
                    return match
        return None

    cdef object propose(self, Verifier field, const int* quad, const float* sides, double longest, float slack,
                        const int* family, const int* members):
        """Find which spot is which star, and hand the quad to the verification. `sides` are shares of the longest."""
        cdef const double* sky = &field.sky.directions[0, 0]
        cdef int[4] rows = [family[0], family[members[0] + 1], family[members[1] + 1], family[members[2] + 1]]
        cdef int spots[4]
        cdef float known[6]
        cdef float size = 0
        cdef int i, j, p, mirrored
        cdef uint64_t alike = 0
        field.work_s += PROPOSAL_S
        if field.sky_share < 1 and chord(sky + 3 * family[0], field.near) > field.near_chord:
            return None
        for i in range(6):
            known[i] = chord(sky + 3 * rows[SIDES[i][0]], sky + 3 * rows[SIDES[i][1]])
            size = max(size, known[i])
        if not 0.9 * field.least_focal_px * size < field.given.fy * longest < 1.1 * field.most_focal_px * size:
            return None
        if family[0] > deepest_row(field, quad[0], 1.15 * field.given.fy * longest / size):
            return None
        for i in range(6):
            for j in range(6):
                alike |= <uint64_t>(fabs(sides[j] * size - known[i]) < slack * size) << (6 * i + j)
        for p in range(24):
            if alike & SIDES_OF_ORDER[p] != SIDES_OF_ORDER[p]:
                continue
            field.work_s += ALIGN_S
            for i in range(4):
                spots[i] = quad[ORDERS[p][i]]
            mirrored = self.is_mirrored(field, sky, spots, rows)
            # The first few quads at a known scale go straight on, for a frame that lacks half of its stars.
            if field.align(spots, rows, 4, mirrored) and (
                    (quad[0] < 12 and scale_is_known(field)) or self.family_is_seen(field, sky, family, members)):
                match = field.judge(spots, rows, 4, mirrored)
                if match is not None:
                    return match
        return None

    cdef bint is_mirrored(self, Verifier field, const double* sky, const int* spots, const int* rows) noexcept:
        """Whether the quad's largest triangle winds the other way in the image."""
        cdef double largest = 0, area
        cdef const double* a = sky
        cdef const double* b = sky
        cdef const double* c = sky
        cdef int i, p, q, r
        for i in range(4):
            p, q, r = spots[i], spots[(i + 1) % 4], spots[(i + 2) % 4]
            area = ((field.x[q] - field.x[p]) * (field.y[r] - field.y[p])
                    - (field.y[q] - field.y[p]) * (field.x[r] - field.x[p]))
            if fabs(area) > fabs(largest):
                largest, a, b, c = area, sky + 3 * rows[i], sky + 3 * rows[(i + 1) % 4], sky + 3 * rows[(i + 2) % 4]
        return largest * (a[0] * (b[1] * c[2] - b[2] * c[1]) + a[1] * (b[2] * c[0] - b[0] * c[2])
                          + a[2] * (b[0] * c[1] - b[1] * c[0])) < 0

    cdef bint family_is_seen(self, Verifier field, const double* sky, const int* family, const int* members) noexcept:
        """A cheap first test: the star's other neighbours are brighter than it, so some of them must show."""
        cdef double v[3]
        cdef double xy[2]
        cdef float reach
        cdef int i, expected = 0, seen = 0
        for i in range(NEIGHBOURS):
            if family[i + 1] < 0 or i == members[0] or i == members[1] or i == members[2]:
                continue
            unrotate(field.pose.m, sky + 3 * family[i + 1], v)
            if project(&field.pose.lens, v, xy) and in_frame(&field.pose.lens, xy, 0):
                reach = (4 * field.sigma_px + 0.02 * field.pose.lens.fy
                         * chord(sky + 3 * family[0], sky + 3 * family[i + 1])) ** 2
                expected += 1
                seen += field.nearest(xy, &reach) >= 0
        return seen >= (expected + 2) // 3
