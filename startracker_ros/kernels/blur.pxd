from .geometry cimport Lens

cdef enum:
    MOST_SAMPLES = 1024


cdef class Blur:
    cdef const double[:, ::1] rotvecs
    cdef double[:, ::1] integral
    cdef double start_s, step_s, middle_s, exposure_s, readout_s
    cdef double unevenness  # the greatest speed over the mean
    cdef readonly double sweep_rad, roll_rad

    cdef void integral_to(self, double time_s, double* out) noexcept nogil
    cdef bint place(self, const Lens* lens, const double* v, double from_s, double to_s, double* xy) noexcept nogil
    cdef int samples(self, const Lens* lens, double spacing_px) noexcept nogil
    cdef bint trace(self, const Lens* lens, const double* v, int count, float* dx, float* dy) noexcept nogil
