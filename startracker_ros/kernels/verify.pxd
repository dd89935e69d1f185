from .geometry cimport Lens
from .pose cimport Pose, Sighting
from .sphere cimport SphereMatrix, Viewpoint

cdef enum:
    MOST_SPOTS = 400
    STRIPS = 64


cdef class Verifier:
    cdef SphereMatrix sky
    cdef Viewpoint view
    cdef Lens given
    cdef int count
    cdef float x[MOST_SPOTS]
    cdef float y[MOST_SPOTS]
    cdef double xy[MOST_SPOTS][2]
    cdef int strip_starts[STRIPS + 2]  # the spots again, filed by their y
    cdef int strip_spots[MOST_SPOTS]
    cdef float strip_x[MOST_SPOTS]
    cdef float strip_y[MOST_SPOTS]
    cdef float strips_per_px
    cdef double sigma_px, least_focal_px, most_focal_px
    cdef double near[3]  # a proposal's first star must lie within `near_chord` of this
    cdef double near_chord, sky_share
    cdef readonly double least_log10_false_match
    cdef public double work_s
    cdef Pose pose
    cdef Sighting* stars
    cdef Sighting* matched
    cdef int star_count, matched_count

    cdef bint align(self, const int* spots, const int* rows, int count, bint mirrored) noexcept
    cdef int nearest(self, const double* xy, float* distance_px2) noexcept nogil
    cdef void pair_up(self, const Lens* given, double variance_px2, bint last) noexcept
    cdef bint grow(self, const Lens* given) noexcept
    cdef double log_lenses(self, double blur_px) noexcept
    cdef double log_density_near(self, const Sighting* star, double area_px2) noexcept
    cdef double log_in_windows(self, int n, int m, int k, double total_px2, double window_px) noexcept
    cdef double false_match(self, double window_px) noexcept
    cdef object judge(self, const int* spots, const int* rows, int count, bint mirrored)
    cdef object accepted(self, double window_px)
