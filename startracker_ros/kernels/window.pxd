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
    double flux, snr, misfit, unexplained, log_sigma_step, shot_excess, shot_share

cdef struct Psf:
    double sigma_px
    double counts_per_electron


cdef bint cut(Window* window, Frame frame, Blur blur, const Lens* lens, const double* v, const double* xy,
              double sigma_px) noexcept
cdef bint fit_window(Window* window, const Psf* psf, bint by_centre, double* xy, double* cov) noexcept
