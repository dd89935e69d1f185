"""Cut one star's pixels out of a frame, along its path and above its background."""

from libc.math cimport INFINITY, ceil, fabs, sqrt
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy

from .blur cimport MOST_SAMPLES
from .frame cimport ask_for_pixel, read_row
from .lanes cimport SPARE_FLOATS

cdef enum:
    MOST_ROWS = 1200
    LEAST_EVEN_SAMPLES = 8

cdef double SPACING = 1.2, PIXEL_PX2 = 1 / 12.0  # in sigmas, with the variance that a pixel adds
cdef float DRAWN_TO = 0.05  # how well a neighbour's light is known
# A sky that is exactly flat was cut off at a threshold. Pixels then err by this share of the step that shows it.
cdef double FLAT = 1e-10, THRESHOLD_NOISE = 0.15
cdef float* reserved = NULL  # the GIL guards it
cdef int reserved_size = 0


cdef float* reserve(int size) noexcept:
    """Scratch space, which holds until the next call. NULL if there is no memory."""
    global reserved, reserved_size
    cdef float* larger
    if size > reserved_size:
        larger = <float*>realloc(reserved, (size + SPARE_FLOATS) * sizeof(float))
        if not larger:
            return NULL
        reserved, reserved_size = larger, size
    return reserved


cdef bint background_plane(const float* x, const float* y, const float* values, int count,
                        double* plane) noexcept nogil:
    """Level, two slopes and variance of the pixels around a window, less any stars among them."""
    cdef float n, sx, sy, sv, sxx, sxy, syy, sxv, syv, svv, keep, v
    cdef float limit = INFINITY, level = values[0], across = 0, down = 0
    cdef double det, a, b, variance = 0, squares
    cdef int i, attempt
    for attempt in range(4):
        n = sx = sy = sv = sxx = sxy = syy = sxv = syv = svv = 0
        for i in range(count):
            v = values[i] - (level + across * x[i] + down * y[i])
            keep = 1 if v * v <= limit else 0
            v *= keep
            n += keep
            sx += keep * x[i]
            sy += keep * y[i]
            sxx += keep * x[i] * x[i]
            sxy += keep * x[i] * y[i]
            syy += keep * y[i] * y[i]
            sv += v
            sxv += v * x[i]
            syv += v * y[i]
            svv += v * v
        if n < 8:
            return False
        sxx, sxy, syy = sxx - sx * sx / n, sxy - sx * sy / n, syy - sy * sy / n
        sxv, syv = sxv - sx * sv / n, syv - sy * sv / n
        det = <double>sxx * syy - <double>sxy * sxy + 1e-3
        a, b = (<double>syy * sxv - <double>sxy * syv) / det, (<double>sxx * syv - <double>sxy * sxv) / det
        squares = max(svv - sv * sv / n - a * sxv - b * syv, 0) / (n - 3)
        level, across, down = level + (sv - a * sx - b * sy) / n, across + a, down + b
        if attempt and squares > 0.7 * variance:
            variance = squares
            break
        variance, limit = squares, 9 * squares + 1e-10 * level * level
    plane[0], plane[1], plane[2], plane[3] = level, across, down, variance
    return variance < INFINITY


cdef double least_step(const Window* window, double background) noexcept nogil:
    """By how much the faintest lit pixel lies above a flat background; 0 if there is none."""
    cdef double least = INFINITY, step
    cdef int i
    for i in range(window.size):
        step = window.signal[i] - background
        if 1e-3 * fabs(background) < step < least:
            least = step
    return least if least < INFINITY else 0


cdef void drop_saturated(Window* window, double background) noexcept nogil:
    """A window is clipped if its top is flat, or is the top of a converter's range."""
    cdef float peak = -INFINITY
    cdef int i, equal = 0, top
    for i in range(window.size):
        peak = window.signal[i] if window.signal[i] > peak else peak
    if (peak - background) ** 2 < 900 * window.variance:
        return
    for i in range(window.size):
        equal += window.signal[i] == peak
    top = <int>peak if 255 <= peak <= 65535 else 1 << 20
    if equal >= 3 or top & (top + 1) == 0 or 65280 <= top <= 65535:
        for i in range(window.size):
            if window.signal[i] == peak:
                window.usable[i] = 0


