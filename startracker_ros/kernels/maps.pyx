"""Passes over whole float32 maps. Each makes one, where numpy would make several and as many temporary arrays."""

import numpy as np

from libc.string cimport memcpy

from .lanes cimport LANES, Lanes, lanes_at, lanes_of

cdef enum:
    RUN = 4  # sums of `Lanes` that are kept in registers

cdef float BAND_LIMIT = 3, MOST_SIGMAS = 1e6


cdef inline float clipped(float value, float limit) noexcept nogil:
    value = value if value < limit else limit
    return value if value > -limit else -limit


def remove_bands(float[:, ::1] image, float scale):
    """In place: divide by `scale`, and subtract each row's and each column's mean, in which no star counts much."""
    cdef int height = image.shape[0], width = image.shape[1], x, y
    cdef float[::1] sums = np.zeros(width, np.float32)
    cdef float* columns = &sums[0]
    cdef float* row
    cdef float total, value, per_count = 1 / scale, per_row = 1.0 / height
    with nogil:
        for y in range(height):
            row, total = &image[y, 0], 0
            for x in range(width):
                row[x] = clipped(row[x] * per_count, MOST_SIGMAS)
                value = clipped(row[x], BAND_LIMIT)
                total += value
                columns[x] += value
            total /= width
            for x in range(width):
                row[x] -= total
        for y in range(height):
            row = &image[y, 0]
            for x in range(width):
                row[x] -= columns[x] * per_row


cdef inline float supported(float value, float around) noexcept nogil:
    around = around if around > <float>0 else <float>0
    return around * <float>0.25 if value > <float>1.6 * around + <float>3 else value


def without_hot_pixels(const float[:, ::1] image):
    """No pixel of a star outshines its four neighbours by much; cut those that do down to what they support."""
    cdef Py_ssize_t height = image.shape[0], width = image.shape[1], x, y
    result = np.array(image)
    cdef float[:, ::1] cleaned = result
    cdef const float* above
    cdef const float* row
    cdef const float* below
    cdef float* out
    with nogil:
        for y in range(height if min(width, height) > 1 else 0):  # mirrored at the edges
            above, below = &image[y - 1 if y else 1, 0], &image[y + 1 if y < height - 1 else y - 1, 0]
            row, out = &image[y, 0], &cleaned[y, 0]
            for x in range(1, width - 1):
                out[x] = supported(row[x], above[x] + below[x] + row[x - 1] + row[x + 1])
            out[0] = supported(row[0], above[0] + below[0] + 2 * row[1])
            out[width - 1] = supported(row[width - 1], above[width - 1] + below[width - 1] + 2 * row[width - 2])
    return result


cdef inline void sum_run(const float* first, const Py_ssize_t* steps, const float* weights, int count,
                         float* out) noexcept nogil:
    cdef Lanes[RUN] totals
    cdef int i, k
    for i in range(RUN):
        totals[i] = lanes_of(0)
    for k in range(count):
        for i in range(RUN):
            totals[i] += lanes_of(weights[k]) * lanes_at(first + steps[k])[i]
    for i in range(RUN):
        lanes_at(out)[i] = totals[i]


def sum_along(const float[:, ::1] image, const int[:, ::1] offsets, const float[::1] weights, float[:, :] out,
              int left, int top):
    """For a tile from (`left`, `top`): the weighted sum of the pixels at these (x, y) offsets. Beyond the image is 0."""
    cdef Py_ssize_t height = out.shape[0], width = out.shape[1], run = RUN * LANES, x, y
    if width and out.strides[1] != sizeof(float):
        raise ValueError("the tile's rows are not contiguous")
    # A copy of all that the tile reaches, with zeros beyond the image, spares the sums any checks.
    reach_x, reach_y = np.abs(offsets).max(axis=0, initial=0)
    around = np.zeros((height + 2 * reach_y + 1, width + 2 * reach_x + run), np.float32)
    first_x, first_y = max(left - reach_x, 0), max(top - reach_y, 0)
    part = np.asarray(image)[first_y:top + height + reach_y, first_x:left + width + reach_x]
    around[first_y - top + reach_y:, first_x - left + reach_x:][:part.shape[0], :part.shape[1]] = part
    cdef const float[:, :] source = around[reach_y:, reach_x:]
    cdef const Py_ssize_t[::1] steps = np.asarray(offsets) @ np.array([1, around.shape[1]], np.intp)
    cdef float[::1] row = np.empty(width + run, np.float32)
    with nogil:
        for y in range(height):
            for x in range((width + run - 1) // run):
                sum_run(&source[y, x * run], &steps[0], &weights[0], steps.shape[0], &row[x * run])
            memcpy(&out[y, 0], &row[0], width * sizeof(float))
