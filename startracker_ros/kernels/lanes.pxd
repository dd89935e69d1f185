# What gcc and clang offer on every processor. `Lanes` is as many floats as one of its registers holds: eight with AVX2,
# and four with SSE2 or NEON. It is for short rows, where the compiler's own loops are mostly checks.
# Cython makes a bare number a double, which halves a loop's speed; hence `<float>` before those in loops over pixels.
# Python compiles with -fwrapv, under which a sum of int indexes may not vectorise; hence Py_ssize_t there.

from libc.stdint cimport uint8_t, uint16_t

cdef extern from *:
    """
    #ifdef __AVX2__
    #define LANES 8
    #define EACH_LANE(f, x) {f(x, 0), f(x, 1), f(x, 2), f(x, 3), f(x, 4), f(x, 5), f(x, 6), f(x, 7)}
    #else
    #define LANES 4
    #define EACH_LANE(f, x) {f(x, 0), f(x, 1), f(x, 2), f(x, 3)}
    #endif
    #define LANE_ITEM(x, i) (x)[i]
    #define LANE_RAMP(x, i) i
    #define LANE_COPY(x, i) x
    typedef float Lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
    typedef int IntLanes __attribute__((vector_size(4 * LANES)));
    #define lanes_at(p) ((Lanes*)(p))
    #define lanes_of(x) ((Lanes)EACH_LANE(LANE_COPY, x))
    #define lane_numbers() ((Lanes)EACH_LANE(LANE_RAMP, 0))
    #define lanes_from(p) __builtin_convertvector((IntLanes)EACH_LANE(LANE_ITEM, p), Lanes)
    /* gcc drops a function that only prefetches, unless something in it is volatile. */
    #define prefetch(p) do { __builtin_prefetch(p); __asm__ volatile(""); } while (0)
    """
    enum: LANES
    ctypedef float Lanes
    Lanes* lanes_at(const float* first) noexcept nogil
    Lanes lanes_of(float value) noexcept nogil
    Lanes lane_numbers() noexcept nogil  # 0, 1, 2 and so on
    Lanes lanes_from_uint8 "lanes_from"(const uint8_t* first) noexcept nogil
    Lanes lanes_from_uint16 "lanes_from"(const uint16_t* first) noexcept nogil
    void prefetch(const void*) noexcept nogil

cdef enum:
    SPARE_FLOATS = 8  # that a row's last lanes may reach beyond an array


cdef inline int lanes_for(int count) noexcept nogil:
    """How many `Lanes` hold this many floats."""
    return (<unsigned int>count + LANES - 1) // LANES


cdef inline float sum_of(Lanes lanes) noexcept nogil:
    cdef float total = 0
    cdef int i
    for i in range(LANES):
        total += (<const float*>&lanes)[i]
    return total
