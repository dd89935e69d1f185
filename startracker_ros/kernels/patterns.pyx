"""The library searches of `feature_matrix` and `bit_string`."""

from .values import FeatureMatch, Roll

from libc.math cimport M_PI, atan2, fabs, floor, hypot, sqrt
from libc.stdint cimport int16_t, uint32_t, uint64_t
from libc.string cimport memset

cdef enum:
    UNIT = 16384
    RING_COUNT = 32
    SECTOR_COUNT = 64
    MOST_POINTS = 31  # the bit counters have five planes
    MOST_VOTES = 128

FEATURE_UNIT, RINGS, SECTORS = UNIT, RING_COUNT, SECTOR_COUNT


def best_features(const int16_t[:, ::1] features, const int[::1] starts, int first, int end,
                  const double complex[::1] seen, double tolerance):
    """Of the library's entries `first` to `end`, the one that shares most features.

    An error in the companion turns the whole frame, so the features vote on a small turn before they are counted.
    """
    cdef double radii[MOST_POINTS]
    cdef double turns[MOST_VOTES]
    cdef double widths[MOST_VOTES]
    cdef int count = min(seen.shape[0], MOST_POINTS), best = 0, best_entry = 0, entry, k, i, low, votes, agreeing
    cdef double best_turn = 0, x, y, radius, along, across, total, weights
    for i in range(count):
        radii[i] = hypot(seen[i].real, seen[i].imag)
    cdef double most_turn = min(1.2 * tolerance / radii[0], 0.6)
    for entry in range(first, end):
        if starts[entry + 1] - starts[entry] <= best + 1:
            continue
        if fabs(features[starts[entry], 0] / <double>UNIT - radii[0]) > 1.3 * tolerance:
            continue
        votes, low = 0, 1
        for k in range(starts[entry] + 1, starts[entry + 1]):
            x, y = features[k, 0] / <double>UNIT, features[k, 1] / <double>UNIT
            radius = sqrt(x * x + y * y)
            while low < count and radii[low] < radius - tolerance:
                low += 1
            for i in range(low, count):
                if radii[i] > radius + tolerance or votes == MOST_VOTES:
                    break
                along, across = x * seen[i].real + y * seen[i].imag, x * seen[i].imag - y * seen[i].real
                if fabs(across) < (most_turn + tolerance / radius) * along:
                    turns[votes], widths[votes] = atan2(across, along), tolerance / radius
                    votes += 1
        for k in range(votes if votes > best else 0):
            agreeing, total, weights = 0, 0, 0
            for i in range(votes):
                if fabs(turns[i] - turns[k]) < hypot(widths[i], widths[k]):
                    agreeing += 1
                    total += turns[i] / (widths[i] * widths[i])
                    weights += 1 / (widths[i] * widths[i])
            if agreeing > best:
                best, best_entry, best_turn = agreeing, entry, total / weights
    return FeatureMatch(best, best_entry, best_turn)


cdef void by_sector(const uint64_t* rings, uint32_t* symbols) noexcept nogil:
    cdef int ring, sector
    memset(symbols, 0, SECTOR_COUNT * sizeof(uint32_t))
    for ring in range(RING_COUNT):
        for sector in range(SECTOR_COUNT if rings[ring] else 0):
            symbols[sector] |= <uint32_t>((rings[ring] >> sector) & 1) << ring


def exact_rotations(const uint64_t[:, ::1] library, const uint64_t[::1] pattern):
    """Each string that equals the pattern at some roll."""
    cdef uint32_t wanted[SECTOR_COUNT]
    cdef uint32_t text[SECTOR_COUNT]
    cdef int fallback[SECTOR_COUNT]
    cdef int row, i, matched = 0
    found = []
    by_sector(&pattern[0], wanted)
    fallback[0] = 0
    for i in range(1, SECTOR_COUNT):
        while matched and wanted[i] != wanted[matched]:
            matched = fallback[matched - 1]
        matched += wanted[i] == wanted[matched]
        fallback[i] = matched
    for row in range(library.shape[0]):
        for i in range(RING_COUNT):  # no roll fills or empties a ring
            if (library[row, i] == 0) != (pattern[i] == 0):
                break
        else:
            by_sector(&library[row, 0], text)
            matched = 0
            for i in range(2 * SECTOR_COUNT - 1):
                while matched and text[i % SECTOR_COUNT] != wanted[matched]:
                    matched = fallback[matched - 1]
                matched += text[i % SECTOR_COUNT] == wanted[matched]
                if matched == SECTOR_COUNT:
                    found.append(Roll(row, (2 * SECTOR_COUNT - 1 - i) % SECTOR_COUNT))
                    break
    return found


cdef inline uint64_t rolled_down(uint64_t word, int by) noexcept nogil:
    return (word >> (by & 63)) | (word << (-by & 63))


cdef inline int ones(uint64_t word) noexcept nogil:
    cdef int count = 0
    while word:
        word &= word - 1
        count += 1
    return count


def most_shared_bits(const uint64_t[:, ::1] library, const double complex[::1] seen, double slack, int most):
    """The `most` best strings by their AND count with the points, at any of the 64 rolls.

    Each point also claims the nearer of the sectors beside its own, and a ring within `slack`. The counts of all
    rolls are kept in the bits of five words and added at once.
    """
    cdef int low[MOST_POINTS]
    cdef int high[MOST_POINTS]
    cdef int sector[MOST_POINTS]
    cdef uint64_t planes[5]
    cdef uint64_t carry, word, leaders
    cdef int count = min(seen.shape[0], MOST_POINTS), row, i, k, shared, crowd
    cdef double radius, score, least = 2.0
    best = []
    for i in range(count):
        radius = hypot(seen[i].real, seen[i].imag)
        low[i] = min(<int>(max(radius - slack - 0.004 * radius, 0) * RING_COUNT), RING_COUNT - 1)
        high[i] = min(<int>((radius + slack + 0.004 * radius) * RING_COUNT), RING_COUNT - 1, low[i] + 1)
        sector[i] = <int>floor(atan2(seen[i].imag, seen[i].real) / (2 * M_PI) * SECTOR_COUNT - 0.5)
    for row in range(library.shape[0]):
        memset(planes, 0, sizeof(planes))
        for i in range(count):
            word = rolled_down(library[row, low[i]] | library[row, high[i]], sector[i])
            carry = word | rolled_down(word, 1)
            for k in range(5):
                planes[k], carry = planes[k] ^ carry, planes[k] & carry
        leaders, shared = ~(<uint64_t>0), 0
        for k in range(4, -1, -1):
            if leaders & planes[k]:
                leaders &= planes[k]
                shared |= 1 << k
        if shared <= least:
            continue
        # A crowded string shares bits with anything.
        crowd = 0
        for k in range(RING_COUNT):
            crowd += ones(library[row, k])
        score = shared - 6.0 * count * crowd / (RING_COUNT * SECTOR_COUNT)
        if score > least:
            best = sorted([*best, (score, row, (SECTOR_COUNT - ones((leaders & -leaders) - 1)) % SECTOR_COUNT)],
                          reverse=True)[:most]
            if len(best) == most:
                least = best[most - 1][0]
    return [Roll(row, sectors) for _, row, sectors in best]
