from .blur cimport Blur
from .frame cimport Frame
from .geometry cimport Lens

cdef struct Window:
    # The pixels near one star's path: rows from `top`, each a run from `lefts[row]`, packed at `offsets[row]`.
    void* memory
    float* signal  # above the background plane
    float* usable  # 1 or 0
    float* path_x
    float* path_y
    int* lefts
    int* offsets
    int top, rows, size, samples, reach
    double cut_xy[2]  # where the star was expected when the pixels were read
    double variance  # of the background
    # The latest fit.
    double at[2]  # where the model was drawn
    double flux, snr, misfit, unexplained, shot_excess, shot_share
    # What the star asks of the PSF: a change of width alone, or of both width and halo.
    double log_sigma_step, joint_log_sigma_step, halo_step, halo_error
    double stretch_snr[2]  # of the residuals, along the axes and along the diagonals

cdef struct Psf:
    double sigma_px  # of the core
    double halo  # the share of the light in a wider Gaussian around it
    double counts_per_electron


cdef inline double reach_px(const Psf* psf) noexcept nogil:
    """How far a star's light matters. Beyond it the background is measured."""
    return (5 if psf.halo else 3) * psf.sigma_px


cdef double equivalent_sigma_px(const Psf* psf) noexcept nogil
cdef bint cut(Window* window, Frame frame, Blur blur, const Lens* lens, const double* v, const double* xy,
              const Psf* psf) noexcept
cdef bint fit_window(Window* window, const Psf* psf, bint by_centre, bint probe, double* xy, double* cov) noexcept
