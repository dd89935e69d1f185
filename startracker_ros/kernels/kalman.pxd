from .matrix cimport Matrix


cdef Matrix joseph(Matrix covariance, Matrix gain_jacobian, Matrix gained_noise)
