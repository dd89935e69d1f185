from .geometry cimport Lens

cdef enum:
    MOST_SAMPLES = 1024


cdef class Blur:
    cdef const double[:, ::1] rotvecs
    cdef double[:, ::1] integral
    cdef double start_s, step_s, middle_s, exposure_s, readout_s, noise_rad2
    cdef double unevenness  # the greatest speed over the mean
    cdef readonly double sweep_rad, roll_rad
    cdef double turns[3 * MOST_SAMPLES]  # the mean rotation vectors of the last path's samples, which the next star may share
    cdef double turns_from_s, turns_step_s
    cdef int turns_count

    cdef void integral_to(self, double time_s, double* out) noexcept nogil
    cdef void mean_turns(self, double from_s, double step_s, int count, double* out) noexcept nogil
    cdef int samples(self, const Lens* lens, double spacing_px) noexcept nogil
    cdef bint trace(self, const Lens* lens, const double* v, int count, float* dx, float* dy) noexcept nogil
