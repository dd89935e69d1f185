from libc.math cimport NAN
from libc.stdint cimport uint8_t, uint16_t

from .lanes cimport prefetch


cdef class Frame:
    cdef readonly object image, dark, ignored, light
    cdef readonly int width, height
    cdef const char* data
    cdef Py_ssize_t stride
    cdef int item_bytes
    cdef const float* dark_data
    cdef const uint8_t* ignored_data
    cdef const float* light_data
    cdef double least_noise
    cdef Py_buffer view


cdef inline void ask_for_pixel(Frame frame, int x, int y) noexcept:
    """Each row of a window is a wait for memory. Asked for beforehand, they all come at once."""
    if 0 <= x < frame.width and 0 <= y < frame.height:
        prefetch(frame.data + y * frame.stride + x * frame.item_bytes)


cdef inline void read_row(Frame frame, int y, int x0, int count, float* out) noexcept:
    """Pixels in linear light, less the dark frame; NaN outside the frame and where it is ignored."""
    cdef int first = max(-x0, 0), end = min(frame.width - x0, count), i
    if y < 0 or y >= frame.height:
        end = 0
    if first or end != count:
        for i in range(count):
            out[i] = NAN
        if end <= first:
            return
    cdef const char* row = frame.data + y * frame.stride
    cdef Py_ssize_t at = <Py_ssize_t>y * frame.width + x0
    if frame.light_data:
        for i in range(first, end):
            out[i] = frame.light_data[
                (<const uint16_t*>row)[x0 + i] if frame.item_bytes == 2 else (<const uint8_t*>row)[x0 + i]]
    elif frame.item_bytes == 2:
        for i in range(first, end):
            out[i] = (<const uint16_t*>row)[x0 + i]
    elif frame.item_bytes == 1:
        for i in range(first, end):
            out[i] = (<const uint8_t*>row)[x0 + i]
    else:
        for i in range(first, end):
            out[i] = (<const float*>row)[x0 + i]
    if frame.dark_data:
        for i in range(first, end):
            out[i] -= frame.dark_data[at + i]
    if frame.ignored_data:
        for i in range(first, end):
            if frame.ignored_data[at + i]:
                out[i] = NAN


cdef inline float read_pixel(Frame frame, int x, int y) noexcept:
    cdef float value
    read_row(frame, y, x, 1, &value)
    return value