cdef inline int shared_run(const Window* window, const Window* other, int y, int* at, int* other_at) noexcept nogil:
    """How many pixels of the frame's row y both windows hold, and where they start in each."""
    cdef int row = y - window.top, other_row = y - other.top, left = max(window.lefts[row], other.lefts[other_row])
    at[0] = window.offsets[row] + left - window.lefts[row]
    other_at[0] = other.offsets[other_row] + left - other.lefts[other_row]
    return min(window.offsets[row + 1] - at[0], other.offsets[other_row + 1] - other_at[0])


cdef bint overlap(const Window* window, const Window* other) noexcept nogil:
    cdef int y, at, other_at
    for y in range(max(window.top, other.top), min(window.top + window.rows, other.top + other.rows)):
        if shared_run(window, other, y, &at, &other_at) > 0:
            return True
    return False


cdef void subtract(Window* window, const Window* other, float counts_per_electron) noexcept nogil:
    """Take another window's star out of this one's pixels. Its noise stays."""
    cdef int y, i, at, other_at
    cdef float value, variance = window.variance + 1e-30
    for y in range(max(window.top, other.top), min(window.top + window.rows, other.top + other.rows)):
        for i in range(shared_run(window, other, y, &at, &other_at)):
            value = other.light[other_at + i] if window.usable[at + i] else 0
            window.signal[at + i] -= value
            window.usable[at + i] *= variance / (variance + value * (counts_per_electron + DRAWN_TO ** 2 * value))


cdef inline void stretch_ends(float* path, int samples) noexcept nogil:
    """Points at the middles of equal steps draw too short a trail. This is Euler and Maclaurin's first correction."""
    cdef float first = (path[0] - path[1]) / 24, last = (path[samples - 1] - path[samples - 2]) / 24
    cdef int i
    path[0] += first
    path[samples - 1] += last
    for i in range(samples):  # the centre of light was exact
        path[i] -= (first + last) / samples


cdef inline float light_at(const Window* window, int x, int y) noexcept nogil:
    cdef int row = y - window.top
    if 0 <= row < window.rows and 0 <= x - window.lefts[row] < window.offsets[row + 1] - window.offsets[row]:
        return window.light[window.offsets[row] + x - window.lefts[row]]
    return 0


cdef bint cut(Window* window, Frame frame, Blur blur, const Lens* lens, const double* v, const double* xy,
              double sigma_px, double reach_px, int parts) noexcept:
    """Read the pixels along the path of the star with camera direction `v`, expected at `xy`.

    The path's samples fall into `parts` equal runs.
    """
    return cut_among(window, frame, blur, lens, v, xy, sigma_px, reach_px, parts, NULL, 0)


