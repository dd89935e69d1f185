cdef struct Viewpoint:
    double year
    double beta[3]
    double zenith[3]
    double refraction_a, refraction_b


cdef inline Viewpoint viewpoint_from(object given) except *:
    cdef Viewpoint view
    view.year = given.year
    view.beta[0], view.beta[1], view.beta[2] = given.beta
    view.zenith[0], view.zenith[1], view.zenith[2] = given.zenith
    view.refraction_a, view.refraction_b = given.refraction_rad
    return view


cdef class SphereMatrix:
    cdef readonly int bands, columns, count
    cdef double epoch_year
    cdef const double[:, ::1] directions, motions
    cdef const double[::1] magnitudes
    cdef int[::1] starts, rows
    cdef float[:, ::1] stored

    cdef int gather(self, const double* centre, double radius_rad, int row_limit, int* out, int room) noexcept nogil
    cdef void apparent(self, int row, const Viewpoint* view, double* out) noexcept nogil
