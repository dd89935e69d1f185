from .geometry cimport Lens
from .sphere cimport SphereMatrix, Viewpoint
from .terms cimport UNKNOWNS

cdef enum:
    MOST_STARS = 1024

cdef struct Trust:  # as in `values.py`, but counting the rotations too
    int unknowns, most_unknowns
    bint guessed
    double cov[UNKNOWNS * UNKNOWNS]  # of the lens's terms, packed

cdef struct Pose:
    double m[9]  # camera to ICRS
    Lens lens
    double cov[UNKNOWNS * UNKNOWNS]  # unknowns x unknowns, packed
    int unknowns
    double* known  # the information that earlier frames hold on the lens's terms, packed; or NULL
    double variance_scale  # of the residuals over their stated variances, which `cov` includes

cdef struct Sighting:
    double direction[3]  # apparent, in ICRS axes
    double xy[2]
    double cov[3]  # of xy: xx, xy, yy
    double residual[2]
    double weight, chi2, flux
    int row, spot
    int rank  # among the stars on the frame


cpdef double clear_chi2(int terms) noexcept nogil
cdef void load_pose(Pose* pose, const double[:, ::1] matrix, object lens) except *
cdef object matrix_of(const Pose* pose)
cdef Trust trust_from(object given) except *
cdef double spread_px2(const Pose* pose, const double* direction, double* xy) noexcept nogil
cdef bint fit_step(Pose* pose, const Lens* given, Sighting* stars, int count, double floor_px2,
                   bint robust) noexcept nogil
cdef double fit_pose(Pose* pose, const Lens* given, const Trust* trust, Sighting* stars, int count,
                     double floor_px2, bint fit_lens) noexcept nogil
cdef int stars_in_view(
    SphereMatrix sky, const Viewpoint* view, const Pose* pose, int wanted, int deepest_row, double margin_px,
    Sighting* out
) noexcept
cdef object fitted_pose(const Pose* pose, Sighting* stars, int count, double floor_px2, SphereMatrix sky)
