"""Pixels that outshine everything around them."""

import numpy as np

from .frame cimport Frame, read_row
from .turns cimport let_others_run


def spikes(Frame frame, float least_counts, int most):
    """Flat indexes of the first `most` pixels that exceed all four neighbours by `least_counts`."""
    cdef float[:, ::1] rows = np.zeros((4, frame.width), np.float32)
    result = np.empty(most, np.intp)
    cdef Py_ssize_t[::1] found = result
    cdef int count = 0, x, y, hits
    cdef const float* above
    cdef const float* row
    cdef const float* below
    cdef float* excess = &rows[3, 0]
    for y in range(frame.height):
        let_others_run()
        read_row(frame, y, 0, frame.width, &rows[y % 3, 0])
        above, row, below, hits = &rows[(y + 1) % 3, 0], &rows[(y + 2) % 3, 0], &rows[y % 3, 0], 0
        for x in range(1, frame.width - 1 if y >= 2 else 0):
            excess[x] = row[x] - max(max(row[x - 1], row[x + 1]), max(above[x], below[x]))
            hits += excess[x] > least_counts
        for x in range(1, frame.width - 1 if hits else 0):
            if excess[x] > least_counts and count < most:
                found[count] = <Py_ssize_t>(y - 1) * frame.width + x
                count += 1
    return result[:count]
