cimport cython


@cython.final
cdef class Matrix:
    cdef double* numbers  # row by row, padded with rows and columns to whole blocks
    cdef int rows, columns, stride

    cdef inline double* row(self, int i) noexcept:
        return self.numbers + i * self.stride

    cdef Matrix block(self, int top, int bottom, int left, int right)
    cdef void paste(self, int top, int left, Matrix other) noexcept
    cdef Matrix plus(self, Matrix other, double factor)
    cdef Matrix solve(self, Matrix right)
    cdef double dot(self, Matrix other) noexcept
    cdef object array(self)
    cdef object vector(self)


cdef Matrix unset(int rows, int columns)
cdef Matrix zeros(int rows, int columns)
cdef Matrix identity(int size)
cdef Matrix matrix(object array)
