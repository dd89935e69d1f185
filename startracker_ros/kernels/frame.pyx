"""A camera's pixels in place, in their own type."""

import numpy as np

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer

from .turns cimport let_others_run

cdef int MOSAIC_PROBES = 128, MOSAIC_VOTES = 96  # six sigma or more from an even vote
cdef int DARK_SKY = 16  # a value at which the table's step is taken for that of the background


cdef class Frame:
    """`image` is uint8, uint16 or float32 with contiguous rows; `dark` is float32 and `ignored` uint8, of its shape.

    `light` is a float32 table of the light that each value of an integer image stands for.
    """

    def __cinit__(self, image, dark=None, ignored=None, light=None):
        cdef const float[::1] light_view
        cdef const float[:, ::1] dark_view
        cdef const uint8_t[:, ::1] ignored_view
        PyObject_GetBuffer(image, &self.view, PyBUF_STRIDES)
        self.image, self.dark, self.ignored = image, dark, ignored
        self.height, self.width = self.view.shape[0], self.view.shape[1]
        self.data, self.stride, self.item_bytes = <const char*>self.view.buf, self.view.strides[0], self.view.itemsize
        if self.item_bytes > 4:
            raise ValueError("a frame's pixels must be uint8, uint16 or float32")
        self.least_noise = 0.29 if self.item_bytes < 4 else 0  # rounding to whole counts
        if light is not None:
            if self.item_bytes == 4 or len(light) != 1 << 8 * self.item_bytes:
                raise ValueError("the table does not cover the image's values")
            self.light, light_view = light, light
            self.light_data = &light_view[0]
            self.least_noise *= light[DARK_SKY + 1] - light[DARK_SKY]
        if dark is not None:
            dark_view = dark
            self.dark_data = &dark_view[0, 0]
        if ignored is not None:
            ignored_view = ignored
            self.ignored_data = &ignored_view[0, 0]

    def __dealloc__(self):
        PyBuffer_Release(&self.view)

    def is_mosaic(self):
        """Whether the sky alternates from pixel to pixel, as it does under a Bayer filter that nobody has undone."""
        cdef float cells[3][4]
        cdef int[3] votes = [0, 0, 0]
        cdef float[3] bends
        cdef int i, k
        for i in range(MOSAIC_PROBES if min(self.width, self.height) >= 16 else 0):
            for k in range(3):
                read_row(self, i * (self.height - 4) // MOSAIC_PROBES // 2 * 2 + k,
                         37 * i % MOSAIC_PROBES * (self.width - 4) // MOSAIC_PROBES // 2 * 2, 4, cells[k])
            # Second differences, which no gradient moves: between the diagonals, and along each.
            bends[:] = [cells[0][0] + cells[1][1] - cells[0][1] - cells[1][0],
                        cells[0][0] - 2 * cells[1][1] + cells[2][2], cells[0][3] - 2 * cells[1][2] + cells[2][1]]
            for k in range(3):
                votes[k] += (bends[k] > 0) - (bends[k] < 0)
            if i == MOSAIC_PROBES // 8 and max(abs(votes[0]), abs(votes[1] - votes[2])) < MOSAIC_VOTES // 16:
                return False
        # A smooth hill bends both diagonals alike, which no mosaic does.
        return abs(votes[0]) > MOSAIC_VOTES or abs(votes[1] - votes[2]) > MOSAIC_VOTES

    def floats(self, int left, int top, int width, int height):
        """A float32 copy of a rectangle, as the kernels see it."""
        result = np.empty((height, width), np.float32)
        cdef float[:, ::1] out = result
        cdef int y
        for y in range(height):
            let_others_run()
            read_row(self, top + y, left, width, &out[y, 0])
        return result
