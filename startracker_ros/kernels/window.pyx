"""Cut one star's pixels out of a frame, along its path and above its background."""

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, ceil, fabs, fabsf, sqrt
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport memcpy

from .blur cimport MOST_SAMPLES
from .frame cimport ask_for_pixel, read_run
from .lanes cimport LANES, SPARE_FLOATS, lane_numbers, lanes_at, lanes_for, lanes_of

cdef enum:
    MOST_ROWS = 1200
    LEAST_EVEN_SAMPLES = 8
    FAR = 1 << 29  # beyond any pixel

cdef double SPACING = 1.5, PIXEL_PX2 = 1 / 12.0  # in sigmas, with the variance that a pixel adds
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


cdef struct Ring:  # the pixels that touch a window, with their places from where its star was expected
    float* x
    float* y
    float* values
    int count


cdef bint background_plane(const Ring* ring, double* plane) noexcept nogil:
    """Level, two slopes and variance of the ring, less any stars and unusable pixels in it."""
    cdef const float* x = ring.x
    cdef const float* y = ring.y
    cdef float n, sx, sy, sv, sxx, sxy, syy, sxv, syv, svv, keep, v
    cdef float limit = FLT_MAX, level = 0, across = 0, down = 0
    cdef double det, a, b, variance = 0, squares
    cdef int i, attempt
    for i in range(ring.count):
        if fabsf(ring.values[i]) <= FLT_MAX:
            level = ring.values[i]
            break
    for attempt in range(4):
        n = sx = sy = sv = sxx = sxy = syy = sxv = syv = svv = 0
        for i in range(ring.count):
            v = ring.values[i] - (level + across * x[i] + down * y[i])
            keep = 1 if v * v <= limit else 0
            v = v if v * v <= limit else 0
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
    cdef float peak = -INFINITY, bright = background + 30 * sqrt(window.variance)
    cdef int i, above = 0, equal = 0, top
    for i in range(window.size):
        above += window.signal[i] >= bright
    if not above:
        return
    for i in range(window.size):
        peak = window.signal[i] if window.signal[i] > peak else peak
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


cdef inline void add_to_ring(Ring* ring, const Window* window, Frame frame, int y, int left, int end, Window** others,
                             int count) noexcept:
    """A run of pixels, without the light of `count` other stars."""
    cdef float* values = ring.values + ring.count
    cdef const Window* other
    cdef int k, row, x
    read_run(frame, y, left, end - left, values)
    fill_places(ring.x + ring.count, ring.y + ring.count, left - window.cut_xy[0], y - window.cut_xy[1], end - left)
    ring.count += end - left
    for k in range(count):
        other, row = others[k], y - others[k].top
        if 0 <= row < other.rows:
            for x in range(max(left, other.lefts[row]), min(end, other.offsets[row + 1] - other.origins[row])):
                values[x - left] -= other.light[other.origins[row] + x]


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
    cdef int samples = 1, reach = <int>min(max(ceil(reach_px + 0.4), 2), MOST_REACH)
    path_x[0] = path_y[0] = 0
    if blur is not None:
        samples = sample_path(blur, lens, v, sigma_px, parts, path_x, path_y)
    if not (samples and lay_out(window, xy, path_x, path_y, samples, reach)):
        return False
    cdef double diagonal = sqrt(<double>frame.width * frame.width + <double>frame.height * frame.height)
    window.field[:] = [(2 * xy[0] + 1 - frame.width) / diagonal, (2 * xy[1] + 1 - frame.height) / diagonal]
    return read_pixels(window, frame, others, count)


