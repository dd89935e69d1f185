"""What a fitted frame says of the path that its stars were drawn along.

1. Cut a bright star's exposure into parts, and draw what moving each part would do to its pixels.
2. With the star's flux and position free, that leaves normal equations of its shape alone. It also shows how far
   each part pulls the fitted position: along a trail the ends count most.
3. Add every star's position, as the fit weighted it, and write all of it in terms of the camera's rotation at knots
   in time, the exposure and the readout time.
"""

import numpy as np

from .evidence_values import Evidence, Extra

from libc.math cimport fabs, sqrt
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from .blur cimport Blur
from .frame cimport Frame
from .geometry cimport Lens, cross, dot, invert, lens_from, project, unrotate
from .lanes cimport SPARE_FLOATS
from .psf cimport Psf, draw_star, psf_from, reach_px
from .turns cimport let_others_run
from .window cimport Window, cut

cdef enum:
    PARTS = 8
    STEPS = 4  # within a part
    MOMENTS = 3
    MOST_SHAPES = 2 * PARTS + MOMENTS
    MOST_UNKNOWNS = 64

cdef int EXTRAS = len(Extra), LOG_EXPOSURE = Extra.LOG_EXPOSURE, READOUT = Extra.READOUT, ZOOM = Extra.ZOOM
cdef int WIDTH = Extra.WIDTH, LOG_LENGTH = Extra.LOG_LENGTH
cdef double NUDGE_PX = 0.02
cdef double MODEL_ERROR = 0.02  # no PSF is known better than this share of each pixel's light
cdef double SHAPES_THAT_SHARE_A_MISFIT = 10  # a misfit beyond chance is systematic, and falls on about this many


cdef struct Shape:
    # The shapes are each part's x and y, then the moments.
    int count
    double information[MOST_SHAPES][MOST_SHAPES]
    double pull[MOST_SHAPES]
    double shift[2][MOST_SHAPES]  # of the fitted position


cdef void draw_shapes(const Window* window, const Psf* psf, int parts, float* planes, float* scratch) noexcept:
    """A plane for each shape, then the star itself."""
    cdef int n = window.size, part, i, axis
    cdef float* moments = planes + 2 * parts * n
    cdef float* model = moments + MOMENTS * n
    cdef float share = 1.0 / parts, half = 0.5 / NUDGE_PX
    cdef Window moved = window[0]
    memset(moments, 0, (MOMENTS + 1) * n * sizeof(float))
    moved.samples = window.samples // parts
    for part in range(parts):
        moved.path_x, moved.path_y = window.path_x + part * moved.samples, window.path_y + part * moved.samples
        draw_star(&moved, psf, scratch)
        for i in range(n):
            model[i] += share * scratch[i]
            planes[2 * part * n + i] = share * scratch[n + i]
            planes[(2 * part + 1) * n + i] = share * scratch[2 * n + i]
            moments[i] -= share * scratch[n + i]
            moments[n + i] -= share * scratch[2 * n + i]
            moments[2 * n + i] -= share * scratch[2 * n + i]
    for axis in range(2):  # a variance adds half the second derivative
        moved = window[0]
        moved.at[axis] += NUDGE_PX
        draw_star(&moved, psf, scratch)
        for i in range(n):
            moments[axis * n + i] += scratch[(1 + axis) * n + i]
        for i in range(0 if axis else n):
            moments[2 * n + i] += scratch[2 * n + i]
    for i in range(n):
        moments[i], moments[n + i] = half * (moments[i] + moments[n + i]), half * (moments[i] - moments[n + i])
        moments[2 * n + i] *= 2 * half


