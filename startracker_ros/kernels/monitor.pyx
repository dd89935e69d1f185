"""The running statistics behind the monitors of the gyro and the camera. They run for every sample."""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, isnan, log, sqrt
from libc.stdint cimport uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy, memmove

from .frame cimport Frame
from .geometry cimport median

cdef enum:
    ORDER = 12  # enough for the few tones of a vibration
    FIRST_STEPS = 8  # from which the errors' size is known
    FIRST_FIT = 48  # samples
    REFIT_EVERY = 16
    LATELY = 16  # errors; noise keeps them all within half a sigma once in five million samples

cdef double MEMORY = 0.995, ERROR_MEMORY = 0.02
cdef double FEW_STEPS = 40  # a variance from so few may be half of the true one


cdef struct Axis:
    double history[ORDER + 1]  # the newest first
    double products[ORDER + 1][ORDER + 1]  # of the steps between samples, with a fading memory
    double taps[ORDER]
    double predicted, variance
    double errors2[LATELY]  # the squares of the newest errors
    double step_variance  # the error of taking the last sample for the next, which serves until the history is full


cdef void refit(Axis* axis) noexcept nogil:
    """The least-squares taps from the earlier steps to the newest, by elimination."""
    cdef double[ORDER][ORDER + 1] a
    cdef double factor
    cdef int i, j, k
    for i in range(ORDER):
        memcpy(a[i], &axis.products[i + 1][1], ORDER * sizeof(double))
        a[i][i] += 1e-7 * axis.products[0][0] + 1e-30
        a[i][ORDER] = axis.products[i + 1][0]
    for k in range(ORDER):
        for i in range(ORDER):
            factor = a[i][k] / a[k][k] if i != k else 0
            for j in range(k, ORDER + 1):
                a[i][j] -= factor * a[k][j]
    for i in range(ORDER):
        axis.taps[i] = a[i][ORDER] / a[i][i]


cdef void predict(Axis* axis, bint full) noexcept nogil:
    cdef int k
    axis.predicted = axis.history[0]
    for k in range(ORDER if full else 0):
        axis.predicted += axis.taps[k] * (axis.history[k] - axis.history[k + 1])


cdef void learn(Axis* axis, double value, double share) noexcept nogil:
    cdef double[ORDER + 1] steps
    cdef int i, j
    steps[0] = value - axis.history[0]
    for i in range(ORDER):
        steps[i + 1] = axis.history[i] - axis.history[i + 1]
    for i in range(ORDER + 1):
        for j in range(ORDER + 1):
            axis.products[i][j] = MEMORY * axis.products[i][j] + steps[i] * steps[j]
    memmove(axis.errors2 + 1, axis.errors2, (LATELY - 1) * sizeof(double))
    axis.errors2[0] = (value - axis.predicted) ** 2
    axis.variance += share * (axis.errors2[0] - axis.variance)


cdef double calmed_variance(const Axis* axis) noexcept nogil:
    """A burst of noise must be forgotten once it is over, or the next would pass unnoticed."""
    cdef double largest = 0
    cdef int i
    for i in range(LATELY):
        largest = max(largest, axis.errors2[i])
    return min(axis.variance, 4 * largest)


