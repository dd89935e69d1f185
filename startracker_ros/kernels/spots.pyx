"""The brightest spots of a frame, in one pass over its own pixels.

1. Keep one number per 16x16 block: its brightest 2x2 cell, by a measure that a lone hot pixel cannot raise.
2. Rank the blocks by how far they stand above their four neighbours, which cancels gradients.
3. Measure the best few against the background and noise around them.
"""

import numpy as np

from .values import Blobs

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int16_t, uint8_t, uint16_t
from libc.stdlib cimport qsort
from libc.string cimport memset

from .frame cimport read_pixel, read_row
from .geometry cimport median, nth
from .lanes cimport prefetch

ctypedef fused pixel:
    uint8_t
    uint16_t
    float

ctypedef fused ranked:
    uint8_t
    int16_t
    float

cdef enum:
    BLOCK = 16
    PIECE = 128  # px of a row that are scanned while those of later rows are fetched
    CACHE_LINE = 64  # bytes
    RING = 6  # px from a spot to where its background is read
    REACH = 63  # px: anything that extends further is scenery
    MOST_PIXELS = 900


cdef inline pixel mean2(pixel a, pixel b) noexcept nogil:
    if pixel is float:
        return (a + b) * <float>0.5
    else:
        return (a + b + 1) >> 1


cdef inline pixel cell(const pixel* upper, const pixel* lower, int x) noexcept nogil:
    cdef pixel left = mean2(upper[x], lower[x]), right = mean2(upper[x + 1], lower[x + 1])
    return left if left < right else right


cdef inline ranked rank_of_cell(const pixel* upper, const pixel* lower, int x, ranked _) noexcept nogil:
    """`cell`, moved into a type that SSE2 can compare: it has no unsigned 16-bit maximum."""
    cdef ranked left, right
    if pixel is uint16_t:
        left, right = <ranked>(mean2(upper[x], lower[x]) ^ 0x8000), <ranked>(mean2(upper[x + 1], lower[x + 1]) ^ 0x8000)
        return left if left < right else right
    else:
        return <ranked>cell(upper, lower, x)