cdef bint weigh_shapes(const Window* window, const Psf* psf, int parts, const float* planes, float* scratch,
                       Shape* shape) noexcept:
    cdef int n = window.size, count = 2 * parts + MOMENTS, i, a, b, k
    cdef const float* model = planes + count * n
    cdef float* weights = scratch
    cdef float* residuals = scratch + n
    cdef float* weighted = scratch + 2 * n
    cdef float power = 0, overlap = 0, light = 0, used = 0, chi2 = 0, total, second, third, variance
    cdef float[3] totals
    cdef const float* plane
    for i in range(n):
        power += window.usable[i] * model[i] * model[i]
        overlap += window.signal[i] * model[i]
        light += window.usable[i] * model[i]
        used += window.usable[i]
    if not (overlap > 0 and light > 0.8):
        return False
    cdef float unit = power / overlap, peak = power / light, shot = psf.counts_per_electron * unit
    cdef float sky = window.variance * unit * unit + <float>1e-5 * peak * peak, error2 = MODEL_ERROR * MODEL_ERROR
    for i in range(n):
        residuals[i] = window.signal[i] * unit - model[i]
        variance = sky + shot * fabs(model[i]) + error2 * model[i] * model[i]
        # A hot pixel or a neighbour loses its weight.
        weights[i] = window.usable[i] / (
            variance * max(<float>1, residuals[i] * residuals[i] / (25 * variance + peak * peak)))
        chi2 += weights[i] * residuals[i] * residuals[i]
    cdef double normal[MOST_SHAPES + 1][MOST_SHAPES + 2]  # with the flux, and the gradient as a last column
    for a in range(count + 1):
        total = 0
        for i in range(n):
            weighted[i] = weights[i] * planes[a * n + i]
            total += weighted[i] * residuals[i]
        normal[a][count + 1] = total
        for k in range(a // 3 + 1):  # three at a time, as a lone sum waits on each of its additions
            plane, total, second, third = planes + 3 * k * n, 0, 0, 0
            for i in range(n):
                total += weighted[i] * plane[i]
                second += weighted[i] * plane[n + i]
                third += weighted[i] * plane[2 * n + i]
            totals[:] = [total, second, third]
            for b in range(3 * k, min(3 * k + 3, a + 1)):
                normal[a][b] = normal[b][a] = totals[b - 3 * k]
    # The star's own x, y and flux. Its x is all the parts' x together.
    cdef double own[3][MOST_SHAPES + 2]
    cdef double solved[3][MOST_SHAPES + 2]
    cdef double inverse[9]
    memset(own, 0, sizeof(own))
    memset(inverse, 0, sizeof(inverse))
    for b in range(count + 2):
        own[2][b] = normal[count][b]
        for a in range(2 * parts):
            own[a % 2][b] += normal[a][b]
    for k in range(3):
        inverse[3 * k + 2] = own[k][count]
        for a in range(2 * parts):
            inverse[3 * k + a % 2] += own[k][a]
    if not invert(inverse, 3):
        return False
    for k in range(3):
        for b in range(count + 2):
            solved[k][b] = inverse[3 * k] * own[0][b] + inverse[3 * k + 1] * own[1][b] + inverse[3 * k + 2] * own[2][b]
    cdef double trust = 1 / (1 + max(chi2 - used - 2 * sqrt(2 * used), 0) / SHAPES_THAT_SHARE_A_MISFIT)
    for a in range(count):
        for b in range(count + 2):
            normal[a][b] -= own[0][a] * solved[0][b] + own[1][a] * solved[1][b] + own[2][a] * solved[2][b]
        for b in range(count):
            shape.information[a][b] = trust * normal[a][b]
        shape.pull[a] = trust * normal[a][count + 1]
        for k in range(2):
            shape.shift[k][a] = solved[k][a] if a < 2 * parts else 0
    shape.count = count
    return True


cdef bint measure_shape(Frame frame, Blur blur, const Lens* lens, const Psf* psf, const double* v, const double* xy,
                        int parts, Shape* shape) noexcept:
    cdef Window* window = <Window*>calloc(1, sizeof(Window))
    cdef float* planes = NULL
    cdef bint measured = False
    if window and cut(window, frame, blur, lens, v, xy, psf.sigma_px, reach_px(psf), parts):
        window.at[0], window.at[1] = xy[0], xy[1]
        planes = <float*>malloc(((MOST_SHAPES + 9) * window.size + SPARE_FLOATS) * sizeof(float))
    if planes:
        draw_shapes(window, psf, parts, planes, planes + (MOST_SHAPES + 1) * window.size)
        measured = weigh_shapes(window, psf, parts, planes, planes + (MOST_SHAPES + 1) * window.size, shape)
    free(planes)
    if window:
        free(window.memory)
    free(window)
    return measured


cdef bint slopes_px(const Lens* lens, const double* v, double[2][3] slopes) noexcept nogil:
    """How a star's pixel moves as the camera turns about each axis."""
    cdef double[3] axis, turned
    cdef double[2] at, moved
    cdef int k, i
    if not project(lens, v, at):
        return False
    for k in range(3):
        axis[:] = [0, 0, 0]
        axis[k] = 1e-7
        cross(v, axis, turned)
        for i in range(3):
            turned[i] += v[i]
        if not project(lens, turned, moved):
            return False
        slopes[0][k], slopes[1][k] = (moved[0] - at[0]) / 1e-7, (moved[1] - at[1]) / 1e-7
    return True


cdef class Sums:
    cdef double[:, ::1] information
    cdef double[::1] pull
    cdef const double[:, ::1] rates
    cdef double exposure_s, readout_s
    cdef int size
    cdef double design[MOST_SHAPES][MOST_UNKNOWNS]  # one star's shapes in terms of the unknowns
    cdef int firsts[PARTS]  # where each part's knots begin

    cdef void relate(self, const Lens* lens, const double* xy, double[2][3] slopes) noexcept:
        cdef int knots = (self.size - EXTRAS) // 3, end = self.size, points = self.rates.shape[0]
        cdef int part, axis, k, knot, step
        cdef double row = min(max(xy[1] / max(lens.height - 1, 1), 0), 1) - 0.5, within_s, at, rate
        cdef double span_s = self.exposure_s + fabs(self.readout_s)
        cdef double[3] mean_rate, moment
        cdef double* out
        for part in range(2 * PARTS):
            memset(&self.design[part][self.firsts[part // 2]], 0, 6 * sizeof(double))
        for part in range(PARTS):
            mean_rate[:] = [0, 0, 0]
            moment[:] = [0, 0, 0]
            for step in range(STEPS):
                within_s = ((part + (step + 0.5) / STEPS) / PARTS - 0.5) * self.exposure_s
                at = (0.5 + (row * self.readout_s + within_s) / span_s) * (points - 1)
                knot = min(<int>at, points - 2)
                at -= knot
                for k in range(3):
                    rate = ((1 - at) * self.rates[knot, k] + at * self.rates[knot + 1, k]) / STEPS
                    mean_rate[k] += rate
                    moment[k] += rate * within_s
            at = (0.5 + (row * self.readout_s + ((part + 0.5) / PARTS - 0.5) * self.exposure_s) / span_s) * (knots - 1)
            knot = min(<int>at, knots - 2)
            at -= knot
            self.firsts[part] = 3 * knot
            for axis in range(2):
                out = self.design[2 * part + axis]
                for k in range(3):
                    out[3 * knot + k], out[3 * knot + 3 + k] = (1 - at) * slopes[axis][k], at * slopes[axis][k]
                out[end + LOG_EXPOSURE] = out[end + LOG_LENGTH] = dot(slopes[axis], moment)
                out[end + READOUT] = dot(slopes[axis], mean_rate) * row
                out[end + ZOOM] = xy[axis] - (lens.cy if axis else lens.cx)
        for k in range(MOMENTS):
            self.design[2 * PARTS + k][end + WIDTH + k] = 1

    cdef void mix(self, const double* shares, double* out) noexcept:
        """A weighted sum of the design's rows."""
        cdef int a, j
        cdef double total
        memset(out, 0, self.size * sizeof(double))
        for a in range(2 * PARTS):  # each has only two knots
            for j in range(self.firsts[a // 2], self.firsts[a // 2] + 6):
                out[j] += shares[a] * self.design[a][j]
        for j in range(self.size - EXTRAS, self.size):
            total = 0
            for a in range(MOST_SHAPES):
                total += shares[a] * self.design[a][j]
            out[j] = total

    cdef void add(self, const double* row, const double* weighted, double pull) noexcept:
        cdef int i, j
        cdef double* out
        cdef double factor
        for i in range(self.size):
            if row[i]:
                self.pull[i] += row[i] * pull
                out, factor = &self.information[i, 0], row[i]
                for j in range(self.size):
                    out[j] += factor * weighted[j]


def path_evidence(Frame frame, Blur blur, pose, psf, knots, int leaders):
    """From every star's position, and the pixels of the first `leaders`, which need a `blur` and a `psf`."""
    cdef Lens lens = lens_from(pose.lens)
    cdef Psf spread
    cdef const double[:, ::1] matrix = pose.matrix_camera_to_icrs
    cdef const double[:, :] directions = pose.stars.directions_icrs, places = pose.stars.xy
    cdef const double[:, :] residuals = pose.stars.residual_px, weights = pose.stars.information_per_px2
    cdef Sums sums = Sums.__new__(Sums)
    cdef Shape shape
    cdef double[2][MOST_SHAPES] usual
    cdef double[2][MOST_UNKNOWNS] rows
    cdef double[MOST_UNKNOWNS] weighted
    cdef double[2][3] slopes
    cdef double[3] v
    cdef double chi2 = 0, pull
    cdef int s, a, j, axis, measured = 0
    cdef bint own
    sums.rates, sums.exposure_s, sums.readout_s = knots.rates_rad_s, knots.exposure_s, knots.readout_s
    sums.size = 3 * knots.number + EXTRAS
    if not 6 + EXTRAS <= sums.size <= MOST_UNKNOWNS or sums.rates.shape[0] < 2:
        raise ValueError("too few or too many knots")
    information, pulls = np.zeros((sums.size, sums.size)), np.zeros(sums.size)
    sums.information, sums.pull = information, pulls
    if blur is None or psf is None:
        leaders = 0
    else:
        spread = psf_from(psf)
    memset(usual, 0, sizeof(usual))
    for a in range(2 * PARTS):
        usual[a % 2][a] = 1.0 / PARTS
    for s in range(places.shape[0]):
        let_others_run()
        unrotate(&matrix[0, 0], &directions[s, 0], v)
        if not slopes_px(&lens, v, slopes):
            continue
        sums.relate(&lens, &places[s, 0], slopes)
        own = measured < leaders and s < 2 * leaders and measure_shape(
            frame, blur, &lens, &spread, v, &places[s, 0], PARTS, &shape)
        measured += own
        for a in range(MOST_SHAPES if own else 0):
            sums.mix(shape.information[a], weighted)
            sums.add(sums.design[a], weighted, shape.pull[a])
            for axis in range(2):  # fainter stars are pulled as these are on average
                usual[axis][a] += (shape.shift[axis][a] - usual[axis][a]) / measured
        for axis in range(2):
            sums.mix(&shape.shift[axis][0] if own else &usual[axis][0], rows[axis])
            rows[axis][sums.size - 1] = 0
        for axis in range(2):
            for j in range(sums.size):
                weighted[j] = weights[s, axis] * rows[0][j] + weights[s, axis + 1] * rows[1][j]
            pull = weights[s, axis] * residuals[s, 0] + weights[s, axis + 1] * residuals[s, 1]
            sums.add(rows[axis], weighted, pull)
            chi2 += pull * residuals[s, axis]
    return Evidence(information, pulls, chi2)


def excess_variances_px2(Frame frame, Blur blur, pose, psf, int leaders):
    """(stars, 3): how much wider than drawn the brightest are, as WIDTH, PLUS and CROSS."""
    cdef Lens lens = lens_from(pose.lens)
    cdef Psf spread = psf_from(psf)
    cdef const double[:, ::1] matrix = pose.matrix_camera_to_icrs
    cdef const double[:, :] directions = pose.stars.directions_icrs, places = pose.stars.xy
    cdef Shape shape
    cdef double[9] inverse
    cdef double[3] v
    cdef int s, k, measured = 0
    result = np.empty((leaders, MOMENTS))
    cdef double[:, ::1] out = result
    for s in range(min(places.shape[0], 2 * leaders)):
        unrotate(&matrix[0, 0], &directions[s, 0], v)
        if measured < leaders and measure_shape(frame, blur, &lens, &spread, v, &places[s, 0], 1, &shape):
            for k in range(9):
                inverse[k] = shape.information[2 + k // 3][2 + k % 3]
            if invert(inverse, 3):
                for k in range(MOMENTS):
                    out[measured, k] = dot(inverse + 3 * k, shape.pull + 2)
                measured += 1
    return result[:measured]