cdef bint cut_among(Window* window, Frame frame, Blur blur, const Lens* lens, const double* v, const double* xy,
                    double sigma_px, double reach_px, int parts, Window** others, int count) noexcept:
    """The same, with the light of `count` other stars kept out of the background."""
    cdef float path_x[MOST_SAMPLES]
    cdef float path_y[MOST_SAMPLES]
    cdef int lefts[MOST_ROWS + 2]
    cdef int ends[MOST_ROWS + 2]
    cdef double plane[4]
    cdef int samples = 1, reach = <int>min(max(ceil(reach_px + 0.4), 2), MOST_REACH), size = 0, ring = 0
    cdef int i, row, x, y, top = 1 << 30, bottom = -top, left, end, even, outer = 0
    path_x[0] = path_y[0] = 0
    if blur is not None:
        # Even steps of SPACING leave no ripple. Where the speed varies, the slow parts hold most of the light.
        even = <int>(blur.samples(lens, SPACING * sqrt(sigma_px * sigma_px + PIXEL_PX2)) * blur.unevenness)
        samples = min(blur.samples(lens, max(0.7 * sigma_px, 0.1)), max(even, LEAST_EVEN_SAMPLES))
        samples = min((samples + parts - 1) // parts, MOST_SAMPLES // parts) * parts
        if not blur.trace(lens, v, samples, path_x, path_y):
            return False
        if samples >= LEAST_EVEN_SAMPLES:
            stretch_ends(path_x, samples)
            stretch_ends(path_y, samples)
    for i in range(samples):
        if not fabs(path_x[i]) + fabs(path_y[i]) < MOST_ROWS:
            return False
        y = nearest_int(xy[1] + path_y[i])
        top, bottom = min(top, y - reach), max(bottom, y + reach)
    cdef int rows = bottom - top + 1
    if rows > MOST_ROWS:
        return False
    for row in range(rows + 2):  # with an empty row above and below
        lefts[row], ends[row] = 1 << 29, -(1 << 29)
    for i in range(samples):
        x, y = nearest_int(xy[0] + path_x[i]), nearest_int(xy[1] + path_y[i]) - top + 1
        for row in range(y - reach, y + reach + 1):
            lefts[row], ends[row] = min(lefts[row], x - reach), max(ends[row], x + reach + 1)
    for row in range(1, rows + 1):
        if ends[row] < lefts[row]:
            return False
        size += ends[row] - lefts[row]
        ask_for_pixel(frame, lefts[row] - 1, top + row - 1)
        ask_for_pixel(frame, ends[row], top + row - 1)
    outer = 3 * size + 6 * rows + 12
    free(window.memory)
    window.memory = malloc((3 * size + 2 * samples + 2 * rows + 1) * sizeof(float))
    cdef float* scratch = reserve(4 * outer)
    if not (window.memory and scratch):
        return False
    window.signal = <float*>window.memory
    window.usable, window.light, window.path_x = window.signal + size, window.signal + 2 * size, window.signal + 3 * size
    window.path_y, window.lefts = window.path_x + samples, <int*>(window.path_x + 2 * samples)
    window.offsets = window.lefts + rows
    window.top, window.rows, window.size, window.samples, window.reach = top, rows, size, samples, reach
    window.cut_xy[0], window.cut_xy[1], window.offsets[0] = xy[0], xy[1], 0
    cdef double diagonal = sqrt(<double>frame.width * frame.width + <double>frame.height * frame.height)
    window.field[:] = [(2 * xy[0] + 1 - frame.width) / diagonal, (2 * xy[1] + 1 - frame.height) / diagonal]
    memcpy(window.path_x, path_x, samples * sizeof(float))
    memcpy(window.path_y, path_y, samples * sizeof(float))

    cdef float* ring_x = scratch
    cdef float* ring_y = scratch + outer
    cdef float* ring_values = scratch + 2 * outer
    cdef float* line = scratch + 3 * outer
    for row in range(rows + 2):  # the background is the pixels that touch the window
        left = min(lefts[max(row - 1, 0)], lefts[row], lefts[min(row + 1, rows + 1)]) - 1
        end = min(max(ends[max(row - 1, 0)], ends[row], ends[min(row + 1, rows + 1)]) + 1, left + outer)
        read_row(frame, top + row - 1, left, end - left, line)
        x = left
        while x < end:
            if x == lefts[row]:
                window.lefts[row - 1], window.offsets[row] = x, window.offsets[row - 1] + ends[row] - x
                memcpy(window.signal + window.offsets[row - 1], line + x - left, (ends[row] - x) * sizeof(float))
                x = ends[row]
            if fabs(line[x - left]) < INFINITY and ring < outer:
                ring_x[ring], ring_y[ring], ring_values[ring] = x - xy[0], top + row - 1 - xy[1], line[x - left]
                for i in range(count):
                    ring_values[ring] -= light_at(others[i], x, top + row - 1)
                ring += 1
            x += 1
    if ring < 8 or not background_plane(ring_x, ring_y, ring_values, ring, plane):
        return False
    window.variance = max(plane[3], frame.least_noise * frame.least_noise)
    if plane[3] <= FLAT * plane[0] * plane[0]:
        window.variance = max(window.variance, (THRESHOLD_NOISE * least_step(window, plane[0])) ** 2)
    for i in range(size):
        window.usable[i] = 1 if fabs(window.signal[i]) < INFINITY else 0
    drop_saturated(window, plane[0])
    cdef float level, across = plane[1]
    for row in range(rows):
        level = plane[0] + plane[1] * (window.lefts[row] - window.offsets[row] - xy[0]) + plane[2] * (top + row - xy[1])
        for i in range(window.offsets[row], window.offsets[row + 1]):
            window.signal[i] = window.signal[i] - (level + across * i) if window.usable[i] else 0
    return True
