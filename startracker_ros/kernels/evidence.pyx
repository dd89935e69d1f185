"""What a fitted frame says of the path that its stars were drawn along.

1. Cut a bright star's exposure into parts, and draw what moving each part would do to its pixels.
2. With the star's flux and position free, that leaves normal equations of its shape alone. It also shows how far
   each part pulls the fitted position: along a trail the ends count most.
3. Add every star's position, as the fit weighted it, and write all of it in terms of the camera's rotation at knots
   in time, the exposure and the readout time.
"""

import numpy as np

from .evidence_values import Evidence, Extra

from libc.math cimport fabs, fabsf, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from .blur cimport Blur
from .frame cimport Frame
from .geometry cimport Lens, cross, dot, invert, lens_from, project, unrotate
from .lanes cimport SPARE_FLOATS, Lanes, lanes_at, lanes_for, lanes_of, sum_of
from .psf cimport Psf, draw_star, psf_from, reach_px
from .turns cimport let_others_run
from .window cimport Window, cut

cdef enum:
    PARTS = 8
    STEPS = 4  # within a part
    MOMENTS = 3
    MOST_SHAPES = 2 * PARTS + MOMENTS
    MOST_UNKNOWNS = 48
    PENDING = 8  # equations that are added to the sums together

cdef int EXTRAS = len(Extra), LOG_EXPOSURE = Extra.LOG_EXPOSURE, READOUT = Extra.READOUT, ZOOM = Extra.ZOOM
cdef int WIDTH = Extra.WIDTH, LOG_LENGTH = Extra.LOG_LENGTH
cdef double NUDGE_PX = 0.02
cdef double SAME_TIME = 0.002  # rows that are read within this share of the exposure share their parts' timing
cdef double MODEL_ERROR = 0.02  # no PSF is known better than this share of each pixel's light
cdef double SHAPES_THAT_SHARE_A_MISFIT = 10  # a misfit beyond chance is systematic, and falls on about this many


cdef struct Shape:
    # The shapes are each part's x and y, then the moments.
    int count
    double information[MOST_SHAPES][MOST_SHAPES]
    double pull[MOST_SHAPES]
    double shift[2][MOST_SHAPES]  # of the fitted position