cdef void scan(Frame frame, const pixel* data, ranked* columns, ranked lowest, float[:, ::1] blocks) noexcept:
    cdef int width = frame.width, last = (frame.height - 2) // 2 * 2, bx, by, y, x, k, piece
    cdef const pixel* rows[4]
    cdef ranked best, value, other
    for by in range(blocks.shape[0]):
        for x in range(blocks.shape[1] * BLOCK):
            columns[x] = lowest
        for y in range(by * BLOCK, min(by * BLOCK + BLOCK, frame.height - 1), 4):  # two rows of cells at once
            for k in range(4):
                rows[k] = <const pixel*>(<const char*>data + (min(y + k // 2 * 2, last) + k % 2) * frame.stride)
            for piece in range((width + PIECE - 2) // PIECE):
                for k in range(4):  # the processor's own look ahead stops at each page's end
                    for x in range(PIECE * sizeof(pixel) // CACHE_LINE):
                        prefetch(<const char*>(rows[k] + piece * PIECE) + 4 * frame.stride + x * CACHE_LINE)
                for x in range(piece * PIECE, min(piece * PIECE + PIECE, width - 1)):
                    value, other = rank_of_cell(rows[0], rows[1], x, lowest), rank_of_cell(rows[2], rows[3], x, lowest)
                    best = value if value > columns[x] else columns[x]
                    columns[x] = other if other > best else best
        for bx in range(blocks.shape[1]):
            best = lowest
            for x in range(BLOCK):
                best = columns[bx * BLOCK + x] if columns[bx * BLOCK + x] > best else best
            blocks[by, bx] = best  # only their differences count


cdef void stand_out(const float[:, ::1] blocks, float[:, ::1] excess) noexcept nogil:
    """Each block less the median of its four neighbours, mirrored at the edges."""
    cdef int rows = blocks.shape[0], columns = blocks.shape[1], x, y
    cdef const float* above
    cdef const float* below
    cdef float left, right
    for y in range(rows):
        above, below = &blocks[y - 1 if y else 1, 0], &blocks[y + 1 if y < rows - 1 else y - 1, 0]
        for x in range(columns):
            left, right = blocks[y, x - 1 if x else 1], blocks[y, x + 1 if x < columns - 1 else x - 1]
            excess[y, x] = blocks[y, x] - <float>0.5 * (
                max(min(left, right), min(above[x], below[x])) + min(max(left, right), max(above[x], below[x])))


cdef bint peak_in_block(Frame frame, int x0, int y0, int* x, int* y) noexcept:
    cdef float rows[2][BLOCK + 1]
    cdef float cells[BLOCK]
    cdef float best = -INFINITY
    cdef int i, row
    for row in range(y0, y0 + BLOCK, 2):
        read_row(frame, row, x0, BLOCK + 1, rows[0])
        read_row(frame, row + 1, x0, BLOCK + 1, rows[1])
        for i in range(BLOCK):
            cells[i] = cell(<const float*>rows[0], <const float*>rows[1], i)
        for i in range(BLOCK):
            if cells[i] > best:
                best, x[0], y[0] = cells[i], x0 + i, row
    return best > -INFINITY


cdef uint8_t seen[2 * REACH + 3][2 * REACH + 3]  # left all zero by `measure`; the GIL guards it
cdef int[16] RING_X = [-2, -1, 0, 1, 2, 2, 2, 2, 2, 1, 0, -1, -2, -2, -2, -2]
cdef int[8] NEXT_X = [1, 0, -1, 0, 1, 1, -1, -1]
cdef int[8] NEXT_Y = [0, 1, 0, -1, 1, -1, 1, -1]


cdef bint measure(Frame frame, int x, int y, double least_noise, Spot* spot) noexcept:
    """The moments of the blob at a pixel, out to a quarter of its peak and one pixel more. False if it is no star."""
    cdef double ring[16]
    cdef short queue[2 * MOST_PIXELS + 16]
    cdef double sums[6]
    cdef double value, peak = -INFINITY, background, noise, level, beside = 0
    cdef int count = 0, i, k, u, v, x0 = x, y0 = y
    for i in range(9):
        value = read_pixel(frame, x0 + i % 3 - 1, y0 + i // 3 - 1)
        if value > peak:
            peak, x, y = value, x0 + i % 3 - 1, y0 + i // 3 - 1
    for i in range(16):
        value = read_pixel(frame, x + RING_X[i] * RING // 2, y + RING_X[(i + 12) % 16] * RING // 2)
        if value == value:
            ring[count] = value
            count += 1
    if count < 8:
        return False
    background = median(ring, count)
    for i in range(count):
        ring[i] = fabs(ring[i] - background)
    noise = max(0.87 * nth(ring, count, count * 3 // 4 - 1), least_noise)
    peak -= background
    if not peak > 4 * noise:
        return False
    level = max(0.25 * peak, 2.2 * noise)

    cdef bint fits = True
    memset(sums, 0, sizeof(sums))
    queue[0] = queue[1] = 0
    seen[REACH + 1][REACH + 1] = 1
    count, i = 1, 0
    while i < count and fits:
        u, v = queue[2 * i], queue[2 * i + 1]
        value = read_pixel(frame, x + u, y + v) - background
        if 1 <= i <= 4:
            beside += value if value == value else 0
        if value > 0:
            sums[0] += value
            sums[1] += value * u
            sums[2] += value * v
            sums[3] += value * u * u
            sums[4] += value * u * v
            sums[5] += value * v * v
        if value > level:
            fits = count < MOST_PIXELS and abs(u) < REACH and abs(v) < REACH
            for k in range(8 if fits else 0):
                if not seen[REACH + 1 + v + NEXT_Y[k]][REACH + 1 + u + NEXT_X[k]]:
                    seen[REACH + 1 + v + NEXT_Y[k]][REACH + 1 + u + NEXT_X[k]] = 1
                    queue[2 * count], queue[2 * count + 1] = u + NEXT_X[k], v + NEXT_Y[k]
                    count += 1
        i += 1
    for i in range(count):
        seen[REACH + 1 + queue[2 * i + 1]][REACH + 1 + queue[2 * i]] = 0
    if not (fits and beside > 0.15 * peak and 6 * noise * sqrt(count) * 0.6 < sums[0] < INFINITY):
        return False
    for i in range(1, 6):
        sums[i] /= sums[0]
    spot[0] = Spot(x + sums[1], y + sums[2], sums[0],
                   sums[3] - sums[1] * sums[1], sums[4] - sums[1] * sums[2], sums[5] - sums[2] * sums[2])
    return True


cdef double typical_noise(Frame frame) noexcept:
    """From the differences of nearby pixels, in 16 short runs across the frame."""
    cdef double differences[192]
    cdef float run[16]
    cdef int count = 0, i, k
    for i in range(16):
        read_row(frame, (2 * i + 1) * frame.height // 32, (7 * i % 16) * (frame.width - 16) // 15, 16, run)
        for k in range(12):
            differences[count] = fabs(run[k + 4] - run[k])
            count += differences[count] < INFINITY
    return median(differences, count) / 0.954 if count else 0


cdef int brighter_first(const void* a, const void* b) noexcept nogil:
    return ((<Spot*>a).flux < (<Spot*>b).flux) - ((<Spot*>a).flux > (<Spot*>b).flux)


cdef tuple shared_shape(const Spot* spots, int count):
    """The straight trail that the brightest spots share, as a vector from end to end, and their width (sigma)."""
    cdef double stretch[9]
    cdef double skew[9]
    cdef double size[9]
    cdef int i
    count = min(count, 9)
    if not count:
        return (0.0, 0.0), 1.0
    for i in range(count):
        stretch[i], skew[i], size[i] = spots[i].xx - spots[i].yy, 2 * spots[i].xy, spots[i].xx + spots[i].yy
    cdef double a = median(stretch, count), b = median(skew, count), excess = sqrt(a * a + b * b)
    # A line of length L adds L^2 / 12 to the variance along it.
    return ((sqrt(6 * max(excess + a, 0)), sqrt(6 * max(excess - a, 0)) * (1 if b >= 0 else -1)),
            sqrt(max((median(size, count) - excess) / 2 - 1 / 12.0, 0.04)))


cdef object blobs_of(Spot* spots, int count):
    """Brightest first, without the spots that lie within a brighter one."""
    cdef int kept = 0, i, j
    cdef double dx, dy, xx, yy
    qsort(spots, count, sizeof(Spot), brighter_first)
    for i in range(count):
        for j in range(kept):
            dx, dy, xx, yy = spots[i].x - spots[j].x, spots[i].y - spots[j].y, spots[j].xx + 1, spots[j].yy + 1
            if yy * dx * dx - 2 * spots[j].xy * dx * dy + xx * dy * dy < 5 * (xx * yy - spots[j].xy * spots[j].xy):
                break
        else:
            spots[kept] = spots[i]
            kept += 1
    xy, flux = np.empty((kept, 2)), np.empty(kept)
    cdef double[:, ::1] places = xy
    cdef double[::1] fluxes = flux
    for i in range(kept):
        places[i, 0], places[i, 1], fluxes[i] = spots[i].x, spots[i].y, spots[i].flux
    return Blobs(xy, flux, *shared_shape(spots, kept))


def brightest_spots(Frame frame, int most):
    """Up to `most` blobs."""
    cdef int rows = (frame.height + BLOCK - 2) // BLOCK, columns = (frame.width + BLOCK - 2) // BLOCK
    cdef int count = 0, found = 0, i, x = 0, y = 0
    if rows < 2 or columns < 2:
        return Blobs(np.empty((0, 2)), np.empty(0), (0.0, 0.0), 1.0)
    cdef float[:, :, ::1] maps = np.empty((2, rows, columns), np.float32)
    cdef double[::1] scratch = np.empty(max(columns * BLOCK, rows * columns) + 6 * most)
    if frame.item_bytes == 1:
        scan(frame, <const uint8_t*>frame.data, <uint8_t*>&scratch[0], <uint8_t>0, maps[0])
    elif frame.item_bytes == 2:
        scan(frame, <const uint16_t*>frame.data, <int16_t*>&scratch[0], <int16_t>-0x8000, maps[0])
    else:
        scan(frame, <const float*>frame.data, <float*>&scratch[0], <float>-1e30, maps[0])
    stand_out(maps[0], maps[1])
    cdef const float* excess = &maps[1, 0, 0]
    for i in range(rows * columns):
        scratch[count] = -excess[i]
        count += excess[i] > 0
    cdef float least = -nth(&scratch[0], count, most) if count > most else 0
    # A ring of 16 pixels that chances to be quiet would make a star of any noise peak.
    cdef double least_noise = max(0.9 * typical_noise(frame), frame.least_noise)
    cdef Spot* spots = <Spot*>&scratch[0]
    for i in range(rows * columns):
        if excess[i] > least and peak_in_block(frame, i % columns * BLOCK, i // columns * BLOCK, &x, &y):
            found += measure(frame, x, y, least_noise, &spots[found])
    return blobs_of(spots, found)
