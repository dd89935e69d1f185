"""Find and mend the pixels that charged particles have crossed.

Light that has passed the optics is a sum of PSFs. So, above the background, the two neighbours of a pixel on any line
hold at least a fixed share of it, whatever the stars' places, blends or streaks. A particle's track is thinner.
"""

import numpy as np

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, fabsf, sqrtf
from libc.stdint cimport uint8_t, uint16_t

from .frame cimport Frame, ask_for_pixel, read_row
from .turns cimport let_others_run

cdef enum:
    RUN = 64  # pixels of a row that share one measure of the noise
    MOST_PENDING = 2048  # pixels beside one track

cdef float GLANCE_BENDS = 4, CANDIDATE_BENDS = 5  # times a run's mean second difference: three and four sigmas
cdef float NOISE_PER_BEND = 0.51  # a pixel's sigma over the mean size of the second differences
cdef float LEAST_SIGMAS = 4  # by which a pixel's neighbours must fall short
cdef float DARKEST_SIGMAS = 2  # how far the lowest of 25 pixels lies below their mean
cdef float TRACK_SHARE = 0.2  # of a pixel's charge in a neighbour, which a hot pixel does not have
cdef int[8] LINE_X = [1, 0, 1, 1, 1, -1, 0, 0]
cdef int[8] LINE_Y = [0, 1, 1, -1, 0, 0, 1, -1]

ctypedef struct Shares:  # that the two neighbours on a line hold, at least
    float of_pixel
    float of_pair

ctypedef struct Verdict:
    float mended  # what its neighbours across the track suggest
    bint in_track


cdef bint is_hit(Frame frame, int x, int y, float noise, Shares least, Verdict* verdict) noexcept:
    cdef float near[5][5]
    cdef float share, one, other, inner, shortfall, worst = 0, brightest = 0
    cdef float darkest = INFINITY
    cdef int line, dx, dy
    for line in range(5):
        read_row(frame, y + line - 2, x - 2, 5, near[line])
        for dx in range(5):
            darkest = near[line][dx] if near[line][dx] < darkest else darkest
    # Among stars a median would lie too high, and make them look thin.
    cdef float background = darkest + DARKEST_SIGMAS * noise, charge = near[2][2] - background
    if not LEAST_SIGMAS * noise < charge < INFINITY:
        return False
    for line in range(8):
        dx, dy, inner = LINE_X[line], LINE_Y[line], charge
        one, other = near[2 + dy][2 + dx] - background, near[2 - dy][2 - dx] - background
        brightest = max(brightest, one, other)
        # A Gaussian's log falls with the square of the distance, which is twice as large on a diagonal.
        share = least.of_pixel * least.of_pixel / 2 if dx and dy else least.of_pixel
        if line >= 4:  # the track may lie between this pixel and a dimmer one
            share, inner, one = least.of_pair, charge + min(one, charge), near[2 + 2 * dy][2 + 2 * dx] - background
        shortfall = share * inner - one - other - LEAST_SIGMAS * noise * sqrtf(2 + share * share)
        if worst < shortfall < INFINITY:
            worst, verdict.mended = shortfall, background + (one + other) / 2
    verdict.in_track = brightest > TRACK_SHARE * charge
    return worst > 0


cdef void write_pixel(Frame frame, int x, int y, float value) noexcept:
    """The inverse of `read_row`."""
    cdef char* row = <char*>frame.data + y * frame.stride
    cdef int level = 0, step = 1 << 8 * min(frame.item_bytes, 2) - 1
    if frame.dark_data:
        value += frame.dark_data[<Py_ssize_t>y * frame.width + x]
    if frame.item_bytes == 4:
        (<float*>row)[x] = value
        return
    while step:
        if (frame.light_data[level + step] if frame.light_data else level + step - 0.5) <= value:
            level += step
        step >>= 1
    if frame.item_bytes == 2:
        (<uint16_t*>row)[x] = level
    else:
        (<uint8_t*>row)[x] = level