cdef class LinearPredictor:
    """An autoregressive model of each axis's steps."""

    cdef Axis axes[3]
    cdef long known, steps, learned  # samples in a row in the history, steps in all, and those that the products took
    cdef readonly double mean_score2

    cdef bint is_full(self) noexcept:
        return self.known > ORDER

    def copy(self):
        cdef LinearPredictor other = LinearPredictor()
        memcpy(other.axes, self.axes, sizeof(self.axes))
        other.known, other.steps, other.learned = self.known, self.steps, self.learned
        return other

    @property
    def predicted(self):
        return self.axes[0].predicted, self.axes[1].predicted, self.axes[2].predicted

    @property
    def sigmas(self):
        """Of the predictions' errors."""
        return sqrt(self.axes[0].variance), sqrt(self.axes[1].variance), sqrt(self.axes[2].variance)

    def score2(self, (double, double, double) rate, double least_sigma, double quantum):
        """The square of the worst axis's error in sigmas, which is 0 until there is a prediction."""
        cdef double[3] values = [rate[0], rate[1], rate[2]]
        least_sigma = max(least_sigma, quantum / 3)
        cdef double worst = 0, score2, variance
        cdef int k
        self.mean_score2 = 0
        for k in range(3 if self.known and self.steps > FIRST_STEPS else 0):
            variance = (calmed_variance(&self.axes[k]) if self.is_full() and self.learned > FIRST_STEPS
                        else self.axes[k].step_variance)
            variance *= 1 + FEW_STEPS / self.steps
            score2 = (values[k] - self.axes[k].predicted) ** 2 / max(variance, least_sigma ** 2)
            worst, self.mean_score2 = max(worst, score2, 1e-30), self.mean_score2 + score2 / 3
        return worst

    def add(self, (double, double, double) rate):
        cdef double[3] values = [rate[0], rate[1], rate[2]]
        cdef Axis* axis
        cdef int k
        cdef bint follows = self.known > 0, learns = self.is_full()
        self.known, self.steps, self.learned = self.known + 1, self.steps + follows, self.learned + learns
        for k in range(3):
            axis = &self.axes[k]
            if follows:
                axis.step_variance += max(1.0 / self.steps, ERROR_MEMORY) * (
                    (values[k] - axis.history[0]) ** 2 - axis.step_variance)
            if learns:
                learn(axis, values[k], max(1.0 / self.learned, ERROR_MEMORY))
                if self.learned >= FIRST_FIT and self.learned % REFIT_EVERY == 0:
                    refit(axis)
            memmove(axis.history + 1, axis.history, ORDER * sizeof(double))
            axis.history[0] = values[k]
            predict(axis, self.is_full())

    def shift(self, double x, double y, double z):
        """Move the whole history, after a step that is no part of the motion."""
        cdef double[3] steps = [x, y, z]
        cdef int k, i
        for k in range(3):
            for i in range(ORDER + 1):
                self.axes[k].history[i] += steps[k]
            predict(&self.axes[k], self.is_full())

    def retake(self, rates, double least_variance):
        """Put these samples in place of the newest, and expect errors this large from now on."""
        cdef int k, age
        for k in range(3):
            for age, rate in enumerate(reversed(rates)):
                self.axes[k].history[age] = rate[k]
            self.axes[k].variance = self.axes[k].errors2[0] = max(self.axes[k].variance, least_variance)
            self.axes[k].step_variance = max(self.axes[k].step_variance, least_variance)
            predict(&self.axes[k], self.is_full())

    def forget(self):
        """The next sample does not follow the last. The model stays."""
        self.known = 0


cdef enum:
    LEARNING = 32  # samples before any is judged
    RUNNING = 200  # and in each running mean
    INTERVALS = 32

cdef double NOISELESS_RAD_S = 2e-5  # only a simulator is quieter
cdef double FLOOR_GROWTH = 1.005  # each sample; a simulator's corners must not pass for noise
cdef double COARSE = 0.6  # of a step of quantisation: with a smaller error than this, a gyro at rest repeats
cdef double REST_RAD_S = 0.02  # as large as a bias may be
cdef double WIDTH_SIGMAS = 2.5, MOST_CHANCE = 0.5  # noise lands on one step of quantisation by its share of this width
cdef double LEARNED_SURPRISE = 9  # a rarer run teaches nothing of the chance of repeats
# A failed read gives three zeros. A noisy gyro does not jump there from this far, so each axis is this surprising.
cdef double BLANK_SIGMAS = 10, BLANK_SURPRISE = 11


