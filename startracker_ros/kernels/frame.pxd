from libc.math cimport NAN
from libc.stdint cimport uint8_t, uint16_t

from .lanes cimport LANES, lanes_at, lanes_for, lanes_from_uint8, lanes_from_uint16, prefetch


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


cdef inline void read_run(Frame frame, int y, int x0, int count, float* out) noexcept:
    """As `read_row`, and quicker for a few pixels. It writes up to SPARE_FLOATS more."""
    cdef int lanes = lanes_for(count), i
    if frame.light_data or not (0 <= y < frame.height and 0 <= x0 <= frame.width - lanes * LANES):
        read_row(frame, y, x0, count, out)
        return
    cdef const char* first = frame.data + y * frame.stride + x0 * frame.item_bytes
    cdef Py_ssize_t at = <Py_ssize_t>y * frame.width + x0
    for i in range(lanes):
        if frame.item_bytes == 2:
            lanes_at(out)[i] = lanes_from_uint16(<const uint16_t*>first + i * LANES)
        elif frame.item_bytes == 1:
            lanes_at(out)[i] = lanes_from_uint8(<const uint8_t*>first + i * LANES)
        else:
            lanes_at(out)[i] = lanes_at(<const float*>first)[i]
        if frame.dark_data:
            lanes_at(out)[i] -= lanes_at(frame.dark_data + at)[i]
    if frame.ignored_data:
        for i in range(count):
            if frame.ignored_data[at + i]:
                out[i] = NAN


cdef inline float read_pixel(Frame frame, int x, int y) noexcept:
    cdef float value
    read_row(frame, y, x, 1, &value)
    return value
