from .pose cimport Sighting


cdef double shared_variance_px2(const Sighting* stars, int count, double floor_px2) noexcept nogil
