"""Turn the gyro's raw path through an exposure into what a frame is fitted with. `estimation/path.py` says why."""

import numpy as np

from .evidence_values import Extra
from .path_values import TAPS, Effect, ShapedPath

from libc.math cimport fabs

cdef double[3][5] WEIGHTS = TAPS.tolist()
cdef double LEAST_SHARE = 0.15  # of a frame in the running power of the wiggles
cdef double JOLT = 6  # a frame with this many times the usual power is believed at once
cdef double NOISE_MARGIN = 1.3
cdef double WALK_TO_WIGGLE = 15  # a random walk's variance about its line is a fifteenth of that of its end
cdef int EXTRAS = len(Extra), LOG_EXPOSURE = Extra.LOG_EXPOSURE
cdef int TURN = Effect.TURN, RATE = Effect.RATE, GAIN = Effect.GAIN, DELAY = Effect.DELAY
cdef int EXPOSURE_DELAY = Effect.EXPOSURE_DELAY, DIFFERENCES = Effect.DIFFERENCES, EXTRA = Effect.EXTRA


cdef inline double at_share(const double[:, ::1] points, int axis, double share) noexcept nogil:
    """Between evenly spaced points, at a time from -0.5 to 0.5."""
    cdef double at = (min(max(share, -0.5), 0.5) + 0.5) * (points.shape[0] - 1)
    cdef int i = min(<int>at, points.shape[0] - 2)
    return points[i, axis] + (at - i) * (points[i + 1, axis] - points[i, axis])


cdef inline double dot(const double* a, const double* b, int count) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(count):
        total += a[i] * b[i]
    return total