cdef int sample_path(Blur blur, const Lens* lens, const double* v, double sigma_px, int parts, float* path_x,
                     float* path_y) noexcept:
    """Returns the number of samples; 0 if the path leaves the lens."""
    # Even steps of SPACING leave no ripple. Where the speed varies, the slow parts hold most of the light.
    cdef int even = <int>(blur.samples(lens, SPACING * sqrt(sigma_px * sigma_px + PIXEL_PX2)) * blur.unevenness)
    cdef int samples = min(blur.samples(lens, max(0.7 * sigma_px, 0.1)), max(even, LEAST_EVEN_SAMPLES))
    samples = min((samples + parts - 1) // parts, MOST_SAMPLES // parts) * parts
    if not blur.trace(lens, v, samples, path_x, path_y):
        return 0
    if samples >= LEAST_EVEN_SAMPLES:
        stretch_ends(path_x, samples)
        stretch_ends(path_y, samples)
    return samples


cdef bint lay_out(Window* window, const double* xy, const float* path_x, const float* path_y, int samples,
                  int reach) noexcept:
    """Give the window the pixels within `reach` of any sample's, in x and in y."""
    cdef int[MOST_SAMPLES] xs, ys
    cdef int[MOST_ROWS + 2 * MOST_REACH] firsts, lasts  # of the samples on each row
    cdef int[MOST_ROWS] lefts, ends
    cdef int top = FAR, bottom = -FAR, left = FAR, end = -FAR, size = 0, near = 0
    cdef Py_ssize_t i, row
    for i in range(samples):
        near += fabsf(path_x[i]) + fabsf(path_y[i]) < MOST_ROWS
    if near < samples:
        return False
    for i in range(samples):
        xs[i], ys[i] = nearest_int(xy[0] + path_x[i]), nearest_int(xy[1] + path_y[i])
        top, bottom = min(top, ys[i] - reach), max(bottom, ys[i] + reach)
    cdef int rows = bottom - top + 1
    if rows > MOST_ROWS:
        return False
    for row in range(rows + 2 * reach):
        firsts[row], lasts[row] = FAR, -FAR
    for i in range(samples):
        row = ys[i] - top + reach
        firsts[row], lasts[row] = min(firsts[row], xs[i]), max(lasts[row], xs[i])
    for row in range(rows):
        lefts[row], ends[row] = FAR, -FAR
    for i in range(2 * reach + 1):
        for row in range(rows):
            lefts[row], ends[row] = min(lefts[row], firsts[row + i] - reach), max(ends[row], lasts[row + i] + reach + 1)
    for row in range(rows):
        if ends[row] < lefts[row]:
            return False
        size, left, end = size + ends[row] - lefts[row], min(left, lefts[row]), max(end, ends[row])
    free(window.memory)
    window.memory = malloc((3 * (size + SPARE_FLOATS) + 2 * samples + 3 * rows + 1) * sizeof(float))
    if not window.memory:
        return False
    window.signal = <float*>window.memory
    window.usable = window.signal + size + SPARE_FLOATS
    window.light = window.usable + size + SPARE_FLOATS
    window.path_x = window.light + size + SPARE_FLOATS
    window.path_y, window.lefts = window.path_x + samples, <int*>(window.path_x + 2 * samples)
    window.origins, window.offsets = window.lefts + rows, window.lefts + 2 * rows
    window.top, window.rows, window.size, window.samples, window.reach = top, rows, size, samples, reach
    window.cut_xy[0], window.cut_xy[1], window.columns, window.offsets[0], size = xy[0], xy[1], end - left, 0, 0
    for row in range(rows):
        window.lefts[row], window.origins[row] = lefts[row], size - lefts[row]
        size += ends[row] - lefts[row]
        window.offsets[row + 1] = size
    memcpy(window.path_x, path_x, samples * sizeof(float))
    memcpy(window.path_y, path_y, samples * sizeof(float))
    return True


cdef inline int end_of(const Window* window, int row) noexcept nogil:
    return window.offsets[row + 1] - window.origins[row]


cdef void ask_for_window(Frame frame, const Window* like, const double* xy) noexcept:
    """Start to fetch the pixels that a window of this shape would read at `xy`."""
    cdef int right = nearest_int(xy[0] - like.cut_xy[0]), top = like.top + nearest_int(xy[1] - like.cut_xy[1]), y, row
    for y in range(-1, like.rows + 1):
        row = min(max(y, 0), like.rows - 1)
        ask_for_pixel(frame, right + like.lefts[row] - 2, top + y)
        ask_for_pixel(frame, right + end_of(like, row) + LANES, top + y)


cdef bint read_pixels(Window* window, Frame frame, Window** others, int count) noexcept:
    """Fill a window that has been laid out, and take off the background that the ring around it shows."""
    cdef int rows = window.rows, top = window.top, row, above, below, left, end, i
    cdef int room = 2 * window.size + 2 * rows + 4 + SPARE_FLOATS
    cdef double plane[4]
    ask_for_window(frame, window, window.cut_xy)
    for row in range(rows):
        above = max(row - 1, 0)
        room += abs(window.lefts[row] - window.lefts[above]) + abs(end_of(window, row) - end_of(window, above))
    cdef float* scratch = reserve(3 * room)
    cdef Ring ring = Ring(scratch, scratch + room, scratch + 2 * room, 0)
    if not scratch:
        return False
    add_to_ring(&ring, window, frame, top - 1, window.lefts[0] - 1, end_of(window, 0) + 1, others, count)
    for row in range(rows):
        above, below, left, end = max(row - 1, 0), min(row + 1, rows - 1), window.lefts[row], end_of(window, row)
        add_to_ring(&ring, window, frame, top + row, min(window.lefts[above], left, window.lefts[below]) - 1, left,
                    others, count)
        read_run(frame, top + row, left, end - left, window.signal + window.offsets[row])
        add_to_ring(&ring, window, frame, top + row, end, max(end_of(window, above), end, end_of(window, below)) + 1,
                    others, count)
    add_to_ring(&ring, window, frame, top + rows, window.lefts[rows - 1] - 1, end_of(window, rows - 1) + 1, others, count)
    if not background_plane(&ring, plane):
        return False
    window.variance = max(plane[3], frame.least_noise * frame.least_noise)
    if plane[3] <= FLAT * plane[0] * plane[0]:
        window.variance = max(window.variance, (THRESHOLD_NOISE * least_step(window, plane[0])) ** 2)
    for i in range(window.size):
        window.usable[i] = 1 if fabsf(window.signal[i]) <= FLT_MAX else 0
    drop_saturated(window, plane[0])
    cdef float* background = scratch
    cdef float level, across = plane[1]
    for row in range(rows):
        level = plane[0] + plane[1] * (window.lefts[row] - window.cut_xy[0]) + plane[2] * (top + row - window.cut_xy[1])
        for i in range(lanes_for(window.offsets[row + 1] - window.offsets[row])):
            lanes_at(background + window.offsets[row])[i] = (
                lanes_of(level) + lanes_of(across) * (lane_numbers() + lanes_of(i * LANES)))
    for i in range(window.size):
        level = window.signal[i] - background[i]
        window.signal[i] = level if window.usable[i] else 0
    return True
