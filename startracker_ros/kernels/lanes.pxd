# What gcc and clang offer on every processor. Four floats at once are for short rows, where the compiler's own loops
# are mostly checks.

cdef extern from *:
    """
    typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));
    #define four_of(x) ((Four){x, x, x, x})
    """
    ctypedef float Four
    Four four_of(float x) noexcept nogil
    void prefetch "__builtin_prefetch"(const void*) noexcept nogil

cdef enum:
    SPARE_FLOATS = 3  # that a row's last four may reach beyond an array
