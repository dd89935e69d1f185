"""From the camera's turn during an exposure to each star's path on the sensor."""

import numpy as np

from libc.math cimport fabs, hypot

from .geometry cimport cross, dot, lens_from, project, unproject


cdef inline bint place(const Lens* lens, const double* v, const double* r, double* xy) noexcept nogil:
    """A star's pixel after the camera has turned by the rotation vector r."""
    cdef double[3] once, twice
    cdef double squared = dot(r, r)
    cdef int k
    cross(v, r, once)
    cross(once, r, twice)
    for k in range(3):
        once[k] = v[k] + (1 - squared * (1 / 6.0)) * once[k] + (0.5 - squared * (1 / 24.0)) * twice[k]
    return project(lens, once, xy)


cdef class Blur:
    """A `BlurPath`, ready for the kernels."""

    def __init__(self, path):
        self.rotvecs = path.rotvecs
        self.start_s, self.step_s, self.middle_s = path.start_s, path.step_s, path.middle_s
        self.exposure_s, self.readout_s, self.noise_rad2 = path.exposure_s, path.readout_s, path.noise_rad2
        cdef int count = self.rotvecs.shape[0], i, k
        cdef double share = self.exposure_s / (self.step_s * (count - 1)), sweep, roll, most_sweep = 0, most_roll = 0
        self.integral = np.zeros((count, 3))
        for i in range(1, count):
            for k in range(3):
                self.integral[i, k] = self.integral[i - 1, k] + (self.rotvecs[i - 1, k] + self.rotvecs[i, k]) / 2
            sweep = hypot(self.rotvecs[i, 0] - self.rotvecs[i - 1, 0], self.rotvecs[i, 1] - self.rotvecs[i - 1, 1])
            roll = fabs(self.rotvecs[i, 2] - self.rotvecs[i - 1, 2])
            self.sweep_rad, self.roll_rad = self.sweep_rad + share * sweep, self.roll_rad + share * roll
            most_sweep, most_roll = max(most_sweep, sweep), max(most_roll, roll)
        # A roll moves the stars by some tenths of what a sweep does.
        self.unevenness = min((most_sweep + most_roll / 5) * share * (count - 1)
                              / (self.sweep_rad + self.roll_rad / 5 + 1e-30), 10)

    cdef void integral_to(self, double time_s, double* out) noexcept nogil:
        cdef double at = (time_s - self.start_s) / self.step_s
        cdef int i = <int>min(max(at, 0), self.rotvecs.shape[0] - 2), k
        at -= i
        for k in range(3):
            out[k] = self.integral[i, k] + at * ((1 - at / 2) * self.rotvecs[i, k] + at / 2 * self.rotvecs[i + 1, k])

    cdef void mean_turns(self, double from_s, double step_s, int count, double* out) noexcept nogil:
        """The mean rotation vectors of `count` intervals. Means keep the centre of light exact however few they are."""
        cdef double[3] before, after
        cdef double scale = self.step_s / step_s
        cdef int i, k
        self.integral_to(from_s, before)
        for i in range(count):
            self.integral_to(from_s + (i + 1) * step_s, after)
            for k in range(3):
                out[3 * i + k], before[k] = (after[k] - before[k]) * scale, after[k]

    cdef int samples(self, const Lens* lens, double spacing_px) noexcept nogil:
        cdef double length_px = self.sweep_rad * lens.fy + self.roll_rad * hypot(lens.width, lens.height) / 4
        return <int>min(length_px / spacing_px + 1, MOST_SAMPLES)

    cdef bint trace(self, const Lens* lens, const double* v, int count, float* dx, float* dy) noexcept nogil:
        """The path of the star at camera direction `v`, as offsets from its pixel at the stamp."""
        cdef double origin[2]
        cdef double xy[2]
        cdef double ends[2]
        cdef double r[3]
        cdef double nominal, step, row
        cdef int i, _
        if not project(lens, v, origin):
            return False
        for i in range(2):
            # With a rolling shutter the path starts and ends with the exposure of the row that the star is then on.
            nominal = ends[i] = self.middle_s + (i - 0.5) * self.exposure_s
            for _ in range(2 if self.readout_s else 0):
                self.mean_turns(ends[i] - self.step_s / 2, self.step_s, 1, r)
                if place(lens, v, r, xy):
                    row = min(max(xy[1] / max(lens.height - 1, 1), 0), 1)
                    ends[i] = nominal + (row - 0.5) * self.readout_s
        step = max(ends[1] - ends[0], self.exposure_s / 10) / count
        if count != self.turns_count or ends[0] != self.turns_from_s or step != self.turns_step_s:
            self.turns_count, self.turns_from_s, self.turns_step_s = count, ends[0], step
            self.mean_turns(ends[0], step, count, self.turns)
        for i in range(count):
            if not place(lens, v, &self.turns[3 * i], xy):
                return False
            dx[i], dy[i] = xy[0] - origin[0], xy[1] - origin[1]
        return True

    def offsets(self, given, const double[:, ::1] xy, double spacing_px):
        """(stars, samples, 2): the paths of the stars at these pixels. An infinite spacing gives their means."""
        cdef Lens lens = lens_from(given)
        cdef int count = self.samples(&lens, spacing_px), i
        cdef double v[3]
        result = np.zeros((xy.shape[0], 2, count), np.float32)
        cdef float[:, :, ::1] out = result
        for i in range(xy.shape[0]):
            unproject(&lens, &xy[i, 0], v)
            self.trace(&lens, v, count, &out[i, 0, 0], &out[i, 1, 0])
        return result.transpose(0, 2, 1)