cdef class Repeats:
    """How surprising it is that each axis has held its value. A surprise is minus the log of a chance."""

    cdef readonly double[3] values, peaks, steps, surprises
    cdef readonly long[3] runs
    cdef readonly double quantum  # the smallest step so far
    cdef double[3] chances, resting  # of a repeat; and a value that it has held from the start
    cdef double floor  # of the predictions' errors
    cdef long count

    def __init__(self):
        self.values[:] = [NAN, NAN, NAN]
        self.resting[:] = [NAN, NAN, NAN]
        self.quantum = self.floor = INFINITY

    def copy(self):
        cdef Repeats other = Repeats()
        cdef int k
        for k in range(3):
            other.values[k], other.peaks[k], other.steps[k] = self.values[k], self.peaks[k], self.steps[k]
            other.runs[k], other.surprises[k] = self.runs[k], self.surprises[k]
            other.chances[k], other.resting[k] = self.chances[k], self.resting[k]
        other.quantum, other.floor, other.count = self.quantum, self.floor, self.count
        return other

    def add(self, (double, double, double) rate, LinearPredictor predictor):
        """Returns the surprise of all three."""
        cdef double[3] values = [rate[0], rate[1], rate[2]]
        cdef double share, step, sigma = 0, chance
        cdef int k
        cdef double speed = fabs(self.values[0]) + fabs(self.values[1]) + fabs(self.values[2])
        cdef bint blank = values[0] == values[1] == values[2] == 0 and self.floor >= NOISELESS_RAD_S and (
            speed > BLANK_SIGMAS * max(self.floor, self.quantum))
        self.count += 1
        share = max(1.0 / self.count, 1.0 / RUNNING)
        for k in range(3 if self.count >= LEARNING else 0):
            sigma = max(sigma, sqrt(predictor.axes[k].variance))
        self.floor = max(min(self.floor * FLOOR_GROWTH, sigma), 1e-7) if self.count >= LEARNING else INFINITY
        for k in range(3):
            step, sigma = fabs(values[k] - self.values[k]), sqrt(predictor.axes[k].variance) + 1e-30
            if values[k] != self.values[k]:
                if self.count > 1:
                    self.quantum = min(self.quantum, step)
                    self.steps[k] += share * (step / (self.runs[k] + 1) - self.steps[k])
                self.values[k], self.peaks[k] = values[k], max(self.peaks[k], fabs(values[k]))
                self.runs[k], self.surprises[k] = 0, BLANK_SURPRISE * blank
            else:
                self.runs[k] += 1
                if self.count <= LEARNING:
                    if self.runs[k] > LEARNING // 2 and fabs(values[k]) < REST_RAD_S:
                        self.resting[k] = values[k]
                elif not (self.floor < NOISELESS_RAD_S or values[k] == self.resting[k] or (
                        fabs(values[k]) < max(REST_RAD_S, 2 * self.quantum) and sigma < COARSE * self.quantum)):
                    # Once it has repeated, the rate may be at a turning point, where only the noise moves it.
                    chance = self.quantum / WIDTH_SIGMAS / (sigma if self.runs[k] > 1 else max(sigma, self.steps[k]))
                    self.surprises[k] -= log(max(self.chances[k], min(chance, MOST_CHANCE), 1.0 / RUNNING ** 2))
            if self.runs[k] < 2 or self.surprises[k] < LEARNED_SURPRISE:
                self.chances[k] += share * ((self.runs[k] > 0) - self.chances[k])
        return self.surprises[0] + self.surprises[1] + self.surprises[2]