def shaped_path(const double[:, :, ::1] shifted, const double[::1] response, const double[::1] bias_rad_s,
                const double[:, ::1] to_gain_axes, grid, timing, levels, const double[:, ::1] before, int frames):
    """`shifted` is the raw path (5, points, 3), two taps early to two late. `before` is the last frame's `motion`."""
    cdef const double[:, ::1] rows = grid.rows, hats = grid.hats, wiggle_noise = grid.wiggle_noise
    cdef double middle_s = timing.middle_s, span_s = timing.span_s, exposure_s = timing.exposure_s
    cdef double timing_s2 = timing.variance_s2, log_exposure_sigma = timing.log_exposure_sigma
    cdef double whole = levels.whole_rad2_s, white = levels.white_rad2_s, bridged = levels.bridged_rad2
    cdef double clear_power = levels.clear_power, clear_for_gain = levels.clear_for_gain
    cdef int n = shifted.shape[1], knots = rows.shape[0] - 1, size = 3 * knots + EXTRAS, axis, i, k, r, s, row
    cdef double step_s = span_s / (n - 1), share = max(LEAST_SHARE, 1.0 / (frames + 1))
    cdef double centre, rate, squares, now, power, real, clear, stamp, rates2, phase2, curved, level, weights, mean
    cdef double half = exposure_s / span_s / 2, speed = 0
    cdef bint is_smooth = True

    arrays = (np.empty((n, 3)), np.empty((n, 3)), np.zeros((size + 3, EXTRA + EXTRAS)), np.zeros((size + 3, size + 3)),
              np.zeros((4, size)), np.empty((6, 3)))
    cdef double[:, ::1] path = arrays[0], rates = arrays[1], effects = arrays[2], noise = arrays[3]
    cdef double[:, ::1] unknowns = arrays[4], motion = arrays[5]
    cdef double[:, ::1] work = np.empty((8, n)), at_rows = np.empty((knots + 1, 4))
    cdef double[::1] times_s = work[0], within = work[1], wiggle = work[2], turns = work[3], series = work[4]

    weights = 0
    for i in range(n):
        times_s[i] = middle_s + (i / (n - 1.0) - 0.5) * span_s
        within[i] = min(max((exposure_s / 2 - fabs(times_s[i] - middle_s)) / step_s + 0.5, 0), 1)
        weights += within[i]
    for r in range(knots + 1):
        at_rows[r, 3] = dot(&rows[r, 0], &times_s[0], n)

    for axis in range(3):
        # Undo the gyro's low-pass filter, and split the path into a straight line and the wiggles about it.
        centre = rate = squares = 0
        for i in range(n):
            path[i, axis] = shifted[2, i, axis]
            for k in range(3):
                work[5 + k, i] = 0
                for s in range(5):
                    work[5 + k, i] += WEIGHTS[k][s] * shifted[s, i, axis]
                path[i, axis] += response[k] * work[5 + k, i]
            centre += path[i, axis] / n
            rate += path[i, axis] * (times_s[i] - middle_s)
            squares += (times_s[i] - middle_s) ** 2
        rate /= squares
        for i in range(n):
            wiggle[i] = path[i, axis] - centre - (times_s[i] - middle_s) * rate
        squares = dot(&wiggle[0], &wiggle[0], n) / n

        # Shrink the wiggles by the share of them that is noise, and refer the path to the stamp.
        now = squares * WALK_TO_WIGGLE / span_s
        power = now if now > JOLT * max(before[2, axis], white) else before[2, axis] + (now - before[2, axis]) * share
        real, clear = max(1 - NOISE_MARGIN * white / (power + 1e-30), 0), power > clear_power * whole
        is_smooth &= not clear
        for i in range(n):
            path[i, axis] -= (1 - real) * wiggle[i]
        stamp, mean = at_share(path, axis, -middle_s / span_s), 0
        for i in range(n):
            path[i, axis] -= stamp
            mean += within[i] * path[i, axis] / weights

        # The rates and turns that stand clear of the noise. Without wiggles, they hold until they clearly change.
        motion[0, axis] = rate if (rate - before[0, axis]) ** 2 > clear_power * whole / span_s else before[0, axis]
        level = rate + bias_rad_s[axis]
        motion[1, axis] = level if (level - before[1, axis]) ** 2 > clear_for_gain * whole / span_s else before[1, axis]
        motion[2, axis], motion[3, axis], motion[4, axis], motion[5, axis] = power, real * squares, stamp, mean
        series[0] = (2 * wiggle[1] - 1.5 * wiggle[0] - 0.5 * wiggle[2]) / step_s
        series[n - 1] = (1.5 * wiggle[n - 1] - 2 * wiggle[n - 2] + 0.5 * wiggle[n - 3]) / step_s
        for i in range(1, n - 1):
            series[i] = (wiggle[i + 1] - wiggle[i - 1]) / (2 * step_s)
        rates2 = dot(&series[0], &series[0], n) / n
        for i in range(n):
            rates[i, axis] = series[i] = series[i] + rate if clear else motion[0, axis]
            speed = max(speed, fabs(series[i]) if axis < 2 else 0)
            turns[i] = (path[i, axis] + times_s[i] * bias_rad_s[axis] if power > clear_for_gain * whole
                        else times_s[i] * motion[1, axis])

        # While the timing or the exposure is far from known, the effects do not tell all that they do to the wiggles.
        phase2 = timing_s2 * rates2 / (squares + 1e-30)
        curved = real * squares * min(phase2 ** 2 / 2 + 10 * log_exposure_sigma ** 4, 2)
        level = (white * min(real + share, 1) + max(whole - white, 0)) * span_s + 6 * bridged + WALK_TO_WIGGLE * curved
        for r in range(knots + 1):
            row = (3 * r if r < knots else size) + axis
            at_rows[r, axis] = dot(&rows[r, 0], &turns[0], n)
            effects[row, TURN + axis], effects[row, RATE + axis] = 1, at_rows[r, 3]
            effects[row, DELAY] = dot(&rows[r, 0], &series[0], n)
            for k in range(3 if clear else 0):
                effects[row, DIFFERENCES + k] = dot(&rows[r, 0], &work[5 + k, 0], n)
            for s in range(knots + 1):  # a random walk's slope has 1.2 times the variance of its end
                noise[row, (3 * s if s < knots else size) + axis] = (
                    wiggle_noise[r, s] * level + curved / 4 + 1.2 * (whole * span_s + bridged)
                    * (at_rows[r, 3] - middle_s) * (at_rows[s, 3] - middle_s) / span_s ** 2)
            if r < knots:
                effects[row, EXPOSURE_DELAY] = effects[row, DELAY]
                unknowns[axis, row] = dot(&hats[r, 0], &within[0], n) / weights
                unknowns[3, row] = clear * dot(&rows[r, 0], &wiggle[0], n)
        unknowns[axis, size + LOG_EXPOSURE] = clear * (
            (at_share(path, axis, -half) + at_share(path, axis, half)) / 2 - mean)

    for r in range(knots + 1):
        for axis in range(3):
            for k in range(3):
                effects[(3 * r if r < knots else size) + axis, GAIN + 3 * axis + k] = dot(
                    &to_gain_axes[k, 0], &at_rows[r, 0], 3)
    for k in range(EXTRAS):
        effects[3 * knots + k, EXTRA + k] = 1
    return ShapedPath(*arrays[:4], arrays[4][:3], arrays[4][3], arrays[5][:3], arrays[5][3], arrays[5][4],
                      arrays[5][5], speed, is_smooth)
