from .blur cimport Blur
from .frame cimport Frame
from .geometry cimport Lens
from .lanes cimport LANES, lane_numbers, lanes_at, lanes_for, lanes_of

cdef enum:
    MOST_REACH = 32

cdef struct Window:
    # The pixels near one star's path: rows from `top`, each a run from `lefts[row]`, packed at `offsets[row]`.
    void* memory
    float* signal  # above the background plane
    float* usable  # 1 or 0; in between under another star's light
    float* light  # room for the star as it was fitted, which its neighbours subtract
    float* path_x
    float* path_y
    int* lefts
    int* offsets
    int* origins  # `offsets` less `lefts`: a row's pixel x is at `origins[row] + x`
    int top, rows, columns, size, samples, reach
    double cut_xy[2]  # where the star was expected when the pixels were read
    double field[2]  # the same from the frame's centre, in half diagonals
    double variance  # of the background
    # The latest fit.
    double at[2]  # where the model was drawn
    double flux, snr, misfit, unexplained, excess_chi2, shot_step
    # What the star asks of the PSF: a change of width alone, or of both width and halo.
    double log_sigma_step, joint_log_sigma_step, halo_step, halo_error
    double stretch_snr[2]  # of the residuals, along the axes and along the diagonals
    double skew_px[4]  # from the fitted position to the centre of light: x and y, by two measures


cdef inline int nearest_int(double value) noexcept nogil:
    return <int>(value + 1048576.5) - 1048576


cdef inline void fill_places(float* xs, float* ys, float x, float y, int count) noexcept nogil:
    """The coordinates of a run of pixels from (x, y) to the right. It writes up to SPARE_FLOATS more."""
    cdef int i
    for i in range(lanes_for(count)):
        lanes_at(xs)[i], lanes_at(ys)[i] = lane_numbers() + lanes_of(x + i * LANES), lanes_of(y)


cdef bint overlap(const Window* window, const Window* other) noexcept nogil
cdef void subtract(Window* window, const Window* other, float counts_per_electron) noexcept nogil
cdef void ask_for_window(Frame frame, const Window* like, const double* xy) noexcept
cdef float* reserve(int size) noexcept
cdef bint cut(Window* window, Frame frame, Blur blur, const Lens* lens, const double* v, const double* xy,
              double sigma_px, double reach_px, int parts) noexcept
cdef bint cut_among(Window* window, Frame frame, Blur blur, const Lens* lens, const double* v, const double* xy,
                    double sigma_px, double reach_px, int parts, Window** others, int count) noexcept