cdef inline void add_scaled(float* out, float factor, const float* values, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        out[i] += factor * values[i]


cdef void draw_shapes(const Window* window, const Psf* psf, int parts, float* planes, float* scratch) noexcept:
    """A plane for each shape, then the star itself. They come as zeros."""
    cdef Py_ssize_t n = window.size, part, i, axis
    cdef float* moments = planes + 2 * parts * n
    cdef float* model = moments + MOMENTS * n
    cdef float share = 1.0 / parts, half = 0.5 / NUDGE_PX
    cdef Window moved = window[0]
    moved.samples = window.samples // parts
    for part in range(parts):
        moved.path_x, moved.path_y = window.path_x + part * moved.samples, window.path_y + part * moved.samples
        draw_star(&moved, psf, scratch)
        add_scaled(model, share, scratch, n)
        add_scaled(planes + 2 * part * n, share, scratch + n, 2 * n)
        add_scaled(moments, -share, scratch + n, 2 * n)
    memcpy(moments + 2 * n, moments + n, n * sizeof(float))
    for axis in range(2):  # a variance adds half the second derivative
        moved = window[0]
        moved.at[axis] += NUDGE_PX
        draw_star(&moved, psf, scratch)
        add_scaled(moments + axis * n, 1, scratch + (1 + axis) * n, n)
        add_scaled(moments + 2 * n, 1, scratch + 2 * n, 0 if axis else n)
    for i in range(n):
        moments[i], moments[n + i] = half * (moments[i] + moments[n + i]), half * (moments[i] - moments[n + i])
        moments[2 * n + i] *= 2 * half


cdef inline void multiply(const float* weighted, int stride, const float* planes, int n, float[2][4] out) noexcept nogil:
    """The products of two planes, which end in zeros, with four. A lone sum would wait on each of its additions."""
    cdef Lanes[2][4] totals
    cdef int i, a, b
    for a in range(2):
        for b in range(4):
            totals[a][b] = lanes_of(0)
    for i in range(lanes_for(n)):
        for a in range(2):
            for b in range(4):
                totals[a][b] += lanes_at(weighted + a * stride)[i] * lanes_at(planes + b * n)[i]
    for a in range(2):
        for b in range(4):
            out[a][b] = sum_of(totals[a][b])


cdef bint weigh_shapes(const Window* window, const Psf* psf, int parts, const float* planes, float* scratch,
                       Shape* shape) noexcept:
    cdef Py_ssize_t n = window.size, stride = n + SPARE_FLOATS, count = 2 * parts + MOMENTS, i, a, b, k
    cdef const float* model = planes + count * n
    cdef float* residuals = scratch
    cdef float* weights = scratch + n
    cdef float* weighted = scratch + 2 * n
    cdef float power = 0, overlap = 0, light = 0, used = 0, chi2 = 0, first, second, variance
    cdef float[2][4] products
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
        variance = sky + shot * fabsf(model[i]) + error2 * model[i] * model[i]
        # A hot pixel or a neighbour loses its weight.
        weights[i] = window.usable[i] / (
            variance * max(<float>1, residuals[i] * residuals[i] / (<float>25 * variance + peak * peak)))
        chi2 += weights[i] * residuals[i] * residuals[i]
    cdef double normal[MOST_SHAPES + 1][MOST_SHAPES + 2]  # with the flux, and the gradient as a last column
    for k in range(2):
        memset(weighted + k * stride + n, 0, SPARE_FLOATS * sizeof(float))
    for a in range(0, count + 1, 2):  # an even number
        first = second = 0
        for k in range(2):
            for i in range(n):
                weighted[k * stride + i] = weights[i] * planes[(a + k) * n + i]
        for i in range(n):
            first += weighted[i] * residuals[i]
            second += weighted[stride + i] * residuals[i]
        normal[a][count + 1], normal[a + 1][count + 1] = first, second
        for b in range(0, a + 2, 4):
            multiply(weighted, stride, planes + b * n, n, products)
            for i in range(2):
                for k in range(min(4, a + i + 1 - b)):
                    normal[a + i][b + k] = normal[b + k][a + i] = products[i][k]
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
        planes = <float*>calloc((MOST_SHAPES + 9) * window.size + 2 * SPARE_FLOATS, sizeof(float))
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
    cdef double information[MOST_UNKNOWNS][MOST_UNKNOWNS]  # its lower triangle
    cdef double pull[MOST_UNKNOWNS]
    cdef double[PENDING][MOST_UNKNOWNS] rows, weighted
    cdef int pending
    cdef const double[:, ::1] rates
    cdef double exposure_s, readout_s
    cdef int size
    # The parts of the exposure of a row that is read `delay_s` after the middle one.
    cdef double delay_s
    cdef int firsts[PARTS]  # where each part's two knots begin among the unknowns
    cdef double later[PARTS]  # the second one's share
    cdef double[PARTS][3] mean_rates, moments
    # One star's shapes in terms of the unknowns.
    cdef double[2][3] slopes
    cdef double[2 * PARTS] by_exposure, by_readout
    cdef double[2] by_zoom

    cdef void time_parts(self, double delay_s) noexcept:
        cdef int knots = (self.size - EXTRAS) // 3, points = self.rates.shape[0], part, k, knot, step
        cdef double per_span = 1 / (self.exposure_s + fabs(self.readout_s)), within_s, at, rate
        self.delay_s = delay_s
        memset(self.mean_rates, 0, sizeof(self.mean_rates))
        memset(self.moments, 0, sizeof(self.moments))
        for part in range(PARTS):
            for step in range(STEPS):
                within_s = ((part + (step + 0.5) / STEPS) / PARTS - 0.5) * self.exposure_s
                at = (0.5 + (delay_s + within_s) * per_span) * (points - 1)
                knot = min(<int>at, points - 2)
                at -= knot
                for k in range(3):
                    rate = ((1 - at) * self.rates[knot, k] + at * self.rates[knot + 1, k]) / STEPS
                    self.mean_rates[part][k] += rate
                    self.moments[part][k] += rate * within_s
            at = (0.5 + (delay_s + ((part + 0.5) / PARTS - 0.5) * self.exposure_s) * per_span) * (knots - 1)
            knot = min(<int>at, knots - 2)
            self.firsts[part], self.later[part] = 3 * knot, at - knot

    cdef void relate(self, const Lens* lens, const double* xy) noexcept:
        """For the star at `xy`, whose `slopes` are set."""
        cdef double row = min(max(xy[1] / max(lens.height - 1, 1), 0), 1) - 0.5
        cdef int a
        if fabs(row * self.readout_s - self.delay_s) > SAME_TIME * self.exposure_s:
            self.time_parts(row * self.readout_s)
        for a in range(2 * PARTS):
            self.by_exposure[a] = dot(self.slopes[a % 2], self.moments[a // 2])
            self.by_readout[a] = dot(self.slopes[a % 2], self.mean_rates[a // 2]) * row
        self.by_zoom[:] = [xy[0] - lens.cx, xy[1] - lens.cy]

    cdef void mix(self, const double* shares, double* out) noexcept:
        """A weighted sum of the star's shapes, in terms of the unknowns."""
        cdef double exposure = 0, readout = 0, zoom = 0, turn
        cdef double* extras = out + self.size
        cdef int part, a, k
        memset(out, 0, self.size * sizeof(double))
        for part in range(PARTS):
            for k in range(3):
                turn = shares[2 * part] * self.slopes[0][k] + shares[2 * part + 1] * self.slopes[1][k]
                out[self.firsts[part] + k] += (1 - self.later[part]) * turn
                out[self.firsts[part] + 3 + k] += self.later[part] * turn
            zoom += shares[2 * part] * self.by_zoom[0] + shares[2 * part + 1] * self.by_zoom[1]
        for a in range(2 * PARTS):
            exposure += shares[a] * self.by_exposure[a]
            readout += shares[a] * self.by_readout[a]
        extras[LOG_EXPOSURE], extras[LOG_LENGTH], extras[READOUT], extras[ZOOM] = exposure, exposure, readout, zoom
        for k in range(MOMENTS):
            extras[WIDTH + k] = shares[2 * PARTS + k]

    cdef void add(self, const double* row, const double* weighted, double pull) noexcept:
        cdef int i
        for i in range(self.size):
            self.pull[i] += row[i] * pull
            self.rows[self.pending][i], self.weighted[self.pending][i] = row[i], weighted[i]
        self.pending += 1
        if self.pending == PENDING:
            self.flush()

    cdef void flush(self) noexcept:
        cdef double[PENDING] factors
        cdef double total
        cdef int i, j, k
        for i in range(self.size):
            for k in range(PENDING):
                factors[k] = self.rows[k][i] if k < self.pending else 0
            for j in range((i + 4) // 4 * 4):  # whole registers
                total = self.information[i][j]
                for k in range(PENDING):
                    total += factors[k] * self.weighted[k][j]
                self.information[i][j] = total
        self.pending = 0

    cdef object evidence(self, double chi2):
        information, pull = np.empty((self.size, self.size)), np.empty(self.size)
        cdef double[:, ::1] information_view = information
        cdef double[::1] pull_view = pull
        cdef int i, j
        self.flush()
        for i in range(self.size):
            pull_view[i] = self.pull[i]
            for j in range(i + 1):
                information_view[i, j] = information_view[j, i] = self.information[i][j]
        return Evidence(information, pull, chi2)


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
    cdef double[MOST_SHAPES] alone
    cdef double[3] v
    cdef double chi2 = 0, pull
    cdef int s, a, j, axis, measured = 0
    cdef bint own
    sums.rates, sums.exposure_s, sums.readout_s = knots.rates_rad_s, knots.exposure_s, knots.readout_s
    sums.size = 3 * knots.number + EXTRAS
    if not 6 + EXTRAS <= sums.size <= MOST_UNKNOWNS or sums.rates.shape[0] < 2:
        raise ValueError("too few or too many knots")
    sums.time_parts(0)
    if blur is None or psf is None:
        leaders = 0
    else:
        spread = psf_from(psf)
    memset(usual, 0, sizeof(usual))
    memset(alone, 0, sizeof(alone))
    for a in range(2 * PARTS):
        usual[a % 2][a] = 1.0 / PARTS
    for s in range(places.shape[0]):
        let_others_run()
        unrotate(&matrix[0, 0], &directions[s, 0], v)
        if not slopes_px(&lens, v, sums.slopes):
            continue
        sums.relate(&lens, &places[s, 0])
        own = measured < leaders and s < 2 * leaders and measure_shape(
            frame, blur, &lens, &spread, v, &places[s, 0], PARTS, &shape)
        measured += own
        for a in range(MOST_SHAPES if own else 0):
            sums.mix(shape.information[a], weighted)
            alone[a] = 1
            sums.mix(alone, rows[0])
            alone[a] = 0
            sums.add(rows[0], weighted, shape.pull[a])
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
    return sums.evidence(chi2)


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
