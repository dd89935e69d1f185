from .window cimport Window

cdef struct Psf:
    double sigma_px  # of the core
    double halo  # the share of the light in a wider Gaussian around it
    double counts_per_electron


cdef inline Psf psf_from(object given) except *:
    return Psf(given.sigma_px, given.halo, given.counts_per_electron)


cdef inline double reach_px(const Psf* psf) noexcept nogil:
    """How far a star's light matters. Beyond it the background is measured."""
    return (5 if psf.halo else 3) * psf.sigma_px


cdef double equivalent_sigma_px(const Psf* psf) noexcept nogil
cdef void draw_star(const Window* window, const Psf* psf, float* planes) noexcept nogil
cdef bint fit_window(Window* window, const Psf* psf, bint by_centre, bint probe, double* xy, double* cov) noexcept
