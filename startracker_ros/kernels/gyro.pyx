"""Integrate sampled rates along a cubic spline. Straight lines between samples quadruple the error under vibration."""

import numpy as np

from .values import Turn

from libc.math cimport INFINITY, ceil
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .geometry cimport cross, logarithm, nth, rotate, turn

cdef object ndarray = np.ndarray

cdef enum:
    MARGIN = 8  # samples; a spline's end conditions fade by 0.27 with each


cdef Py_ssize_t count_before(const int64_t[::1] stamps_ns, int64_t at_ns) noexcept nogil:
    cdef Py_ssize_t low = 0, high = stamps_ns.shape[0], middle
    while low < high:
        middle = (low + high) // 2
        if stamps_ns[middle] < at_ns:
            low = middle + 1
        else:
            high = middle
    return low


def plausible_rate(sample, double fastest_rad_s):
    """As three floats. None if they are not finite, or too large."""
    cdef double x, y, z
    x, y, z = sample.tolist() if isinstance(sample, ndarray) else sample
    return (x, y, z) if abs(x) + abs(y) + abs(z) < fastest_rad_s else None


def usual_interval_s(const int64_t[::1] stamps_ns, Py_ssize_t count):
    """Between the latest of the first `count` stamps. Strides of four see through stamps that bunch on arrival."""
    cdef Py_ssize_t stride = min(4, count - 1), steps = min((count - 1) // stride, 9), i
    cdef double[9] intervals_ns
    for i in range(steps):
        intervals_ns[i] = stamps_ns[count - 1 - i * stride] - stamps_ns[count - 1 - (i + 1) * stride]
    return nth(intervals_ns, steps, steps // 2) * 1e-9 / stride


def intervals_ns(const int64_t[::1] stamps_ns, int64_t from_ns, int64_t to_ns, Py_ssize_t most):
    """The first and the end of the stamps that enclose this time, and their shortest and longest interval.

    They begin no more than `most` before `to_ns`.
    """
    cdef Py_ssize_t last = count_before(stamps_ns, to_ns), i
    cdef Py_ssize_t first = max(count_before(stamps_ns, from_ns) - 1, last - most, 0)
    cdef Py_ssize_t end = min(last + 1, stamps_ns.shape[0])
    cdef double shortest = INFINITY, longest = 0, interval
    for i in range(first + 1, end):
        interval = stamps_ns[i] - stamps_ns[i - 1]
        shortest, longest = min(shortest, interval), max(longest, interval)
    return first, end, shortest, longest


cdef class RateSpline:
    """Rates in camera axes, less the bias, from `from_s` to `to_s` after `origin_ns`. Held beyond the ends."""

    cdef double[:, ::1] knots  # time, three rates, their three second derivatives, one scratch
    cdef int count, at
    cdef readonly double largest_jump_rad_s

    def __init__(self, const int64_t[::1] stamps_ns, const double[:, ::1] rates, const double[:, ::1] imu_to_camera,
                 const double[::1] bias, int64_t origin_ns, double from_s, double to_s):
        cdef Py_ssize_t total = stamps_ns.shape[0]
        cdef Py_ssize_t first = min(max(count_before(stamps_ns, origin_ns + <int64_t>(from_s * 1e9)) - MARGIN, 0),
                                total - 1)
        cdef int n = min(count_before(stamps_ns, origin_ns + <int64_t>(to_s * 1e9)) + MARGIN, total) - first, i, k
        cdef double[:, ::1] knots = np.zeros((n, 8))
        cdef double before, after, pivot, shortest = 1e9, longest = 0
        self.knots, self.count = knots, n
        for i in range(n):
            knots[i, 0] = (stamps_ns[first + i] - origin_ns) * 1e-9
            rotate(&imu_to_camera[0, 0], &rates[first + i, 0], &knots[i, 1])
            for k in range(3):
                knots[i, 1 + k] -= bias[k]
        for i in range(1, n):
            after = knots[i, 0] - knots[i - 1, 0]
            shortest, longest = min(shortest, after), max(longest, after)
            for k in range(1, 4):
                self.largest_jump_rad_s = max(self.largest_jump_rad_s, abs(knots[i, k] - knots[i - 1, k]))
        if longest > 4.5 * shortest:  # a spline through bunched stamps or across a gap swings wildly
            return
        for i in range(1, n - 1):  # the tridiagonal system of a natural spline
            before, after = knots[i, 0] - knots[i - 1, 0], knots[i + 1, 0] - knots[i, 0]
            pivot = 2 * (before + after) - before * knots[i - 1, 7]
            knots[i, 7] = after / pivot
            for k in range(1, 4):
                knots[i, 3 + k] = (6 * ((knots[i + 1, k] - knots[i, k]) / after - (knots[i, k] - knots[i - 1, k])
                                        / before)
                                   - before * knots[i - 1, 3 + k]) / pivot
        for i in range(n - 2, 0, -1):
            for k in range(4, 7):
                knots[i, k] -= knots[i, 7] * knots[i + 1, k]

    def longest_gap_s(self, double from_s, double to_s):
        """Between two samples, or beyond the last, in a part of the spline's time."""
        cdef double start_s = min(from_s, to_s), end_s = max(from_s, to_s)
        cdef double longest = max(self.knots[0, 0] - start_s, end_s - self.knots[self.count - 1, 0], 0)
        cdef int i
        for i in range(1, self.count):
            if self.knots[i, 0] > start_s and self.knots[i - 1, 0] < end_s:
                longest = max(longest, self.knots[i, 0] - self.knots[i - 1, 0])
        return longest

    cdef void rate_at(self, double time_s, double* out) noexcept nogil:
        cdef int k
        if self.count == 1:
            memcpy(out, &self.knots[0, 1], 3 * sizeof(double))
            return
        while self.at < self.count - 2 and self.knots[self.at + 1, 0] < time_s:
            self.at += 1
        while self.at and self.knots[self.at, 0] > time_s:
            self.at -= 1
        cdef const double* low = &self.knots[self.at, 0]
        cdef const double* high = low + 8
        cdef double width = high[0] - low[0], b = min(max((time_s - low[0]) / width, 0), 1), a = 1 - b
        for k in range(3):
            out[k] = a * low[1 + k] + b * high[1 + k] + width * width / 6 * (
                (a * a - 1) * a * low[4 + k] + (b * b - 1) * b * high[4 + k])

    cdef void advance(self, double* m, double from_s, double to_s, double* mean) noexcept nogil:
        """Turn an attitude on by Simpson's rule with a coning term; add its time integral to `mean` if given."""
        cdef double[3] start, middle, end, coning, step
        cdef double spacing = (self.knots[self.count - 1, 0] - self.knots[0, 0]) / max(self.count - 1, 1)
        cdef int steps = <int>min(max(ceil(abs(to_s - from_s) / max(spacing / 2, 1e-4)), 1), 1e5), i, k
        cdef double dt = (to_s - from_s) / steps
        self.rate_at(from_s, start)
        for i in range(steps):
            self.rate_at(from_s + (i + 0.5) * dt, middle)
            self.rate_at(from_s + (i + 1) * dt, end)
            cross(start, end, coning)
            for k in range(3):
                step[k] = dt / 6 * (start[k] + 4 * middle[k] + end[k]) + dt * dt / 12 * coning[k]
                start[k] = end[k]
            for k in range(9 if mean else 0):
                mean[k] += dt / 2 * m[k]
            turn(m, step)
            for k in range(9 if mean else 0):
                mean[k] += dt / 2 * m[k]

    def rates(self, double start_s, double step_s, int count):
        """At evenly spaced times."""
        result = np.empty((count, 3))
        cdef double[:, ::1] out = result
        cdef int i
        for i in range(count):
            self.rate_at(start_s + i * step_s, &out[i, 0])
        return result

    def turned(self, double from_s, double to_s):
        result = np.zeros((2, 3, 3))
        cdef double[:, :, ::1] out = result
        out[0, 0, 0] = out[0, 1, 1] = out[0, 2, 2] = 1
        self.advance(&out[0, 0, 0], from_s, to_s, &out[1, 0, 0])
        return Turn(result[0], result[1])

    def rotvecs(self, double start_s, double step_s, int count):
        """The attitude at evenly spaced times, relative to that at time zero."""
        return self.shifted_rotvecs(start_s, 0, 1, step_s, count)[0]

    def shifted_rotvecs(self, double start_s, double shift_s, int shifts, double step_s, int count):
        """(shifts, count, 3): the same several times, each `shift_s` later than the last."""
        cdef double[9] first = [1, 0, 0, 0, 1, 0, 0, 0, 1], m
        cdef int shift, i
        result = np.empty((shifts, count, 3))
        cdef double[:, :, ::1] out = result
        for shift in range(shifts):
            self.advance(first, start_s - shift_s if shift else 0, start_s, NULL)
            memcpy(m, first, sizeof(m))
            for i in range(count):
                if i:
                    self.advance(m, start_s + (i - 1) * step_s, start_s + i * step_s, NULL)
                logarithm(m, &out[shift, i, 0])
            start_s += shift_s
        return result
