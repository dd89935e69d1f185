"""Small dense matrices for the kernels' formulas, with numpy's `@`, `+`, `-` and `.T`. A vector is one column.

A frame needs each formula only once, so numpy's own steps cost mostly the wait for their code to reach the cache.
"""

import numpy as np

cimport cython
from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport fabs
from libc.string cimport memcpy, memset, strcmp

cdef extern from *:
    """
    typedef double Block __attribute__((vector_size(32), aligned(8), may_alias));
    #define block_of(x) ((Block){x, x, x, x})
    """
    ctypedef double Block  # four numbers, which the compiler keeps in one register or two
    Block block_of(double value) noexcept nogil

cdef enum:
    BLOCK = 4

cdef object empty = np.empty


cdef inline int padded(int count) noexcept nogil:
    return (count + BLOCK - 1) // BLOCK * BLOCK


cdef inline void subtract(double* row, const double* other, double factor, int first, int end) noexcept nogil:
    """In whole blocks, so it may begin a little before `first`."""
    cdef Py_ssize_t j
    for j in range(first // BLOCK, end // BLOCK):
        (<Block*>row)[j] -= block_of(factor) * (<const Block*>other)[j]


@cython.final
cdef class Matrix:
    def __dealloc__(self):
        PyMem_Free(self.numbers)

    @property
    def T(self):
        cdef Matrix result = zeros(self.columns, self.rows)
        cdef Py_ssize_t i, j
        for i in range(self.rows):
            for j in range(self.columns):
                result.numbers[j * result.stride + i] = self.numbers[i * self.stride + j]
        return result

    def __add__(self, Matrix other):
        return self.plus(other, 1)

    def __sub__(self, Matrix other):
        return self.plus(other, -1)

    def __neg__(self):
        return zeros(self.rows, self.columns).plus(self, -1)

    def __matmul__(self, Matrix other):
        if self.columns != other.rows:
            raise ValueError("the matrices do not fit each other")
        cdef Matrix result = unset(self.rows, other.columns)
        cdef int top, left
        for top in range(0, self.rows, BLOCK):
            for left in range(0, other.stride - BLOCK, 2 * BLOCK):
                multiply(self, other, result, top, left, 2)
            if other.stride % (2 * BLOCK):
                multiply(self, other, result, top, other.stride - BLOCK, 1)
        return result

    cdef Matrix block(self, int top, int bottom, int left, int right):
        """A copy of `[top:bottom, left:right]`."""
        if not (0 <= top <= bottom <= self.rows and 0 <= left <= right <= self.columns):
            raise ValueError("the block lies outside the matrix")
        cdef Matrix result = zeros(bottom - top, right - left)
        cdef int i
        for i in range(result.rows):
            memcpy(result.row(i), self.row(top + i) + left, result.columns * sizeof(double))
        return result

    cdef void paste(self, int top, int left, Matrix other) noexcept:
        """Overwrite a block with as much of `other` as fits."""
        cdef int i
        for i in range(min(other.rows, self.rows - top)):
            memcpy(self.row(top + i) + left, other.row(i), min(other.columns, self.columns - left) * sizeof(double))

    cdef Matrix plus(self, Matrix other, double factor):
        if self.rows != other.rows or self.columns != other.columns:
            raise ValueError("the matrices do not fit each other")
        cdef Matrix result = unset(self.rows, self.columns)
        cdef Py_ssize_t i
        for i in range(padded(self.rows) * self.stride):
            result.numbers[i] = self.numbers[i] + factor * other.numbers[i]
        return result

    cdef Matrix solve(self, Matrix right):
        """x of `self` x = `right`, by elimination with row pivoting."""
        if not self.rows == self.columns == right.rows:
            raise ValueError("the matrices do not fit each other")
        cdef int n = self.rows, m = right.columns, i, j, k, best
        cdef Matrix a = self.block(0, n, 0, n), b = right.block(0, n, 0, m)
        cdef double factor, per_pivot
        for k in range(n):
            best = k
            for i in range(k + 1, n):
                if fabs(a.row(i)[k]) > fabs(a.row(best)[k]):
                    best = i
            if not fabs(a.row(best)[k]) > 0:
                raise ValueError("the matrix is singular")
            for j in range(n if best != k else 0):
                a.row(k)[j], a.row(best)[j] = a.row(best)[j], a.row(k)[j]
            for j in range(m if best != k else 0):
                b.row(k)[j], b.row(best)[j] = b.row(best)[j], b.row(k)[j]
            per_pivot = 1 / a.row(k)[k]
            for i in range(k + 1, n):
                factor = a.row(i)[k] * per_pivot
                subtract(a.row(i), a.row(k), factor, k, a.stride)
                subtract(b.row(i), b.row(k), factor, 0, b.stride)
        for k in range(n - 1, -1, -1):
            per_pivot = 1 / a.row(k)[k]
            for j in range(m):
                b.row(k)[j] *= per_pivot
            for i in range(k):
                subtract(b.row(i), b.row(k), a.row(i)[k], 0, b.stride)
        return b

    cdef double dot(self, Matrix other) noexcept:
        """Of two vectors."""
        cdef double total = 0
        cdef int i
        for i in range(min(self.rows, other.rows)):
            total += self.row(i)[0] * other.row(i)[0]
        return total

    cdef object array(self):
        return filled(empty((self.rows, self.columns)), self)

    cdef object vector(self):
        return filled(empty(self.rows), self.block(0, self.rows, 0, 1) if self.columns != 1 else self)


cdef inline void multiply(Matrix a, Matrix b, Matrix out, int top, int left, int blocks) noexcept:
    """BLOCK rows of the product, `blocks` wide. So many sums at once keep the processor's multipliers busy."""
    cdef Block[BLOCK][2] sums
    cdef const double* rows = a.row(top)
    cdef Py_ssize_t i, j, k, across = a.stride, down = b.stride
    for i in range(BLOCK):
        sums[i][0] = sums[i][1] = block_of(0)
    for k in range(a.columns):
        for i in range(BLOCK):
            for j in range(blocks):
                sums[i][j] += block_of(rows[i * across + k]) * (<const Block*>(b.numbers + k * down + left))[j]
    for i in range(BLOCK):
        for j in range(blocks):
            (<Block*>(out.row(top + i) + left))[j] = sums[i][j]


cdef object filled(object array, Matrix source):
    cdef Py_buffer view
    cdef int i
    PyObject_GetBuffer(array, &view, 0)
    for i in range(source.rows):
        memcpy(<double*>view.buf + i * source.columns, source.row(i), source.columns * sizeof(double))
    PyBuffer_Release(&view)
    return array


cdef Matrix unset(int rows, int columns):
    cdef Matrix result = Matrix.__new__(Matrix)
    result.rows, result.columns, result.stride = rows, columns, padded(columns)
    result.numbers = <double*>PyMem_Malloc(padded(rows) * result.stride * sizeof(double))
    if not result.numbers:
        raise MemoryError
    return result


cdef Matrix zeros(int rows, int columns):
    cdef Matrix result = unset(rows, columns)
    memset(result.numbers, 0, padded(rows) * result.stride * sizeof(double))
    return result


cdef Matrix identity(int size):
    cdef Matrix result = zeros(size, size)
    cdef int i
    for i in range(size):
        result.row(i)[i] = 1
    return result


cdef Matrix matrix(object array):
    """A copy of an array of float64, with one dimension or two."""
    cdef Py_buffer view
    cdef Matrix result
    cdef Py_ssize_t i, j, step
    PyObject_GetBuffer(array, &view, PyBUF_RECORDS_RO)
    try:
        if strcmp(view.format, "d") or not 1 <= view.ndim <= 2:
            raise TypeError("a matrix is an array of float64 with one dimension or two")
        result, step = zeros(view.shape[0], view.shape[1] if view.ndim == 2 else 1), view.strides[view.ndim - 1]
        for i in range(result.rows):
            for j in range(result.columns):
                result.row(i)[j] = (<double*>(<char*>view.buf + i * view.strides[0] + j * step))[0]
        return result
    finally:
        PyBuffer_Release(&view)