cdef bint mend_track(Frame frame, int x, int y, float noise, Shares least) noexcept:
    """Each mended pixel leaves the next of its track exposed. Returns whether there were several."""
    cdef int[MOST_PENDING] xs, ys
    cdef int count = 1, done = 0, mended = 0, k
    cdef Verdict verdict
    xs[0], ys[0] = x, y
    while done < count:
        x, y, done = xs[done], ys[done], done + 1
        if is_hit(frame, x, y, noise, least, &verdict):
            write_pixel(frame, x, y, verdict.mended)
            mended += 1
            for k in range(9 if count + 9 <= MOST_PENDING else 0):
                xs[count], ys[count] = x + k % 3 - 1, y + k // 3 - 1
                count += k != 4
    return mended > 1


cdef inline float mean_size(const float* values, int count, float most) noexcept nogil:
    cdef float total = 0
    cdef int i
    for i in range(count):
        total += fabsf(values[i]) if fabsf(values[i]) < most else most
    return total / count


cdef inline int count_above(const float* values, int count, float least) noexcept nogil:
    cdef int above = 0, i
    for i in range(count):
        above += values[i] > least
    return above


cdef inline bint is_mostly_zero(const float* values, int count) noexcept nogil:
    cdef int zeros = 0, i
    for i in range(count):
        zeros += values[i] == <float>0
    return 2 * zeros >= count


cdef int scan(Frame frame, Shares least, int row_step, bint mend) except -1:
    cdef float[:, ::1] rows = np.zeros((5, frame.width), np.float32)
    cdef const float* above
    cdef const float* row
    cdef const float* below
    cdef const float* run
    cdef float* across = &rows[3, 0]
    cdef float* peaks = &rows[4, 0] if mend else across
    cdef float bend, limit, noise
    cdef int width = frame.width, tracks = 0, x, y, k, start, end
    cdef Verdict verdict
    for y in range(2 if mend else 0):
        read_row(frame, y, 0, width, &rows[y, 0])
    y = 1 + row_step // 2
    while y < frame.height - 1 and width >= RUN:
        let_others_run()
        above, row, below = &rows[(y + 2) % 3, 0], &rows[y % 3, 0], &rows[(y + 1) % 3, 0]
        read_row(frame, y + mend, 0, width, <float*>(below if mend else row))
        for x in range(1, width - 1):
            bend = <float>2 * row[x] - row[x - 1] - row[x + 1]
            across[x] = bend if fabsf(bend) <= FLT_MAX else <float>0
        for x in range(width if mend else 0):
            bend = <float>2 * row[x] - above[x] - below[x]
            peaks[x] = bend if bend > across[x] else across[x]
        for k in range((width + RUN - 1) // RUN):
            start = k * RUN
            end, run = min(start + RUN, width), across + min(start, width - RUN)
            ask_for_pixel(frame, start, y + row_step)
            ask_for_pixel(frame, start + RUN // 2, y + row_step)
            bend = mean_size(run, RUN, INFINITY)
            # A sky that was clipped or smoothed flat has lost its stars' wings too.
            if not count_above(peaks + start, end - start, GLANCE_BENDS * bend) or is_mostly_zero(run, RUN):
                continue
            bend = mean_size(run, RUN, 2 * bend)  # in which a star or a hit counts little
            limit, noise = CANDIDATE_BENDS * bend, max(NOISE_PER_BEND * bend, frame.least_noise)
            for x in range(start, end):
                if peaks[x] > limit:
                    if mend:
                        tracks += mend_track(frame, x, y, noise, least)
                    elif is_hit(frame, x, y, noise, least, &verdict):
                        tracks += verdict.in_track
        y += row_step
    return tracks


def sampled_tracks(Frame frame, float of_pixel, float of_pair, int row_step):
    """How many tracks cross every `row_step`th row. Lone pixels do not count."""
    return scan(frame, Shares(of_pixel, of_pair), row_step, False)


def mend_hits(Frame frame, float of_pixel, float of_pair):
    """In place: replace the pixels and pairs whose neighbours hold less than these shares. Returns how many tracks."""
    return scan(frame, Shares(of_pixel, of_pair), 1, True)