cdef class Beat:
    """The usual interval between stamps, and how far they scatter about it. Medians see through losses and bursts."""

    cdef readonly double period_ns, jitter_ns
    cdef double[INTERVALS] intervals_ns
    cdef long count

    def copy(self):
        cdef Beat other = Beat()
        other.period_ns, other.jitter_ns, other.count = self.period_ns, self.jitter_ns, self.count
        memcpy(other.intervals_ns, self.intervals_ns, sizeof(self.intervals_ns))
        return other

    def add(self, double interval_ns):
        """Returns the interval in periods, which is 1 until the beat is known."""
        cdef double[INTERVALS] sorted_ns
        cdef int i, known = min(self.count + 1, INTERVALS)
        cdef double periods = interval_ns / self.period_ns if self.period_ns else 1
        self.intervals_ns[self.count % INTERVALS] = interval_ns
        self.count += 1
        if self.count % (INTERVALS // 4) == 0:
            memcpy(sorted_ns, self.intervals_ns, sizeof(sorted_ns))
            self.period_ns = median(sorted_ns, known)
            for i in range(known):
                sorted_ns[i] = fabs(self.intervals_ns[i] - self.period_ns)
            self.jitter_ns = median(sorted_ns, known)
        return periods


cdef uint64_t CHECKSUM_FACTOR = 0x9E3779B97F4A7C15  # any large odd number would do
cdef int CLIPPINGS = 4
cdef double STAR_MEANS = 4.5  # times the mean size of the noise's steps, which is 3.6 sigmas
cdef double SAME_POWER = 1.6, CALMED_POWER = 3


cdef inline double raw_pixel(const char* row, int item_bytes, Py_ssize_t x) noexcept nogil:
    if item_bytes == 4:
        return (<const float*>row)[x]
    return (<const uint16_t*>row)[x] if item_bytes == 2 else (<const uint8_t*>row)[x]


def sparse_grid(Frame frame, int most_rows, int most_columns):
    """The sums of the two diagonals of sparse 2x2 cells, side by side, and a checksum of them all.

    The difference of each pair is nearly all noise.
    """
    cdef int down = (frame.height + most_rows - 1) // most_rows, across = (frame.width + most_columns - 1) // most_columns
    cdef int rows = (frame.height + down - 2) // down, columns = (frame.width + across - 2) // across
    cdef int size = frame.item_bytes, r, c, x
    cdef const char* top
    cdef uint64_t checksum = 0
    cdef uint64_t[2] bits
    result = np.empty((rows, 2 * columns))
    cdef double[:, ::1] grid = result
    for r in range(rows):
        top = frame.data + r * down * frame.stride
        for c in range(columns):
            x = c * across
            grid[r, 2 * c] = raw_pixel(top, size, x) + raw_pixel(top + frame.stride, size, x + 1)
            grid[r, 2 * c + 1] = raw_pixel(top, size, x + 1) + raw_pixel(top + frame.stride, size, x)
    for r in range(rows):
        for c in range(columns):
            memcpy(bits, &grid[r, 2 * c], sizeof(bits))
            checksum = checksum * CHECKSUM_FACTOR + (bits[0] ^ bits[0] >> 32) + 65599 * (bits[1] ^ bits[1] >> 32)
    return result, checksum


def compare_grids(const double[:, ::1] grid, const double[:, ::1] before, double[:, ::1] change):
    """For each row of a picture's sparse grid, how many pixels differ from `before`.

    Also the correlation of this change with `change`, which it then replaces. That is NaN unless both are noise of
    about one size. The difference of each pair leaves out cloud and glare, and the large ones are left out as stars.
    """
    cdef int rows = grid.shape[0], pairs = grid.shape[1] // 2, r, c, count
    cdef double bound = INFINITY, quantum = INFINITY, total, step, product = 0, old = 0, new = 0
    cdef list counts = []
    cdef double[:, ::1] steps = np.empty((rows, pairs))
    for r in range(rows):
        count = 0
        for c in range(grid.shape[1]):
            count += grid[r, c] != before[r, c]
        counts.append(count)
        for c in range(pairs):
            steps[r, c] = grid[r, 2 * c + 1] - before[r, 2 * c + 1] - grid[r, 2 * c] + before[r, 2 * c]
            quantum = min(quantum, fabs(steps[r, c]) if steps[r, c] else INFINITY)
    for _ in range(CLIPPINGS):
        total, count = 0, 1
        for r in range(0, rows, 2):
            for c in range(pairs):
                if fabs(steps[r, c]) <= bound:
                    total, count = total + fabs(steps[r, c]), count + 1
        bound = max(STAR_MEANS * total / count, 2 * quantum)
    for r in range(rows):
        for c in range(pairs):
            step = steps[r, c] if max(fabs(steps[r, c]), fabs(grid[r, 2 * c + 1] - grid[r, 2 * c])) <= bound else NAN
            if not isnan(step + change[r, c]):
                product, old, new = product + step * change[r, c], old + change[r, c] ** 2, new + step * step
            change[r, c] = step
    if 0 < new < old / CALMED_POWER:  # as when a denoiser comes on; the correlation would show it a frame too late
        return counts, -sqrt(new / old) / 2
    return counts, product / sqrt(old * new) if old / SAME_POWER < new < old * SAME_POWER else NAN
