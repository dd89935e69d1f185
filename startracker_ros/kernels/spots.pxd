from .frame cimport Frame

cdef struct Spot:
    double x, y, flux
    double xx, xy, yy  # second moments


cdef bint measure(Frame frame, int x, int y, double least_noise, Spot* spot) noexcept
cdef object blobs_of(Spot* spots, int count)
