from .geometry cimport Lens

cdef enum:  # the unknowns of a fit: three small rotations, then the terms that `values.py` lists
    FOCAL = 3, K1, K2, TILT_X, TILT_Y, K3, K4, ASPECT, P1, P2, UNKNOWNS

cdef object lens_of(const Lens* lens)
cdef double corner_radius(const Lens* lens) noexcept nogil
cdef double corner_angle_rad(const Lens* lens) noexcept nogil
cdef void set_max_radius(Lens* lens) noexcept nogil
cdef void typical_sizes(const Lens* lens, double* sigmas) noexcept nogil
cdef bint own_slopes(const Lens* lens, const double* v, int unknowns, double* xy, double* jx, double* jy) noexcept nogil
cdef void boresight_slopes(const Lens* lens, int unknowns, double* jx, double* jy) noexcept nogil
cdef bint slopes_at(const Lens* lens, const double* v, int unknowns, double* xy, double* jx, double* jy) noexcept nogil
cdef void difference(const Lens* lens, const Lens* given, double* change) noexcept nogil
cdef void move(Lens* lens, const Lens* given, const double* step) noexcept nogil
