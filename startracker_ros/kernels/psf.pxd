from .window cimport Window

cdef enum:
    RAYS = 16
    FIELD_TERMS = 6

cdef struct Psf:
    double sigma_px  # of the core
    double halo  # the share of the light in a wider Gaussian around it
    double counts_per_electron
    bint has_rays
    double rays[RAYS][3][FIELD_TERMS]
    double reach_px


cdef inline Psf psf_from(object given) except *:
    cdef Psf psf
    cdef const double[:, :, :] rays = given.rays
    cdef int ray, axis, term
    psf.sigma_px, psf.halo, psf.counts_per_electron = given.sigma_px, given.halo, given.counts_per_electron
    psf.has_rays, psf.reach_px = given.rays is not None, given.reach_px
    for ray in range(RAYS if psf.has_rays else 0):
        for axis in range(3):
            for term in range(FIELD_TERMS):
                psf.rays[ray][axis][term] = rays[ray, axis, term]
    return psf


cdef inline double reach_px(const Psf* psf) noexcept nogil:
    """How far a star's light matters. Beyond it the background is measured."""
    if psf.has_rays:
        return max(psf.reach_px, 3 * psf.sigma_px)
    return (5 if psf.halo else 3) * psf.sigma_px


cdef void add_ray(const Window* window, const Psf* psf, int ray, float* planes) noexcept nogil
cdef double equivalent_sigma_px(const Psf* psf) noexcept nogil
cdef void draw_star(const Window* window, const Psf* psf, float* planes) noexcept nogil
cdef bint fit_window(Window* window, const Psf* psf, bint by_centre, bint probe, double* xy, double* cov) noexcept
